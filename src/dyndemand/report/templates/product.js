// Choosing a product opens its view in a row under it.
const DETAILS = JSON.parse(document.getElementById("details")?.textContent ?? "null");
const BEST_SELLERS = 8;

function drawUnder(row) {
  drawProduct(row.nextElementSibling.cells[0], { ...DETAILS.shared, ...DETAILS.products[row.dataset.product] });
}

function button(text) {
  return Object.assign(document.createElement("button"), { type: "button", textContent: text });
}

for (const row of document.querySelectorAll("tr[data-product]")) {
  const name = button(row.cells[0].textContent);
  name.ariaExpanded = false;
  row.cells[0].replaceChildren(name);
  row.addEventListener("click", () => {
    const wasOpen = name.ariaExpanded === "true";
    name.ariaExpanded = !wasOpen;
    if (wasOpen) return row.nextElementSibling.remove();
    row.classList.remove("folded"); // or it would vanish with the search that found it
    row.after(document.createElement("tr"));
    row.nextElementSibling.className = "chosen";
    row.nextElementSibling.insertCell().colSpan = row.cells.length;
    drawUnder(row);
  });
}

for (const table of document.querySelectorAll("table.products")) {
  const rest = [...table.tBodies[0].rows].slice(BEST_SELLERS);
  if (rest.length < 3) continue;
  for (const row of rest) row.classList.add("folded");
  const more = table.parentNode.appendChild(button(`Show all ${table.tBodies[0].rows.length} products`));
  more.className = "more";
  more.addEventListener("click", () => {
    for (const row of rest) row.classList.remove("folded");
    more.remove();
  });
}

addEventListener("resize", () => {
  for (const row of document.querySelectorAll("tr.chosen")) {
    if (row.offsetWidth) drawUnder(row.previousElementSibling);
  }
});
