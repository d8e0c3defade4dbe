// Last year: what the past promotions did, in all and one by one.
import { button, el, table } from "./dom.js";
import { edit } from "./editor.js";
import { listing } from "./listing.js";
import { newRow } from "./plan.js";
import { load } from "./server.js";
import { dayOf, nameOf, productOf, shop } from "./shop.js";
import { folded, warning } from "./totals.js";
import { counted, estimateIn, MEASURES, number, period, productLabel } from "./words.js";

const YEAR = 52; // weeks
const GROUPS = { depth: "Discount", support: "Support", category: "Category" };
const MARKS = { seldom_regular: "Seldom at its regular price", maybe_multibuy: "May be a multibuy", cut_off: "At an end of the data" };

export const showReview = (page) => load(page, "Reviewing past promotions", "tabs/review", draw);

function draw({ promotions, summary, warnings }) {
  const notes = [warnings.filter((each) => each.is_grave).map(warning), folded(warnings.filter((each) => !each.is_grave), "What to bear in mind")];
  if (!promotions.length) return el("section.card", el("p.empty", "The data show no past promotion."), notes);
  const all = summary.find((row) => row.by === "all");
  const [starts, ends] = ["start", "end"].map((side) => promotions.map((row) => row[side]).sort((a, b) => dayOf(a) - dayOf(b)));
  const measure = shop.ranked[0];
  const tiles = shop.ranked.map((each) => el("div.card.tile", { "data-measure": each }, el("h3", MEASURES[each]), el("p", estimateIn(all, `${each}_change_together`))));
  const groups = Object.keys(GROUPS).map((by) => [by, summary.filter((row) => row.by === by)]).filter(([, rows]) => rows.length > 1);
  return [
    el(
      "section.card",
      el("h2", `${counted(all.promotions, "promotion")}, ${period({ start: starts[0], end: ends.at(-1) }, true)}`),
      el("p.lead", `${number(all.promotions * all.share_gained, 0)} of them raised their category's ${measure}.`),
      el("p.quiet", `The totals are against no promotions at all. Below, each is set against the same weeks without it, after what it took from other products and from later weeks. Ranges are 95% intervals.${shop.hasMargin ? " Margins leave out whatever suppliers paid." : ""}`),
      el("div.tiles", tiles),
      notes,
    ),
    groups.length > 0 && el("div.columns", groups.map(([by, rows]) => whatWorks(by, rows, measure))),
    el("section.card", el("h2", "Each promotion"), oneByOne(promotions, measure, dayOf(starts[0]), dayOf(ends.at(-1)))),
  ];
}

function whatWorks(by, rows, measure) {
  const lines = rows.map((row) =>
    el("tr", el("td", el("span.name", String(row[by]).replaceAll("_", " "))), el("td", number(row.promotions, 0)), el("td", number(row.promotions * row.share_gained, 0)), el("td", estimateIn(row, `${measure}_change`))),
  );
  return el("section.card", el("h2", `By ${GROUPS[by].toLowerCase()}`), table([GROUPS[by], "Promotions", "That paid", MEASURES[measure]], lines));
}

// The server ranks them, with the best first.
function oneByOne(promotions, measure, first, last) {
  const since = last - YEAR * shop.week;
  const recent = (rows) => rows.filter((row) => dayOf(row.end) > since);
  const views = {
    ...(first < since - 4 * shop.week && { "Last year, best first": recent, "Last year, worst first": (rows) => recent(rows).reverse() }),
    "Best first": (rows) => rows,
    "Worst first": (rows) => rows.toReversed(),
    "Latest first": (rows) => rows.toSorted((a, b) => dayOf(b.start) - dayOf(a.start)),
  };
  const headings = () => ["Product", el("th.text", "Offer"), "Its own units", ...shop.ranked.map((each) => MEASURES[each]), ""];
  return listing({ items: promotions, headings, line, views });
}

function line(row) {
  const depth = Math.round(100 * row.depth);
  const support = row.support && row.support !== "none" && row.support.replaceAll("_", " ");
  const had = shop.covariates.filter(({ name }) => row.support?.split(" + ").includes(name));
  const covariates = Object.fromEntries(had.map(({ name, is_flag, usual }) => [name, is_flag ? 1 : +(row[name] ?? usual).toFixed(2)]));
  const again = () => edit(newRow({ category: row.category, product: row.product, ...shop.periods[0], price_factor: (100 - depth) / 100, covariates }));
  return el(
    "tr",
    el("td", productLabel(row, nameOf(row))),
    el("td.text", [depth ? `${depth}% off` : "No cut", support].filter(Boolean).join(", "), el("small", period(row, true)), Object.keys(MARKS).map((mark) => row[mark] && el("small.mark", MARKS[mark]))),
    el("td", number(row.units), el("small", `${number(row.baseline)} without it`)),
    shop.ranked.map((measure) => el("td", estimateIn(row, `${measure}_change`))),
    el("td.actions", depth > 0 && productOf(row)?.price && button("Plan again", again)),
  );
}
