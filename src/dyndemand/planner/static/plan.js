// The plan on the calendar, with its history. A row is never changed: an edit replaces it.
import { ask, pause, Unreachable } from "./server.js";
import { announce, dayOf, keyOf, shop } from "./shop.js";
import { period } from "./words.js";

const MOST_STEPS = 200;
const BLANK = {
  store: null, kind: "deal", end: null, price: null, price_factor: null, available: null,
  covariates: {}, funding: null, fixed_cost: null, pinned: false, note: "",
};

// `file` is the saved plan that the rows came from. All steps of the history that came from it
// share that object, so that undoing a step does not forget a later save.
export const plan = { rows: [], file: unsaved(), rules: null };
const [past, future] = [[], []];

export function unsaved(suggestedName = "") {
  return { name: null, version: null, content: contentOf([]), suggestedName };
}

export const newRow = (fields) => ({ ...BLANK, ...fields });

export function contentOf(rows) {
  const fields = ["category", "product", "start", ...Object.keys(BLANK)];
  const valueOf = (row, name) => (name === "covariates" ? Object.entries(row[name]).sort() : row[name]);
  return JSON.stringify(rows.map((row) => fields.map((name) => valueOf(row, name))));
}

export const isDirty = () => contentOf(plan.rows) !== plan.file.content;
export const canUndo = () => past.length > 0;
export const canRedo = () => future.length > 0;

export function setRows(rows, file = plan.file) {
  past.push({ rows: plan.rows, file: plan.file });
  if (past.length > MOST_STEPS) past.shift();
  future.length = 0;
  Object.assign(plan, { rows, file });
  changed();
}

// Adds a row, or puts it in place of `old`. Throws if it would set a price twice.
export function place(row, old) {
  const other = plan.rows.find((each) => each !== old && clash(each, row));
  if (other) {
    const what = row.kind === "deal" ? "a deal" : "a new regular price";
    throw new Error(`This product already has ${what} then: ${period(other)}. Change that one first.`);
  }
  setRows(old ? plan.rows.map((each) => (each === old ? row : each)) : [...plan.rows, row]);
}

export const remove = (row) => setRows(plan.rows.filter((each) => each !== row));
export const togglePin = (row) => setRows(plan.rows.map((each) => (each === row ? { ...row, pinned: !row.pinned } : each)));
export const undo = () => step(past, future);
export const redo = () => step(future, past);

function step(from, to) {
  if (!from.length) return;
  to.push({ rows: plan.rows, file: plan.file });
  Object.assign(plan, from.pop());
  changed();
}

function clash(one, other) {
  const setsPrice = (row) => row.price !== null || row.price_factor !== null;
  const sameStore = one.store === null || other.store === null || one.store === other.store;
  const meet = dayOf(one.start) <= dayOf(other.end) && dayOf(other.start) <= dayOf(one.end);
  return keyOf(one) === keyOf(other) && one.kind === other.kind && setsPrice(one) && setsPrice(other) && sameStore && meet;
}

export function changed() {
  keepDraft();
  announce("plan");
}

// The draft is kept twice: in this tab for a reload, and on the server for a new tab or port.
let [isSending, isUnsent] = [false, false];

export async function keepDraft() {
  try {
    sessionStorage.setItem("draft", JSON.stringify({ folder: shop.folder, plan }));
  } catch {
    // A browser may refuse storage. The server's copy is then the only one.
  }
  isUnsent = true;
  if (isSending) return;
  isSending = true;
  while (isUnsent) {
    isUnsent = false;
    try {
      await ask("PUT", "draft", plan);
    } catch (failure) {
      if (!(failure instanceof Unreachable)) break;
      isUnsent = true;
      await pause(2000);
    }
  }
  isSending = false;
}

export function restoreDraft() {
  let own = null;
  try {
    own = JSON.parse(sessionStorage.getItem("draft"));
  } catch {
    // As above.
  }
  const draft = own?.folder === shop.folder ? own.plan : shop.draft;
  if (draft?.file) Object.assign(plan, draft);
}

addEventListener("beforeunload", (event) => {
  if (isUnsent && isDirty()) event.preventDefault();
});
