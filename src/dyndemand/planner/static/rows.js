// The table under the calendar: each row of the plan with its own figures and warnings.
import { button, byId, el, fill, table } from "./dom.js";
import { edit } from "./editor.js";
import { areCurrent, figures, remarksOn } from "./figures.js";
import { plan, remove, togglePin } from "./plan.js";
import { dayOf, nameOf, shop } from "./shop.js";
import { counted, estimateIn, MEASURES, number, offer, period, productLabel } from "./words.js";

const AT_FIRST = 50;
let showsAll = false;

export function drawRows() {
  const box = byId("rows");
  box.ariaBusy = !(areCurrent() && figures.hasDeals);
  if (!plan.rows.length) {
    return fill(box, el("p.empty", "The plan is empty. Choose a week in the calendar to add a deal, or let Suggest fill it."));
  }
  const sorted = plan.rows.map((row, place) => [row, place]).sort(([a], [b]) => dayOf(a.start) - dayOf(b.start));
  const shown = sorted.filter(([row], n) => showsAll || n < AT_FIRST || remarksOn(row).length);
  const headings = ["Product", el("th.text", "Offer"), "Its own units", ...shop.ranked.map((measure) => MEASURES[measure]), ""];
  const deals = plan.rows.filter((row) => row.kind === "deal").length;
  const title = [deals && counted(deals, "deal"), deals < plan.rows.length && counted(plan.rows.length - deals, "price change")];
  fill(
    box,
    el("h3", title.filter(Boolean).join(" and ")),
    el("p.quiet", `${shop.hasMargin ? "Margin, revenue" : "Revenue"} and units are each row's effect on its whole category, after what it takes from other products and from later weeks.`),
    table(headings, shown.map(([row, place]) => line(row, place))),
    shown.length < sorted.length && button(`Show all ${sorted.length}`, () => ((showsAll = true), drawRows()), { class: "link" }),
  );
}

function line(row, place) {
  const deal = figures.deals.get(row);
  const waiting = figures.deals.has(row) || (areCurrent() && figures.hasDeals) ? "–" : "…";
  const action = (text, key, work, attributes) => button(text, () => work(row), { "data-key": `${key} ${place}`, ...attributes });
  return el(
    "tr",
    el("td", productLabel(row, nameOf(row)), remarksOn(row).map((each) => el(`p.remark.${each.is_grave ? "grave" : ""}`, each.text))),
    el("td.text", offer(row), el("small", period(row))),
    el("td.figure", deal ? [number(deal.units), el("small", `${number(deal.baseline)} without it`)] : waiting),
    shop.ranked.map((measure) => el("td.figure", { "data-measure": measure }, deal ? estimateIn(deal, `${measure}_change`) : waiting)),
    el(
      "td.actions",
      row.kind === "deal" && action(row.pinned ? "Unpin" : "Pin", "pin", togglePin),
      action("Edit", "edit", () => edit(row, row)),
      action("Remove", "remove", remove),
    ),
  );
}
