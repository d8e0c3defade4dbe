// Products: how each responds to price, and on request the report's view of it.
import { button, el, fill } from "./dom.js";
import { listing } from "./listing.js";
import { ask, load, query } from "./server.js";
import { nameOf, productOf, shop } from "./shop.js";
import { number, price, signed } from "./words.js";

export const showProducts = (page) => load(page, "Working out how each product responds to price", "tabs/products", draw);

function draw(products) {
  const hasSupport = products.some((row) => row.has_support);
  const headings = () => ["Product", "Regular price", "Units a week without deals", "Elasticity of the regular price", "A typical deal's units", ...(hasSupport ? ["With its usual support"] : [])];
  const by = (value) => (rows) => rows.toSorted((a, b) => (value(a) ?? Infinity) - (value(b) ?? Infinity) || 0);
  const views = {
    "Best sellers first": (rows) => rows,
    "Most sensitive to price first": by((row) => row.mean),
    "Largest lift first": by((row) => (row.lift === null ? null : -row.lift)),
  };
  return el(
    "section.card",
    el("h2", "Products"),
    el("p.quiet", "An elasticity of −2 means that a price 1% higher for good loses the product 2% of its units. A deal often sells more than that suggests. Good, fair and low say how far to trust a figure. Choose a product to see why, with its past and its rivals."),
    shop.is_scaled && el("p.quiet", "The table's units are scaled up, as the calendar's are. A product's charts show the units in the data."),
    listing({ items: products, headings, line: (row) => line(row, hasSupport), views }),
  );
}

function line(row, hasSupport) {
  const trust = (rating) => rating && [" ", el(`span.trust.${rating}`, rating)];
  const lift = (share) => (share === null ? "–" : el("b", `${signed(100 * share, 0)}%`));
  const name = button(nameOf(row), () => toggle(row, name), { "aria-expanded": "false" });
  return el(
    "tr",
    el("td", name, el("small", row.category)),
    el("td", price(productOf(row)?.price ?? row.regular)),
    el("td", number(productOf(row)?.units)),
    el("td", el("b", number(row.mean, 2)), trust(row.trust), row.mean !== null && el("small", `${number(row.lower, 2)} to ${number(row.upper, 2)}`)),
    el("td", row.depth ? [lift(row.lift), trust(row.deal_trust), el("small", `at ${Math.round(100 * row.depth)}% off`)] : "No deals"),
    hasSupport && el("td", lift(row.supported)),
  );
}

async function toggle({ category, product }, name) {
  const [row, wasOpen] = [name.closest("tr"), name.ariaExpanded === "true"];
  name.ariaExpanded = !wasOpen;
  if (wasOpen) return row.nextElementSibling.remove();
  const box = el("div", el("p.quiet", "Drawing…"));
  row.after(el("tr.opened", el("td", { colspan: row.cells.length }, box)));
  try {
    const view = await ask("GET", query("product", { category, product }));
    let width;
    new ResizeObserver(() => {
      if (box.clientWidth && box.clientWidth !== width) requestAnimationFrame(() => drawProduct(box, view));
      width = box.clientWidth;
    }).observe(box);
  } catch (failure) {
    fill(box, el("p.error", failure.message));
  }
}
