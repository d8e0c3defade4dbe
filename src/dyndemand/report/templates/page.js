// Without scripts every category is listed. With them, the first few are, and a search box.
const FIRST_FEW = 10;

// On a phone, a row becomes a card in which each cell has its own heading.
function label(cells, headings) {
  [...cells].forEach((cell, n) => n && (cell.dataset.label = headings[n]?.textContent ?? ""));
}

for (const table of document.querySelectorAll("table:not(.heat, .waterfall)")) {
  if (!table.tHead || !table.tBodies.length) continue;
  table.classList.add("cards");
  for (const row of table.tBodies[0].rows) label(row.cells, table.tHead.rows[0].cells);
}

// MLflow shows a page in a sandboxed frame, where following a link to a section does nothing.
addEventListener("click", (event) => {
  const target = document.getElementById(event.target.closest("a[href^='#']")?.getAttribute("href").slice(1));
  if (!target || window === top) return;
  event.preventDefault();
  target.scrollIntoView();
});

for (const list of document.querySelectorAll(".categories")) {
  const [search, none, more] = ["input", "[role=status]", "button"].map((part) => list.querySelector(`:scope > ${part}`));
  const categories = [...list.querySelectorAll(":scope > details")];
  let showAll = false;

  const update = () => {
    const words = search.value.toLowerCase().split(/\s+/).filter(Boolean);
    const holds = (text) => words.every((word) => text.toLowerCase().includes(word));
    const found = categories.filter((category) => {
      // A word may be in a product's name, in its code or in its category's name.
      const title = category.querySelector("summary .name").textContent;
      const names = [...category.querySelectorAll("table .name")];
      const isNamed = holds(title);
      const own = names.filter((name) => !isNamed && holds(`${title} ${name.textContent} ${name.dataset.code ?? ""}`));
      for (const name of names) name.classList.toggle("found", own.includes(name));
      for (const row of category.querySelectorAll("table:not(.heat) tbody tr:has(.name)")) {
        row.classList.toggle("missed", !isNamed && !row.querySelector(".found"));
      }
      category.classList.toggle("searched", !isNamed);
      if (own.length) category.open = true;
      return isNamed || own.length > 0;
    });
    const shown = new Set(showAll ? found : found.slice(0, FIRST_FEW));
    for (const category of categories) category.hidden = !shown.has(category);
    if (found.length === 1) found[0].open = true;
    none.hidden = found.length > 0;
    more.hidden = shown.size === found.length;
    more.textContent = `Show all ${found.length} categories`;
  };

  const headings = [...list.querySelectorAll(".headings span")];
  for (const summary of list.querySelectorAll("summary")) label(summary.children, headings);
  search.hidden = false;
  search.addEventListener("input", update);
  more.addEventListener("click", () => {
    showAll = true;
    update();
  });
  update();
}
