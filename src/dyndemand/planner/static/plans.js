// The page of plans: those that are saved, and a comparison of two.
import { button, byId, confirmed, el, fill, options, reporting, table } from "./dom.js";
import { open } from "./files.js";
import { changed, contentOf, isDirty, plan, unsaved } from "./plan.js";
import { ask, query } from "./server.js";
import { nameOf, shop } from "./shop.js";
import { counted, estimate, MEASURES, number, offer, period, productLabel } from "./words.js";

// No saved plan can have a colon in its name.
const [CALENDAR, NOTHING] = [":calendar", ":nothing"];
const choices = [byId("first-plan"), byId("second-plan")];
let [latest, hasChosen] = [0, false];

export const showPlans = reporting(async () => {
  const { plans } = await ask("GET", "plans");
  const empty = el("p.empty", "No plan is saved yet. Build one on the calendar, and choose Save.");
  fill(byId("saved"), plans.length ? table(["Plan", "Saved", ""], plans.map(line)) : empty);
  const pairs = [[CALENDAR, "On the calendar now"], [NOTHING, "Doing nothing"], ...plans.map(({ name }) => [name, name])];
  const other = plans.find(({ name }) => name !== plan.file.name || isDirty())?.name ?? NOTHING;
  choices.forEach((select, n) => {
    const chosen = hasChosen && pairs.some(([value]) => value === select.value) ? select.value : [other, CALENDAR][n];
    fill(select, options(pairs));
    select.value = chosen;
  });
  await compare();
});

function line({ name, version, saved_at }) {
  const erase = reporting(async () => {
    if (!(await confirmed("Delete this plan?", `“${name}” will be gone for everyone who uses this planner.`, "Delete"))) return;
    try {
      await ask("DELETE", query("plan", { name, version }));
      if (plan.file.name === name) {
        Object.assign(plan.file, unsaved(name));
        changed();
      }
    } finally {
      showPlans();
    }
  });
  return el(
    "tr",
    el("td", el("span.name", name), name === plan.file.name && el("small", "On the calendar now")),
    el("td", new Date(saved_at).toLocaleString("en-GB", { dateStyle: "medium", timeStyle: "short" })),
    el("td.actions", button("Open", () => open(name), { "aria-label": `Open ${name}` }), button("Delete", erase, { "aria-label": `Delete ${name}` })),
  );
}

async function rowsOf(name) {
  if (name === CALENDAR) return plan.rows;
  return name === NOTHING ? [] : (await ask("GET", query("plan", { name }))).rows;
}

async function compare() {
  const [box, turn] = [byId("comparison"), ++latest];
  const names = choices.map((select) => select.selectedOptions[0].textContent);
  let content;
  box.ariaBusy = true;
  try {
    const [first, second] = await Promise.all(choices.map((select) => rowsOf(select.value)));
    const found = await ask("POST", "comparison", { first, second });
    const lines = shop.ranked.map((measure) =>
      el("tr", { "data-measure": measure }, el("td", el("span.name", MEASURES[measure])), ["first", "second", "difference"].map((side) => el("td", estimate(found[side][measure])))),
    );
    content = [
      el("p.lead", verdict(found.difference[shop.ranked[0]])),
      table(["Against doing nothing", ...names, "Second less first"], lines),
      found.left_out.map((count, n) => count > 0 && el("p.remark", `The figures of “${names[n]}” leave out ${counted(count, "row")}. Open it to see why.`)),
      [...new Set(found.grave.flat())].map((text) => {
        const about = names.filter((_, n) => found.grave[n].includes(text));
        return el("p.remark.grave", about.length === 1 && `In “${about[0]}”: `, text);
      }),
      el("div.pair", onlyIn(names[0], first, second), onlyIn(names[1], second, first)),
    ];
  } catch (failure) {
    content = el("p.error", { role: "alert" }, failure.message);
  }
  if (turn !== latest) return;
  fill(box, content);
  box.ariaBusy = false;
}

function verdict({ change, lower, upper }) {
  const measure = shop.ranked[0];
  if (lower === 0 && upper === 0) return `The two plans bring the same ${measure}.`;
  const size = `The ${change > 0 ? "second" : "first"} plan brings ${number(Math.abs(change))} more ${measure}`;
  return lower > 0 || upper < 0 ? `${size}.` : `${size}, but the data cannot tell the two apart.`;
}

function onlyIn(name, rows, others) {
  const essence = (row) => contentOf([{ ...row, pinned: false, note: "" }]);
  const shared = new Set(others.map(essence));
  const own = rows.filter((row) => !shared.has(essence(row)));
  const lines = own.map((row) => el("tr", el("td", productLabel(row, nameOf(row))), el("td.text", offer(row), el("small", period(row)))));
  return el("div", el("h3", `Only in “${name}”`), own.length ? table(["Product", el("th.text", "Offer")], lines) : el("p.quiet", "Nothing."));
}

for (const select of choices) select.addEventListener("change", () => ((hasChosen = true), compare()));
