// What the server says of the run: its weeks, its products and what a deal can have.
import { ask } from "./server.js";

const DAY_MS = 86_400_000;

export const shop = {};
export const news = new EventTarget(); // "shop", "plan" and "figures" say what has changed
export const announce = (what) => news.dispatchEvent(new Event(what));
export const keyOf = (row) => JSON.stringify([row.category, row.product]);

export async function loadShop() {
  Object.assign(shop, await ask("GET", "setup"));
  shop.byKey = new Map(shop.products.map((product) => [keyOf(product), product]));
  shop.categories = [...new Set(shop.products.map((product) => product.category))];
  shop.week = shop.is_dated ? 7 : 1;
  shop.first = dayOf(shop.periods[0].start);
  shop.hasMargin = shop.measures.includes("margin");
  shop.ranked = [...shop.measures].reverse(); // the one that matters most comes first
}

export const productOf = (row) => shop.byKey.get(keyOf(row));
export const nameOf = (row) => productOf(row)?.name ?? row.product;

// Times are dates, or the numbers of weeks. A "day" is a whole number for both.
export const dayOf = (time) => (typeof time === "string" ? Date.parse(time) / DAY_MS : (time ?? Infinity));
export const timeOf = (day) => (shop.is_dated ? new Date(Math.round(day) * DAY_MS).toISOString().slice(0, 10) : day);
export const shifted = (time, weeks) => (time === null ? null : timeOf(dayOf(time) + weeks * shop.week));

// Where a row begins and ends, in weeks from the start of the calendar.
export function spanOf(row) {
  return [(dayOf(row.start) - shop.first) / shop.week, (dayOf(row.end) + 1 - shop.first) / shop.week];
}

export function matches(product, search) {
  const text = `${product.category} ${product.name} ${product.product}`.toLowerCase();
  return search.toLowerCase().split(/\s+/).every((word) => text.includes(word));
}
