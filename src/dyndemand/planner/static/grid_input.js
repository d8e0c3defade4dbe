// Working the calendar by mouse, by touch and by keyboard.
import { el, toast } from "./dom.js";
import { edit } from "./editor.js";
import { bar, grid, lines, moveCursor, rowAt } from "./grid.js";
import { newRow, place, remove, togglePin } from "./plan.js";
import { dayOf, keyOf, shifted, shop, spanOf } from "./shop.js";

const ARROWS = { ArrowLeft: [0, -1], ArrowRight: [0, 1], ArrowUp: [-1, 0], ArrowDown: [1, 0] };
const PAGE = 10; // lines

const lineOf = (element) => lines[element?.closest("[data-line]")?.dataset.line];
const idsOf = (line) => ({ category: line.product.category, product: line.product.product });

function weekAt(line, x) {
  const box = line.track.getBoundingClientRect();
  return Math.max(0, Math.min(shop.weeks - 1, Math.floor(((x - box.left) / box.width) * shop.weeks)));
}

function weeksOf(line, one, other) {
  const [start, end] = [shop.periods[Math.min(one, other)].start, shop.periods[Math.max(one, other)].end];
  return newRow({ ...idsOf(line), start, end });
}

// A row moves no further out of the calendar than it is. On another product, it keeps its depth.
function moved(row, line, weeks, from) {
  const [first, last] = spanOf(row);
  const room = shop.weeks - (row.end === null ? first + 1 : last);
  weeks = Math.max(Math.min(0, Math.ceil(-first)), Math.min(weeks, Math.max(0, Math.floor(room))));
  const found = { ...row, ...idsOf(line), start: shifted(row.start, weeks), end: shifted(row.end, weeks) };
  if (line === from || row.price === null || !from.product.price) return found;
  return { ...found, price: null, price_factor: +(row.price / from.product.price).toFixed(4) };
}

function stretched(row, weeks) {
  const [first, last] = spanOf(row);
  const end = shifted(row.end, Math.max(Math.floor(first - last) + 1, Math.min(weeks, Math.max(0, Math.floor(shop.weeks - last)))));
  return { ...row, end };
}

function tryToPlace(row, old) {
  if (keyOf(row) === keyOf(old) && row.start === old.start && dayOf(row.end) === dayOf(old.end)) return false;
  try {
    place(row, old);
    return true;
  } catch (clash) {
    toast(clash.message);
    return false;
  }
}

// A finger scrolls the calendar, so only a mouse or a pen drags. Both can tap.
let drag = null;
let wasDragged = false;

grid.addEventListener("pointerdown", (event) => {
  const line = lineOf(event.target.closest(".track"));
  wasDragged = false;
  if (!line || event.button !== 0 || event.pointerType === "touch") return;
  const row = event.target.closest(".bar")?.row;
  drag = { line, row, week: weekAt(line, event.clientX), isEdge: event.target.matches(".handle"), ghost: el("div") };
});

addEventListener("pointermove", (event) => {
  if (!drag) return;
  const { row, isEdge } = drag;
  const line = (row && !isEdge && (lineOf(document.elementFromPoint(event.clientX, event.clientY)) ?? drag.to?.line)) || drag.line;
  const week = weekAt(line, event.clientX);
  if (!drag.to && line === drag.line && week === drag.week) return;
  let result = weeksOf(line, drag.week, week);
  if (row) result = isEdge ? stretched(row, week - drag.week) : moved(row, line, week - drag.week, drag.line);
  drag.to = { line, week, result };
  drag.ghost.remove();
  drag.ghost = line.track.appendChild(bar(result));
  drag.ghost.classList.add("ghost");
});

function endDrag() {
  const ended = drag;
  ended?.ghost.remove();
  wasDragged ||= Boolean(ended?.to);
  drag = null;
  return ended;
}

addEventListener("pointercancel", endDrag);
addEventListener("pointerup", () => {
  const { row, to } = endDrag() ?? {};
  if (!to) return;
  moveCursor(to.line, to.week);
  if (row) tryToPlace(to.result, row);
  else edit(to.result);
});

grid.addEventListener("click", (event) => {
  const line = lineOf(event.target.closest(".track"));
  if (!line || wasDragged) return;
  const isCell = event.target.matches(".cell");
  const week = isCell ? line.cells.indexOf(event.target) : weekAt(line, event.clientX);
  const row = isCell ? rowAt(line, week) : event.target.closest(".bar")?.row;
  moveCursor(line, week);
  edit(row ?? weeksOf(line, week, week), row);
});

grid.addEventListener("keydown", (event) => {
  const line = lineOf(event.target);
  if (!line || event.ctrlKey || event.metaKey || event.altKey) return;
  const [number, week] = [lines.indexOf(line), line.cells.indexOf(event.target)];
  const lineAt = (down) => lines[Math.max(0, Math.min(lines.length - 1, number + down))];
  const [row, key] = [rowAt(line, week), event.key];
  if (key in ARROWS) {
    const [down, right] = ARROWS[key];
    const to = lineAt(down);
    if (event.shiftKey && row && !tryToPlace(moved(row, to, right, line), row)) return event.preventDefault();
    moveCursor(lines.find((each) => each.product === to.product), week + right);
  } else if (key === "Home" || key === "End") moveCursor(line, key === "Home" ? 0 : shop.weeks);
  else if (key === "PageUp" || key === "PageDown") moveCursor(lineAt(key === "PageUp" ? -PAGE : PAGE), week);
  else if (key === "Enter" || key === " ") edit(row ?? weeksOf(line, week, week), row);
  else if (key === "Escape") endDrag();
  else if (row && (key === "Delete" || key === "Backspace")) remove(row);
  else if (row && key.toLowerCase() === "p") togglePin(row);
  else if (row && row.end !== null && "+=-".includes(key)) tryToPlace(stretched(row, key === "-" ? -1 : 1), row);
  else return;
  event.preventDefault();
});
