// Suggest: a form of rules, under which the server fills the calendar.
import { button, check, dialog, el, field, numberIn, numberInput, options, toast } from "./dom.js";
import { filterGrid } from "./grid.js";
import { keepDraft, plan, setRows } from "./plan.js";
import { follow } from "./server.js";
import { keyOf, shop } from "./shop.js";
import { warning } from "./totals.js";
import { counted, MEASURES, when } from "./words.js";

const [DEPTHS, LENGTHS] = [[5, 10, 15, 20, 25, 30, 40, 50], [1, 2, 3, 4]];
const FITS_ON_SCREEN = 12; // products
const LIMITS = {
  most_at_once: ["Most deals at once in a category", 1],
  most_per_product: ["Most deals for a product", 1],
  rest_weeks: ["Weeks of rest between its deals", 0],
};

export function suggest() {
  const last = plan.rules ?? {};
  const measures = shop.ranked.map((measure) => [measure, MEASURES[measure]]);
  const objective = el("select", { value: shop.measures.includes(last.objective) ? last.objective : shop.ranked[0] }, options(measures));
  const [floorMeasure = "", floorValue = 0] = Object.entries(last.at_least ?? {})[0] ?? [];
  const floor = el("select", { value: floorMeasure }, options([["", "No floor"], ...measures]));
  const least = numberInput({ value: floorValue, disabled: !floor.value });
  floor.addEventListener("change", () => (least.disabled = !floor.value));
  const inView = document.getElementById("category").value;
  const categories = chips("Categories", shop.categories.map((name) => [name, name]), inView ? [inView] : (last.categories ?? shop.categories));
  const depths = chips("Discounts", DEPTHS.map((depth) => [depth / 100, `${depth}%`]), last.depths ?? [], "With none ticked, it keeps to the depths of your past deals.");
  const lengths = chips("Lengths", LENGTHS.filter((weeks) => weeks <= shop.weeks).map((weeks) => [weeks, counted(weeks, "week")]), last.lengths ?? [1, 2]);
  const limits = Object.entries(LIMITS).map(([name, [label, min]]) => [name, label, numberInput({ min, step: 1, value: last[name] ?? "", placeholder: "As in the past" })]);
  const funding = numberInput({ min: 0, max: 100, placeholder: 0, value: last.funding ? +(100 * last.funding).toFixed(6) : "" });
  const budget = numberInput({ min: 0, placeholder: "No limit", value: last.budget ?? "" });
  const support = [...new Set(shop.covariates.filter((each) => each.is_support).map((each) => each.covariate))].map((name) => supportFields(name, last.support?.[name]));
  const lists = {
    forbidden: list("Never on deal", last.forbidden, forbiddenFields),
    together: list("Always on deal together", last.together, togetherFields),
    funded: shop.hasMargin && list("Funding of its own", last.funded, fundedFields),
  };
  const [progress, closing] = [el("div"), new AbortController()];

  function rules() {
    const found = {
      objective: objective.value,
      at_least: floor.value ? { [floor.value]: numberIn(least) ?? 0 } : null,
      categories: categories.read(), depths: depths.read(), lengths: lengths.read(),
      ...Object.fromEntries(limits.map(([name, , input]) => [name, numberIn(input)])),
      funding: numberIn(funding) && numberIn(funding) / 100,
      budget: numberIn(budget),
      support: Object.fromEntries(support.map((each) => each.read()).filter(([, terms]) => terms.slots)),
      ...Object.fromEntries(Object.entries(lists).map(([name, each]) => [name, each ? each.read() : null])),
    };
    if (!found.categories.length) throw new Error("Tick at least one category.");
    if (!found.lengths.length) throw new Error("Tick at least one length.");
    const isSet = (value) => value !== null && (typeof value !== "object" || Object.keys(value).length > 0);
    return Object.fromEntries(Object.entries(found).filter(([, value]) => isSet(value)));
  }

  async function submit() {
    plan.rules = rules();
    keepDraft();
    box.classList.add("is-working");
    const asked = { rows: plan.rows, rules: plan.rules };
    const done = await follow(progress, "Looking for the best calendar", "suggestion", asked, closing.signal).finally(() => {
      box.classList.remove("is-working");
      box.querySelector(".primary").focus();
    });
    if (!done) return false;
    const { rows, added, replaced, notes } = done.result;
    if (!added) return nothingPays(notes, replaced, () => (setRows(rows), box.close()));
    setRows(rows);
    filterGrid({ planned: shop.products.length > FITS_ON_SCREEN });
    const summary = `Suggested ${counted(added, "deal")}. Undo brings back the calendar as it was.`;
    if (!notes.length) return toast(summary);
    box.close();
    dialog({ title: `Suggested ${counted(added, "deal")}`, content: notes.map(warning), cancel: "Close" });
  }

  const kept = plan.rows.filter((row) => row.pinned || row.kind === "regular").length;
  const box = dialog({
    title: "Suggest a calendar",
    about: `It keeps pinned deals and regular prices${kept ? ` (${kept} now)` : ""}, and replaces the other deals in the categories that you tick.`,
    content: [
      el(
        "div.rules",
        el("div.fields.three", field("Aim for the most", objective), field("With a floor on", floor), field("Whose change is at least", least)),
        shop.categories.length > 1 && categories.element,
        depths.element,
        lengths.element,
        el("div.fields.three", limits.map(([, label, input]) => field(label, input))),
        el("div.fields", shop.hasMargin && field("Suppliers pay, % of the discount", funding), field("Budget for discounts and support", budget), support.map((each) => each.fields)),
        el("details", { open: Object.keys(lists).some((name) => last[name]) }, el("summary", "Rules for single products"), Object.values(lists).map((each) => each && each.element)),
      ),
      progress,
    ],
    action: "Suggest",
    submit,
    wide: true,
  });
  box.addEventListener("close", () => closing.abort());
}

