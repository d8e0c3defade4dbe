// Saving, opening, uploading and exporting.
import { button, check, confirmed, dialog, el, field, reporting, toast } from "./dom.js";
import { forget } from "./figures.js";
import { changed, contentOf, isDirty, plan, setRows, unsaved } from "./plan.js";
import { ask, follow, query, request } from "./server.js";
import { shop } from "./shop.js";
import { counted } from "./words.js";

const CONFLICT = 409;

export const save = reporting(async () => {
  if (plan.file.name === null) return saveAs();
  try {
    await write(plan.file.name, plan.file.version);
  } catch (failure) {
    if (failure.status !== CONFLICT) throw failure;
    settle(plan.file.name, failure);
  }
});

export function saveAs(suggested = plan.file.name ?? plan.file.suggestedName) {
  const name = el("input", { type: "text", required: true, maxlength: 80, value: suggested, autocomplete: "off" });
  async function submit() {
    const typed = name.value.trim();
    try {
      await write(typed, typed === plan.file.name ? plan.file.version : null);
    } catch (failure) {
      if (failure.status !== CONFLICT) throw failure;
      box.close();
      settle(typed, failure);
    }
  }
  const box = dialog({ title: "Save the plan", content: field("Name", name, "Everyone who uses this planner will see it under Plans."), action: "Save", submit });
  name.select();
}

async function write(name, known) {
  const { rows, file } = plan;
  const { version } = await ask("PUT", query("plan", { name }), { rows, version: known });
  Object.assign(file, { name, version, content: contentOf(rows) });
  changed();
  toast(`Saved “${name}”.`);
}

// The plan on disk is someone else's work, so the user decides what becomes of it.
function settle(name, conflict) {
  const replace = async () => {
    try {
      await write(name, conflict.version);
    } catch (failure) {
      if (failure.status !== CONFLICT) throw failure;
      settle(name, failure);
    }
  };
  const box = dialog({
    title: "Your plan is not saved yet",
    content: el("p", `${conflict.message} Keep both by giving yours another name, or choose one of the two.`),
    action: "Keep both",
    submit: () => (box.close(), saveAs(`${name.slice(0, 72)} (mine)`)),
    extra: [
      button("Open theirs", () => box.attempt(() => read(name))),
      button("Replace theirs", () => box.attempt(replace), { class: "danger" }),
    ],
    wide: true,
  });
  box.querySelector(".primary").focus();
}

async function read(name) {
  const { rows, version } = await ask("GET", query("plan", { name }));
  setRows(rows, { name, version, content: contentOf(rows) });
}

async function mayLeave() {
  return !isDirty() || confirmed("Leave this plan?", "The calendar has changes that are not saved.", "Leave without saving");
}

export const open = reporting(async (name) => {
  if (!(await mayLeave())) return;
  await read(name);
  location.hash = "calendar";
});

export async function startAnew() {
  if (await mayLeave()) setRows([], unsaved());
}

export function upload(what = "plan") {
  const kinds = ["plan", "costs"].map((value) => el("input", { type: "radio", name: "what", value, checked: value === what, onchange: explain }));
  const file = el("input", { type: "file", required: true, accept: shop.uploads.kinds.join() });
  const [help, progress, closing] = [el("p.quiet"), el("div"), new AbortController()];
  const { megabytes } = shop.uploads;

  function explain() {
    const costs = [
      "Give the columns category, product and cost, with a row for every product. The new costs hold for everyone who uses this planner. ",
      shop.costs && `Today's came from ${shop.costs}. `,
      el("a", { href: "/api/costs.csv", download: true }, "Download a file to fill in."),
    ];
    const plans = ["Give the columns category, product, start, end and price_factor or price. An exported plan has them. It takes the place of what is on the calendar."];
    help.replaceChildren(...(kinds[0].checked ? plans : costs).filter(Boolean));
  }

  async function submit() {
    const [chosen] = file.files;
    if (chosen.size > megabytes * 2 ** 20) throw new Error(`${chosen.name} is over the limit of ${megabytes} MB. Upload a smaller file.`);
    const content = new Blob([await chosen.arrayBuffer().catch(() => Promise.reject(new Error(`${chosen.name} has changed. Choose it again.`)))]);
    if (kinds[1].checked) {
      const done = await follow(progress, "Taking the new costs", query("upload/costs", { name: chosen.name }), content, closing.signal);
      forget();
      if (!done) return false;
      return toast(`Margins now use the costs in ${chosen.name}.`);
    }
    const { rows, notes } = await ask("POST", query("upload/plan", { name: chosen.name }), content);
    if (!(await mayLeave())) return false;
    setRows(rows, unsaved(chosen.name.replace(/\.[^.]*$/, "")));
    const summary = `Read ${counted(rows.length, "row")} from ${chosen.name}.`;
    if (!notes.length) return toast(summary);
    box.close();
    dialog({ title: summary, content: notes.map((note) => el("p.remark", note)), cancel: "Close" });
  }

  explain();
  const box = dialog({
    title: "Upload a file",
    content: [
      el("div.switch", { role: "radiogroup", "aria-label": "What the file holds" }, check("A plan", kinds[0]), check("Costs", kinds[1])),
      help,
      field("File", file, `Excel or CSV, of up to ${megabytes} MB.`),
      progress,
    ],
    action: "Upload",
    submit,
  });
  box.addEventListener("close", () => closing.abort());
}

export function exportPlan() {
  const name = plan.file.name ?? "plan";
  const download = async (kind) => {
    const content = await (await request("POST", `export/${kind}`, { name, rows: plan.rows })).blob();
    const address = URL.createObjectURL(content);
    el("a", { href: address, download: `${name}.${kind}` }).click();
    setTimeout(() => URL.revokeObjectURL(address), 60_000);
  };
  const box = dialog({
    title: "Export the plan",
    content: [
      el("p", "The Excel workbook has the plan, its totals, each deal, each product's weeks and the warnings. The CSV file has the plan alone. You can upload either one again."),
      el("p.quiet", "Your analyst gets the same figures with this command, in which PLAN.csv stands for either file."),
      el("code", shop.command),
    ],
    action: "Download for Excel",
    submit: () => download("xlsx"),
    extra: button("Download CSV", () => box.attempt(() => download("csv"))),
    wide: true,
  });
  box.querySelector(".primary").focus();
}
