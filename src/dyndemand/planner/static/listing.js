// A long table about products, with a search, a choice of category and of order, and more on request.
import { button, el, fill, options, table } from "./dom.js";
import { matches, nameOf, shop } from "./shop.js";
import { number } from "./words.js";

const AT_ONCE = 25;

// `line` makes a table's row of an item. `views` maps a name to a function that orders the items.
export function listing({ items, headings, line, views = {} }) {
  const search = el("input", { type: "search", placeholder: "Find a product", "aria-label": "Find a product" });
  const category = el("select", { "aria-label": "Category" }, options([["", "All categories"], ...shop.categories.map((name) => [name, name])]));
  const view = el("select", { "aria-label": "Order" }, options(Object.keys(views).map((name) => [name, name])));
  const box = el("div");
  let most = AT_ONCE;

  function draw() {
    const isWanted = (item) => [item.category, ""].includes(category.value) && matches({ ...item, name: nameOf(item) }, search.value);
    const found = (views[view.value]?.(items) ?? items).filter(isWanted);
    const more = () => ((most *= 3), draw());
    const rest = found.length > most && button(`Show more of the ${number(found.length, 0)}`, more, { class: "link", "data-key": "more" });
    fill(box, found.length ? table(headings(), found.slice(0, most).map(line)) : el("p.empty", "Nothing matches that."), rest);
  }

  const controls = [search, shop.categories.length > 1 && category, view.length > 1 && view];
  draw();
  return [items.length > 8 && el("div.filters", { oninput: () => ((most = AT_ONCE), draw()) }, controls), box];
}
