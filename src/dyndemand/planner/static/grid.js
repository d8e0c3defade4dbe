// The calendar: products by weeks, with each row of the plan as a bar. grid_input.js works it.
import { byId, el, fill, options } from "./dom.js";
import { figures, remarksOn } from "./figures.js";
import { plan } from "./plan.js";
import { keyOf, matches, shop, spanOf } from "./shop.js";
import { counted, factorOf, number, offer, period, price, signed, supportOf, when } from "./words.js";

const MOST_LINES = 600;

export const grid = byId("grid");
export const lines = []; // { product, element, track, cells, rows }, in the order of the page
const filters = { search: byId("search"), category: byId("category"), planned: byId("only-planned") };
let [shownKeys, cursor] = ["", { key: null, week: 0 }];

export function setUpGrid() {
  const chosen = filters.category.value;
  fill(filters.category, options([["", "All categories"], ...shop.categories.map((name) => [name, name])]));
  filters.category.value = shop.categories.includes(chosen) ? chosen : "";
  filters.category.hidden = shop.categories.length < 2;
  byId("legend-loss").hidden = !shop.hasMargin;
  grid.style.setProperty("--weeks", shop.weeks);
  shownKeys = null;
  drawGrid();
}

export function filterGrid({ search = "", category = "", planned = false }) {
  [filters.search.value, filters.category.value, filters.planned.checked] = [search, category, planned];
  refilter();
}

function refilter() {
  drawGrid();
  grid.scrollTop = 0;
}

export function drawGrid() {
  const rows = Map.groupBy(plan.rows.filter(isOnGrid), keyOf);
  const found = shop.products.filter((product) => isWanted(product, rows.has(keyOf(product))));
  const shown = found.slice(0, MOST_LINES);
  const keys = shown.map(keyOf).join();
  if (keys !== shownKeys) build(shown);
  shownKeys = keys;
  for (const line of lines) paint(line, rows.get(keyOf(line.product)) ?? []);
  const note = byId("grid-note");
  note.hidden = found.length > 0 && found.length === shown.length;
  note.textContent = found.length
    ? `These are ${shown.length} of ${counted(found.length, "product")}. Choose a category or search to see the others.`
    : filters.planned.checked && !rows.size ? "The plan has nothing in these weeks." : "No product matches that.";
}

function isOnGrid(row) {
  const [from, to] = spanOf(row);
  return from < shop.weeks && to > 0;
}

function isWanted(product, isPlanned) {
  if (filters.category.value && product.category !== filters.category.value) return false;
  if (!isPlanned && (filters.planned.checked || product.price === null)) return false;
  return matches(product, filters.search.value);
}

function build(products) {
  const hadFocus = grid.contains(document.activeElement);
  const weeks = shop.periods.slice(0, shop.weeks);
  const heading = (week) => {
    const [day, month] = shop.is_dated ? when(week.start).split(" ") : [String(week.start), "wk"];
    return el("div", { role: "columnheader", title: period(week) }, el("small", month), " ", day);
  };
  const parts = [el("div.line.head", { role: "row" }, el("div.label", { role: "columnheader" }, "Product"), el("div.track", weeks.map(heading)))];
  lines.length = 0;
  for (const product of products) {
    if (shop.categories.length > 1 && product.category !== lines.at(-1)?.product.category) {
      parts.push(el("div.group", { role: "row" }, el("span", { role: "rowheader" }, product.category)));
    }
    const cells = weeks.map(() => el("div.cell", { role: "gridcell", tabindex: -1 }));
    const [track, flag] = [el("div.track", cells), el("span.flag", { hidden: true, role: "img" }, "!")];
    const facts = product.price === null ? "Not on the shelf" : `${price(product.price)} · ${number(product.units, product.units < 10 ? 1 : 0)} a week`;
    const title = `${product.name} (${product.product})`;
    const label = el("div.label", { role: "rowheader" }, el("span.name", { title }, product.name), el("small", facts, flag));
    const element = el("div.line", { role: "row", "data-line": lines.length }, label, track);
    lines.push({ product, element, track, cells, flag, rows: [], bars: new Map() });
    parts.push(element);
  }
  fill(grid, parts);
  const line = lines.find((each) => keyOf(each.product) === cursor.key) ?? lines[0];
  if (line) moveCursor(line, cursor.week, hadFocus);
}

