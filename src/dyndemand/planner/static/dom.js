// Building the page. Text only ever enters it as text nodes, so users' text stays text.
const DRAWN = new Set(["svg", "path", "rect", "text", "title"]);
const PROPERTIES = new Set(["value", "checked", "selected"]);

export const byId = (id) => document.getElementById(id);

const present = (children) =>
  children.flat(Infinity).filter((child) => child !== null && child !== undefined && child !== false && child !== "");

// el("button.primary", { onclick }, "Save"). Attributes are optional, and children may be lists.
export function el(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const made = DRAWN.has(tag) ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  const attributes = children[0]?.constructor === Object ? children.shift() : {};
  made.classList.add(...classes.filter(Boolean));
  made.append(...present(children));
  for (const [name, value] of Object.entries(attributes)) {
    if (value === null || value === undefined || value === false) continue;
    if (name.startsWith("on")) made.addEventListener(name.slice(2), value);
    else if (name.startsWith("--")) made.style.setProperty(name, value);
    else if (PROPERTIES.has(name)) made[name] = value;
    else made.setAttribute(name, value === true ? "" : value);
  }
  return made;
}

// New content for a box. The keyboard stays on the control with the same `data-key`.
export function fill(box, ...children) {
  const key = box.contains(document.activeElement) ? document.activeElement.dataset.key : undefined;
  box.replaceChildren(...present(children));
  if (key !== undefined) box.querySelector(`[data-key="${CSS.escape(key)}"]`)?.focus({ preventScroll: true });
}

export const button = (text, onclick, attributes = {}) => el("button", { type: "button", onclick, ...attributes }, text);
export const field = (label, control, hint) => el("label", label, control, hint && el("small", hint));
export const check = (label, box) => el("label.check", box, label);
export const options = (pairs) => pairs.map(([value, text]) => el("option", { value }, text));
export const numberInput = (attributes) => el("input", { type: "number", step: "any", inputmode: "decimal", ...attributes });
export const numberIn = (input) => (input.value === "" ? null : input.valueAsNumber);

// On a phone each row becomes a card, in which a cell carries its column's heading.
export function table(headings, rows) {
  const texts = headings.map((heading) => heading.textContent ?? heading);
  for (const row of rows) {
    [...row.cells].forEach((cell, n) => n && texts[n] && (cell.dataset.label = texts[n]));
  }
  const head = el("tr", headings.map((heading) => (heading.tagName === "TH" ? heading : el(heading ? "th" : "td", heading))));
  return el("table", el("thead", head), el("tbody", rows));
}

let toastTimer;

export function toast(text) {
  fill(byId("toast"), el("p", text));
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => fill(byId("toast")), 3000 + 40 * text.length);
}

// A form in a dialog. It closes once `submit` has returned, unless that returns false or throws.
export function dialog({ title, about, content, action, submit, extra, cancel = "Cancel", wide }) {
  const error = el("p.error", { role: "alert", hidden: true });
  const main = action && el("button.primary", action);
  const opener = document.activeElement;
  const form = el(
    "form",
    { onsubmit: (event) => (event.preventDefault(), attempt(submit)) },
    el("header", el("h2", title), about && el("p.quiet", about)),
    el("div.content", content),
    el("footer", error, el("div.extra", extra), button(cancel, () => box.close()), main),
  );
  const box = el(wide ? "dialog.wide" : "dialog", { "aria-label": title }, form);
  let isBusy = false;

  async function attempt(work) {
    if (isBusy || !work) return;
    [isBusy, error.hidden] = [true, true];
    try {
      if ((await work()) !== false) box.close();
    } catch (failure) {
      [error.textContent, error.hidden] = [failure.message, false];
    } finally {
      isBusy = false;
    }
  }

  box.addEventListener("close", () => {
    box.remove();
    const key = opener?.dataset.key;
    if (key && !opener.isConnected) document.querySelector(`[data-key="${CSS.escape(key)}"]`)?.focus();
  });
  document.body.append(box);
  box.showModal();
  return Object.assign(box, { attempt });
}

export function confirmed(title, text, action) {
  return new Promise((resolve) => {
    const box = dialog({ title, content: el("p", text), action, submit: () => resolve(true) });
    box.addEventListener("close", () => resolve(false));
  });
}

// For a button outside any dialog, whose failure would otherwise go unseen.
export const reporting = (work) => async (...given) => {
  try {
    await work(...given);
  } catch (failure) {
    dialog({ title: "That did not work", content: el("p", { role: "alert" }, failure.message), cancel: "Close" });
  }
};
