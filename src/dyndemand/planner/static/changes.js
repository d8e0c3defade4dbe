// What changed: the figures that a refit has moved by more than noise.
import { button, el, table } from "./dom.js";
import { open } from "./files.js";
import { listing } from "./listing.js";
import { load } from "./server.js";
import { nameOf, shop } from "./shop.js";
import { counted, MEASURES, number, price, productLabel, signed, when } from "./words.js";

export const showChanges = (page) => load(page, "Comparing this run with the one before", "tabs/changes", draw);

function draw(found) {
  if (!found) {
    return el("section.card", el("p.empty", "There is no earlier run to compare with yet. After the next refit, this page shows which elasticities, baselines and saved plans moved."));
  }
  const [elasticities, baselines] = [found.elasticities, found.baselines].map((rows) => rows.filter((row) => row.moved));
  const plans = [...Map.groupBy(found.plans, (row) => row.plan)];
  const movedPlans = plans.filter(([, rows]) => rows.some((row) => row.moved));
  const counts = [["Saved plans", movedPlans, plans], ["Baselines", baselines, found.baselines], ["Elasticities", elasticities, found.elasticities]];
  const tiles = counts.map(([title, moved, all]) => el("div.card.tile", el("h3", title), el("p", el("b.change", number(moved.length, 0)), " ", el("small", `of ${number(all.length, 0)} moved`))));
  const isStill = counts.every(([, moved]) => !moved.length);
  return [
    el(
      "section.card",
      el("h2", isStill ? "Nothing moved by more than noise" : "What moved by more than noise"),
      el("p.quiet", { title: found.run }, `The data now end with ${when(found.ends[1], true)}, and those of the earlier run with ${when(found.ends[0], true)}. Every refit moves its figures a little, so only the moves that are beyond that are marked.`),
      el("div.tiles", tiles),
      found.notes.map((note) => el("p.remark", note)),
    ),
    plans.length > 0 && section("Saved plans", "Each plan's gain over doing nothing, in the part of it that lies ahead.", planTable(plans)),
    baselines.length > 0 && section("Baselines", "Units a week without deals.", listing({ items: baselines, headings: () => ["Product", "Before", "Now", "Change", "Regular price"], line: baselineLine })),
    elasticities.length > 0 && section("Elasticities", "The further below zero, the more a price matters.", listing({ items: elasticities, headings: () => ["Product", "Of", "Before", "Now"], line: elasticityLine })),
    found.products.length > 0 && section("Products that came or went", counted(found.products.length, "product"), listing({ items: found.products, headings: () => ["Product", el("th.text", "Change")], line: rangeLine })),
  ];
}

const section = (title, about, content) => el("section.card", { "aria-label": title }, el("h2", title), el("p.quiet", about), content);
const label = (row) => el("td", productLabel(row, row.product === null ? "The whole category" : (row.description ?? nameOf(row))));

function planTable(plans) {
  const cell = (row) => el("td", row ? [el("b", signed(row.after)), row.moved && [" ", el("span.tag", "moved")], el("small", `was ${signed(row.before)}`)] : "–");
  const lines = plans.map(([name, rows]) =>
    el(
      "tr",
      el("td", el("span.name", name)),
      shop.ranked.map((measure) => cell(rows.find((row) => row.measure === measure))),
      el("td.actions", button("Open", () => open(name), { "aria-label": `Open ${name}` })),
    ),
  );
  return table(["Plan", ...shop.ranked.map((measure) => MEASURES[measure]), ""], lines);
}

function baselineLine(row) {
  const [was, now] = [price(row.price_before), price(row.price_after)];
  const change = el(`b.${row.change > 0 ? "gain" : "loss"}`, `${signed((100 * row.change) / row.before, 0)}%`);
  return el("tr", label(row), el("td", number(row.before)), el("td", number(row.after)), el("td", change), el("td", now, was !== now && el("small", `was ${was}`)));
}

function elasticityLine(row) {
  const what = row.kind === "deal" ? `A deal of ${Math.round(100 * row.depth)}%` : "The regular price";
  return el("tr", label(row), el("td", what), el("td", number(row.before, 2)), el("td", el("b", number(row.after, 2))));
}

function rangeLine(row) {
  const words = row.change === "came" ? ["New", "No longer among the rare products"] : ["Gone", "Now among the rare products"];
  return el("tr", label(row), el("td.text", words[Number(row.pooled)]));
}
