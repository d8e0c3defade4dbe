// Starting the page, and going from one of its parts to another.
import { showChanges } from "./changes.js";
import { byId, fill } from "./dom.js";
import { refresh } from "./figures.js";
import { exportPlan, save, saveAs, startAnew, upload } from "./files.js";
import { drawGrid, setUpGrid } from "./grid.js";
import "./grid_input.js";
import { canRedo, canUndo, isDirty, plan, redo, restoreDraft, undo } from "./plan.js";
import { showPlans } from "./plans.js";
import { showProducts } from "./products.js";
import { showReview } from "./review.js";
import { drawRows } from "./rows.js";
import { loadShop, news, shop } from "./shop.js";
import { suggest } from "./suggest.js";
import { drawTotals } from "./totals.js";

const PAGES = { calendar: () => {}, plans: showPlans, review: showReview, products: showProducts, changes: showChanges };
const BUTTONS = { undo, redo, save, suggest, upload, new: startAnew, export: exportPlan, "save-as": saveAs };
const loaded = new Set(); // the pages that took long work, and need not take it again

const pageNow = () => (Object.hasOwn(PAGES, location.hash.slice(1)) ? location.hash.slice(1) : "calendar");

function turnPage() {
  const now = pageNow();
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.hash === `#${now}` ? "page" : null;
    byId(`${link.hash.slice(1)}-page`).hidden = link.hash !== `#${now}`;
  }
  if (!loaded.has(now)) PAGES[now](byId(`${now}-page`));
  if (now === "review" || now === "products") loaded.add(now);
}

function drawShop() {
  fill(byId("scope"), [shop.title, shop.scope].filter(Boolean).join(" · "));
  loaded.clear();
  setUpGrid();
}

function drawFigures() {
  drawGrid();
  drawTotals();
  drawRows();
}

function drawPlan() {
  const [name, isSaved] = [plan.file.name ?? "New plan", plan.file.name !== null && !isDirty()];
  byId("plan-name").textContent = name;
  document.title = `${name} · Promotion planner`;
  Object.assign(byId("plan-state"), { textContent: isSaved ? "Saved" : "Not saved", hidden: !isSaved && !isDirty() });
  byId("plan-state").classList.toggle("good", isSaved);
  byId("undo").ariaDisabled = !canUndo(); // a disabled button would drop the keyboard's place
  byId("redo").ariaDisabled = !canRedo();
  drawFigures();
  refresh();
}

function takeShortcut(event) {
  if (!(event.ctrlKey || event.metaKey) || pageNow() !== "calendar" || document.querySelector("dialog[open]")) return;
  const key = event.key.toLowerCase();
  const action = { s: save, y: redo, z: event.shiftKey ? redo : undo }[key];
  if (!action || (key !== "s" && event.target.matches("input[type=search]"))) return;
  event.preventDefault();
  action();
}

try {
  await loadShop();
} catch (failure) {
  Object.assign(byId("offline"), { textContent: failure.message, hidden: false });
  throw failure;
}
restoreDraft();
for (const [id, action] of Object.entries(BUTTONS)) byId(id).addEventListener("click", () => action());
news.addEventListener("shop", drawShop);
news.addEventListener("plan", drawPlan);
news.addEventListener("figures", drawFigures);
addEventListener("hashchange", turnPage);
addEventListener("keydown", takeShortcut);
drawShop();
drawPlan();
turnPage();
