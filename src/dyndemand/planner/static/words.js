// Numbers, times and rows in words.
import { el } from "./dom.js";
import { productOf, shop } from "./shop.js";

const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
export const MEASURES = { units: "Units", revenue: "Revenue", margin: "Margin" };

const decimalsFor = (...values) => {
  const size = Math.max(...values.map(Math.abs));
  return size >= 100 || size < 0.005 ? 0 : size >= 10 ? 1 : 2;
};

export function number(value, decimals = decimalsFor(value), signDisplay = "negative") {
  if (value === null || value === undefined) return "–";
  const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals, signDisplay };
  return value.toLocaleString("en", digits).replace("-", "−");
}

export const signed = (value, decimals) => number(value, decimals, "exceptZero");
export const price = (value) => number(value, value > 0 && value < 0.1 ? 4 : 2);
export const percent = (share) => `${+(100 * share).toFixed(1)}%`;
export const counted = (count, noun, plural = `${noun}s`) => `${number(count, 0)} ${count === 1 ? noun : plural}`;

// The style sheet shrinks a long figure until it fits its tile.
export const headline = (text, style = "") => el(`b.change.${style}`, { "--letters": text.length }, text);

// A change, with its 95% interval under it. It has a colour only if its sign is sure.
export function estimate({ change, lower, upper }, intro = "") {
  if (change === null || change === undefined) return "–";
  const decimals = decimalsFor(change, lower ?? 0, upper ?? 0);
  const tone = lower > 0 ? "gain" : upper < 0 ? "loss" : "";
  const interval = lower != null && (lower || upper) ? `${intro}${signed(lower, decimals)} to ${signed(upper, decimals)}` : "";
  return [headline(signed(change, decimals), tone), " ", interval && el("small.interval", interval)];
}

// The same from the columns `name`, `name_lower` and `name_upper` of a table's row.
export const estimateIn = (row, name) =>
  estimate({ change: row[name], lower: row[`${name}_lower`], upper: row[`${name}_upper`] });

export function when(time, withYear = false) {
  if (typeof time !== "string") return `week ${time}`;
  const [year, month, day] = time.split("-").map(Number);
  return `${day} ${MONTHS[month - 1]}${withYear ? ` ${year}` : ""}`;
}

export function period({ start, end }, withYear = false) {
  if (end === null) return `from ${when(start, withYear)}`;
  if (start === end) return when(start, withYear);
  if (typeof start !== "string") return `weeks ${start} to ${end}`;
  const twoYears = start.slice(0, 4) !== end.slice(0, 4);
  return `${when(start, withYear && twoYears)} to ${when(end, withYear || twoYears)}`;
}

// The row's price over today's regular one, or null if it leaves the price alone.
export function factorOf(row) {
  const regular = productOf(row)?.price;
  return row.price_factor ?? (row.price !== null && regular ? row.price / regular : null);
}

export const supportOf = (row) =>
  shop.covariates.filter((each) => row.covariates[each.name]).map((each) => each.label.toLowerCase());

export function offer(row) {
  const factor = factorOf(row);
  const parts = [];
  if (row.kind === "regular" && (factor !== null || row.price !== null)) {
    const change = factor === null ? "" : `${factor >= 1 ? "up" : "down"} ${percent(Math.abs(factor - 1))}`;
    parts.push(`Regular price ${[change, row.price !== null && `to ${price(row.price)}`].filter(Boolean).join(" ")}`);
  } else if (row.price !== null) {
    parts.push(`Deal at ${price(row.price)}`);
  } else if (factor !== null) {
    parts.push(factor <= 1 ? `${percent(1 - factor)} off` : `${percent(factor - 1)} dearer`);
  }
  if (row.available !== null) parts.push(row.available ? "on the shelf" : "off the shelf");
  parts.push(...supportOf(row));
  if (row.store !== null) parts.push(`store ${row.store}`);
  if (row.funding) parts.push(`${percent(row.funding)} funded`);
  if (row.fixed_cost) parts.push(`costs ${number(row.fixed_cost)}`);
  const text = parts.join(", ") || "No change";
  return text[0].toUpperCase() + text.slice(1);
}

export const productLabel = (row, name) => [el("span.name", name), el("small", row.category)];
