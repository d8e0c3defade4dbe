// The plan's figures beside the calendar: its totals, weeks, categories and warnings.
import { button, byId, el, fill, options, table } from "./dom.js";
import { areCurrent, figures } from "./figures.js";
import { upload } from "./files.js";
import { keyOf, nameOf, shop } from "./shop.js";
import { counted, estimate, headline, MEASURES, number, period, signed, when } from "./words.js";

const CHART = { width: 320, height: 160, left: 46, top: 16, bottom: 22 };
const FIRST_WARNINGS = 3;
let [chosen, charted, drawn, allWarnings] = [null, null, undefined, false];

export function drawTotals() {
  const { answer, failure } = figures;
  for (const box of [byId("totals"), document.querySelector("aside")]) box.ariaBusy = !areCurrent();
  if (drawn === (answer ?? failure)) return;
  drawn = answer ?? failure;
  for (const id of ["weeks", "by-category", "warnings"]) byId(id).hidden = true;
  if (failure) return fill(byId("totals"), el("p.error", { role: "alert" }, `This plan has no figures. ${failure.message}`));
  if (!answer) return fill(byId("totals"), el("p.empty", "Forecasting…"));
  const hasPlan = answer.left_out.includes(null);
  const tiles = shop.ranked.map((measure) => tile(measure, answer.totals[measure], hasPlan));
  if (!shop.hasMargin) tiles.push(el("div.card.tile", el("h3", "Margin"), el("p.quiet", "It needs your costs."), button("Add costs", () => upload("costs"))));
  fill(byId("totals"), el("div.tiles", tiles), el("p.scope", scopeOf(answer, hasPlan)), distinct(answer.warnings).filter((each) => each.is_grave).slice(0, FIRST_WARNINGS).map(warning));
  drawWarnings(answer.warnings);
  drawParts(answer, hasPlan);
}

// The chart and the categories show one measure, which the user chooses.
function drawParts(answer, hasPlan) {
  charted = shop.measures.includes(chosen) ? chosen : shop.ranked[0];
  if (hasPlan) drawWeeks(answer);
  if (answer.categories.length > 1) drawCategories(answer.categories, hasPlan);
}

function tile(measure, total, hasPlan) {
  const about = { "data-measure": measure };
  if (!hasPlan) return el("div.card.tile", about, el("h3", MEASURES[measure]), el("p", headline(number(total.before), "before"), el("small.interval", "doing nothing")));
  const share = total.before > 0 && el("span.share", `${signed((100 * total.change) / total.before, 1)}%`);
  const sides = el(
    "dl",
    el("dt", "Doing nothing"), el("dd.before", number(total.before)),
    el("dt", "With this plan"), el("dd.after", number(total.after)),
  );
  return el("div.card.tile", about, el("h3", MEASURES[measure], share), el("p", estimate(total)), sides);
}

function scopeOf(answer, hasPlan) {
  const names = answer.categories.map((each) => each.category);
  const where = names.length === 1 ? names[0] : counted(names.length, "category", "categories");
  const span = period({ start: shop.periods[0].start, end: shop.periods.at(-1).end }, true);
  const sentences = [`For ${where}, ${span}, which includes ${shop.periods.length - shop.weeks} weeks of payback.`];
  if (hasPlan) sentences.push("Ranges are 95% intervals.");
  if (answer.chance_of_loss !== null) sentences.push(`The chance of losing margin is ${chance(answer.chance_of_loss)}.`);
  if (answer.elsewhere) sentences.push(`The ${shop.ranked[0]} of other categories changes by ${signed(answer.elsewhere)}.`);
  const leftOut = answer.left_out.filter(Boolean).length;
  if (leftOut) sentences.push(`The figures leave out ${counted(leftOut, "row")} of the plan: see below.`);
  return sentences.join(" ");
}

// The draws are too few to tell a small chance from none.
const chance = (share) => (share < 0.05 ? "under 5%" : share > 0.95 ? "over 95%" : `about ${5 * Math.round(20 * share)}%`);

export function warning(each) {
  const remedy = each.remedy && el("details", el("summary", "For your analyst"), el("p", each.remedy));
  return el(`div.remark.${each.is_grave ? "grave" : ""}`, el("p", each.product !== null && el("b", `${nameOf(each)}: `), each.text), remedy);
}

