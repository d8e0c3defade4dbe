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

for (const list of document.querySelectorAll(".categories")) {
  const [search, none, more] = ["input", "[role=status]", "button"].map((part) => list.querySelector(`:scope > ${part}`));
  const categories = [...list.querySelectorAll("details")];
  let showAll = false;

  const update = () => {
    const words = search.value.toLowerCase().split(/\s+/).filter(Boolean);
    const matches = (name) => words.every((word) => name.textContent.toLowerCase().includes(word));
    const found = categories.filter((each) => [...each.querySelectorAll(".name")].some(matches));
    const shown = new Set(showAll ? found : found.slice(0, FIRST_FEW));
    for (const category of categories) category.hidden = !shown.has(category);
    for (const name of list.querySelectorAll("table .name")) {
      name.classList.toggle("found", words.length > 0 && matches(name));
    }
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