// Only one cell is a stop of the Tab key.
export function moveCursor(line, week, takeFocus = true) {
  grid.querySelector("[tabindex='0']")?.setAttribute("tabindex", -1);
  cursor = { key: keyOf(line.product), week: Math.max(0, Math.min(week, shop.weeks - 1)) };
  line.cells[cursor.week].tabIndex = 0;
  nameCells(line);
  if (takeFocus) line.cells[cursor.week].focus();
}

// A regular price lasts, so it answers only in its first week. Later weeks are free for deals.
export function rowAt(line, week) {
  const during = line.rows.filter((row) => spanOf(row)[0] < week + 1 && spanOf(row)[1] > week);
  return during.find((row) => row.kind === "deal") ?? during.find((row) => Math.max(0, Math.floor(spanOf(row)[0])) === week);
}

function nameCells(line) {
  line.cells.forEach((cell, week) => {
    const row = rowAt(line, week);
    cell.ariaLabel = `${when(shop.periods[week].start)}: ${row ? described(row) : "no deal"}`;
  });
}

const described = (row) => [offer(row), period(row), row.pinned && "pinned"].filter(Boolean).join(", ");

function paint(line, rows) {
  const { category, product } = line.product;
  const warnings = (figures.answer?.warnings ?? []).filter((each) => each.category === category && each.product === product);
  line.flag.hidden = !warnings.length;
  if (warnings.length) line.flag.title = line.flag.ariaLabel = [...new Set(warnings.map((each) => each.text))].join("\n");
  if (!rows.length && !line.rows.length) return;
  const ends = []; // of the last bar in each lane
  const bars = new Map();
  for (const row of rows.toSorted((a, b) => a.kind.localeCompare(b.kind) || spanOf(a)[0] - spanOf(b)[0])) {
    const [from, to] = spanOf(row);
    const free = ends.findIndex((end) => end <= from);
    const lane = free < 0 ? ends.length : free;
    ends[lane] = to;
    // A bar stays the same element, or figures that arrive would end a click or a drag on it.
    bars.set(row, dressed(line.bars.get(row) ?? line.track.appendChild(bar(row)), row, lane));
  }
  for (const [row, element] of line.bars) if (!bars.has(row)) element.remove();
  Object.assign(line, { rows, bars });
  line.track.style.setProperty("--lanes", Math.max(ends.length, 1));
  nameCells(line);
}

export function bar(row) {
  const [from, to] = spanOf(row);
  const [factor, isDeal] = [factorOf(row), row.kind === "deal"];
  let text = row.available === 0 ? "Out" : "•";
  if (factor !== null) text = isDeal && factor <= 1 ? `${Math.round(100 * (1 - factor))}%` : `${signed(100 * (factor - 1), 0)}%`;
  const place = { "--from": Math.max(from, 0), "--to": Math.min(to, shop.weeks), "aria-hidden": "true" };
  const made = el(`div.bar.${row.kind}`, place, el("span", text), row.end !== null && el("i.handle"));
  made.classList.toggle("pinned", row.pinned && isDeal);
  made.classList.toggle("supported", supportOf(row).length > 0);
  return Object.assign(made, { row });
}

function dressed(element, row, lane) {
  const [margin, remarks] = [figures.deals.get(row)?.margin_change, remarksOn(row)];
  element.style.setProperty("--lane", lane);
  element.classList.toggle("loses", margin < 0);
  element.classList.toggle("doubted", remarks.length > 0);
  element.title = [described(row), margin != null && `Margin ${signed(margin)}`, ...remarks.map((each) => each.text)].filter(Boolean).join("\n");
  return element;
}

for (const filter of Object.values(filters)) filter.addEventListener("input", refilter);