// Warnings about the data and the model are the same for every plan, and so are folded away.
export const folded = (warnings, title, attributes = {}) =>
  warnings.length > 0 && el("details.folded", attributes, el("summary", `${title} (${warnings.length})`), warnings.map(warning));

// Two deals of one product may bring the same warning.
const distinct = (warnings) => [...new Map(warnings.map((each) => [keyOf(each) + each.text, each])).values()];

function drawWarnings(all) {
  const warnings = distinct(all.filter((each) => !each.is_of_fit));
  const open = byId("warnings").querySelector(".folded")?.open;
  const ofFit = folded(all.filter((each) => each.is_of_fit), "About the data and the model", { open });
  const shown = allWarnings ? warnings : warnings.slice(0, FIRST_WARNINGS);
  const toggle = () => ((allWarnings = !allWarnings), drawWarnings(all));
  const more = warnings.length > FIRST_WARNINGS && button(allWarnings ? "Show fewer" : `Show all ${warnings.length}`, toggle, { class: "link", "data-key": "all" });
  byId("warnings").hidden = !all.length;
  fill(byId("warnings"), el("h3", "Before you act"), shown.map(warning), more, ofFit);
}

function drawWeeks(answer) {
  const onchange = (event) => ((chosen = event.target.value), drawParts(answer, true));
  const pairs = shop.ranked.map((measure) => [measure, MEASURES[measure]]);
  const choice = el("select", { value: charted, onchange, "aria-label": "Measure of the chart", "data-key": "charted" }, options(pairs));
  byId("weeks").hidden = false;
  fill(byId("weeks"), el("div.heading", el("h3", "Change by week"), choice), chart(answer.weeks[charted]));
}

function chart({ mean, lower, upper }) {
  const { width, height, left, top, bottom } = CHART;
  const [low, high] = [Math.min(0, ...lower), Math.max(0, ...upper)];
  const up = (value) => top + ((high - value) / (high - low || 1)) * (height - top - bottom);
  const step = (width - left) / mean.length;
  const across = (week) => left + week * step;
  const short = (value) => value.toLocaleString("en", { notation: "compact", maximumSignificantDigits: 2, signDisplay: "exceptZero" }).replace("-", "−");
  const ticks = [0, ...[low, high].filter((value) => Math.abs(up(value) - up(0)) > 14)];
  const bars = mean.map((value, week) => [
    el(
      `rect.${value < 0 ? "down" : "up"}`,
      { x: across(week + 0.12), width: 0.76 * step, y: up(Math.max(value, 0)), height: Math.abs(up(value) - up(0)) },
      el("title", `${period(shop.periods[week])}: ${signed(value)} (${signed(lower[week])} to ${signed(upper[week])})`),
    ),
    el("path.whisker", { d: `M${across(week + 0.5)} ${up(lower[week])}V${up(upper[week])}` }),
  ]);
  return el(
    "svg.weekly",
    { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": `The change in ${charted} in each week, against doing nothing` },
    el("rect.payback", { x: across(shop.weeks), y: 0, width: width - across(shop.weeks), height: height - bottom + 4 }),
    el("text", { x: width - 4, y: 12, "text-anchor": "end" }, "payback"),
    ticks.map((value) => el("text", { x: left - 6, y: up(value) + 4, "text-anchor": "end" }, short(value))),
    bars,
    el("path.axis", { d: `M${left} ${up(0)}H${width}` }),
    el("text", { x: left, y: height - 3 }, when(shop.periods[0].start)),
    el("text", { x: width, y: height - 3, "text-anchor": "end" }, when(shop.periods.at(-1).end)),
  );
}

function drawCategories(categories, hasPlan) {
  const figure = (total) => (hasPlan ? estimate(total) : number(total.before));
  const rows = categories.map((each) => el("tr", el("td", each.category), el("td", figure(each[charted]))));
  byId("by-category").hidden = false;
  fill(byId("by-category"), el("h3", hasPlan ? "Change by category" : "Doing nothing, by category"), table(["Category", MEASURES[charted]], rows));
}