// The form stays open beneath, so that a rule can be eased at once.
function nothingPays(notes, replaced, accept) {
  dialog({
    title: "No deal is worth adding",
    content: [notes.map(warning), el("p", "Your calendar is as it was.")],
    cancel: "Back to the rules",
    action: replaced > 0 && `Remove ${counted(replaced, "unpinned deal")}`,
    submit: accept,
  });
  return false;
}

function chips(title, pairs, chosen, hint) {
  const boxes = pairs.map(([value]) => el("input", { type: "checkbox", checked: chosen.includes(value) }));
  const element = el("fieldset", el("legend", title), el("div.chips", pairs.map(([, text], n) => check(text, boxes[n]))), hint && el("small", hint));
  return { element, read: () => pairs.filter((_, n) => boxes[n].checked).map(([value]) => value) };
}

function supportFields(name, last) {
  const label = name[0].toUpperCase() + name.slice(1).replaceAll("_", " ");
  const slots = numberInput({ min: 0, step: 1, placeholder: "None", value: last?.slots ?? "" });
  const cost = numberInput({ min: 0, placeholder: 0, value: last?.cost || "" });
  return {
    fields: [field(`${label}: slots in a week`, slots), field(`${label}: cost of a slot for a week`, cost)],
    read: () => [name, { slots: numberIn(slots), cost: numberIn(cost) ?? 0 }],
  };
}

// Rules of one kind, of which the user adds as many as are needed.
function list(title, last = [], fieldsOf) {
  const [items, box] = [new Set(), el("div")];
  function add(given) {
    const item = fieldsOf(given);
    const line = el("div.rule", item.fields, button("Remove", () => (items.delete(item), line.remove(), more.focus())));
    items.add(item);
    return box.appendChild(line);
  }
  const more = button("Add a rule", () => add().querySelector("select").focus(), { class: "link", "aria-label": `Add a rule: ${title}` });
  last.forEach((given) => add(given));
  return { element: el("fieldset", el("legend", title), box, more), read: () => [...items].map((item) => item.read()) };
}

function productChoice(chosen) {
  const groups = [...Map.groupBy(shop.products, (each) => each.category)];
  const choices = groups.map(([label, products]) => el("optgroup", { label }, options(products.map((each) => [keyOf(each), each.name]))));
  return el("select", { required: true, value: chosen ? keyOf(chosen) : "" }, options([["", "Choose a product"]]), choices);
}

function idsIn(select) {
  const [category, product] = JSON.parse(select.value);
  return { category, product };
}

function forbiddenFields(last) {
  const [product, weeks] = [productChoice(last), shop.periods.slice(0, shop.weeks)];
  const [start, end] = [["start", 0], ["end", weeks.length - 1]].map(([side, otherwise]) => {
    const found = weeks.findIndex((week) => week[side] === last?.[side]);
    return el("select", { value: found < 0 ? otherwise : found }, options(weeks.map((week, n) => [n, when(week[side])])));
  });
  return {
    fields: [field("Product", product), field("From", start), field("To", end)],
    read: () => ({ ...idsIn(product), start: weeks[start.value].start, end: weeks[end.value].end }),
  };
}

function togetherFields(last = []) {
  const products = [productChoice(last[0]), productChoice(last[1])];
  return { fields: [field("Product", products[0]), field("Goes with", products[1])], read: () => products.map(idsIn) };
}

function fundedFields(last) {
  const product = productChoice(last);
  const share = numberInput({ min: 0, max: 100, required: true, value: last ? +(100 * last.share).toFixed(6) : "" });
  return { fields: [field("Product", product), field("Supplier pays, %", share)], read: () => ({ ...idsIn(product), share: numberIn(share) / 100 }) };
}
