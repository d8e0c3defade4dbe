// The server's figures for the plan. The totals come first, and the rows' own figures after them.
import { byId } from "./dom.js";
import { plan } from "./plan.js";
import { ask, pause, Unreachable } from "./server.js";
import { announce, loadShop, shop } from "./shop.js";

const RETRY_MS = 1500;

// `rows` are those that `answer` or `failure` is about. `deals` maps a row to its own figures.
export const figures = { rows: null, answer: null, failure: null, deals: new Map(), hasDeals: false };
export const areCurrent = () => figures.rows === plan.rows && (figures.failure || figures.answer?.desk === shop.desk);

let [isAsking, isAskingDeals] = [false, false];

// One question at a time. Edits that are made in the meantime share the next one.
export async function refresh() {
  if (isAsking) return;
  isAsking = true;
  do {
    const rows = plan.rows;
    try {
      const answer = await ask("POST", "answer", { rows });
      if (answer.desk !== shop.desk) {
        await loadShop(); // the server has been restarted, or someone has uploaded costs
        announce("shop");
      }
      Object.assign(figures, { rows, answer, failure: null, hasDeals: false });
    } catch (failure) {
      if (failure instanceof Unreachable) {
        showOffline(`${failure.message} Your calendar is kept, and its figures will follow.`);
        await pause(RETRY_MS);
        continue;
      }
      Object.assign(figures, { rows, answer: null, failure, deals: new Map(), hasDeals: true });
    }
    showOffline("");
    announce("figures");
  } while (!areCurrent());
  isAsking = false;
  refreshDeals();
}

export function forget() {
  figures.rows = null;
  announce("figures");
  refresh();
}

async function refreshDeals() {
  if (isAskingDeals) return;
  isAskingDeals = true;
  while (areCurrent() && !figures.hasDeals) {
    const { rows, answer } = figures;
    try {
      const { deals } = rows.length ? await ask("POST", "deals", { rows }) : { deals: [] };
      if (figures.answer !== answer) continue;
      Object.assign(figures, { deals: new Map(rows.map((row, n) => [row, deals[n]])), hasDeals: true });
    } catch (failure) {
      if (figures.answer !== answer) continue;
      if (failure instanceof Unreachable) forget();
      else Object.assign(figures, { deals: new Map(), hasDeals: true });
    }
    announce("figures");
  }
  isAskingDeals = false;
}

function showOffline(text) {
  Object.assign(byId("offline"), { textContent: text, hidden: !text });
}

// What there is to say about one row of the plan. `isGrave` marks what must not be passed over.
export function remarksOn(row) {
  const place = figures.rows?.indexOf(row) ?? -1;
  if (place < 0) return [];
  if (figures.failure) return figures.failure.row === place ? [{ text: figures.failure.message, is_grave: true }] : [];
  const reason = figures.answer.left_out[place];
  if (reason) return [{ text: `Left out of the figures. ${reason}` }];
  const isOfProduct = (each) => each.row === null && each.category === row.category && each.product === row.product;
  return figures.answer.warnings.filter((each) => each.row === place || isOfProduct(each));
}
