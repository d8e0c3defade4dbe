// Asking the server, and following its long work.
import { button, el, fill } from "./dom.js";

const POLL_MS = 300;

export class Unreachable extends Error {}

export const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

// A refusal is thrown with the server's sentence, its `status`, and whatever else it said.
export async function request(method, path, body) {
  const isJson = body !== undefined && !(body instanceof Blob);
  const headers = { "Content-Type": isJson ? "application/json" : "application/octet-stream" };
  let response;
  try {
    response = await fetch(`/api/${path}`, { method, headers, body: isJson ? JSON.stringify(body) : body });
  } catch {
    throw new Unreachable("The planner does not answer. Ask whoever runs it to start it again.");
  }
  if (response.ok) return response;
  const refusal = await response.json().catch(() => ({ error: `The planner refused that (${response.status}).` }));
  throw Object.assign(new Error(refusal.error), refusal, { status: response.status });
}

export const ask = async (method, path, body) => (await request(method, path, body)).json();
export const query = (path, values) => `${path}?${new URLSearchParams(values)}`;

// Shows long work in `box` until it ends, and returns { result }. If the user stops it or
// `signal` is aborted, it returns null at once.
export async function follow(box, title, path, body, signal) {
  let isStopped = false;
  const [bar, text, began] = [el("progress", { max: 1, "aria-label": title }), el("span.quiet"), Date.now()];
  const stop = button("Stop", () => (isStopped = true));
  const hadFocus = box.closest("dialog")?.open;
  fill(box, el("div.working", el("strong", title), bar, text, stop));
  if (hadFocus) stop.focus();
  try {
    const { job } = await ask("POST", path, body);
    for (let wait = 30; !isStopped && !signal?.aborted; wait = Math.min(2 * wait, POLL_MS)) {
      const report = await ask("GET", `jobs/${job}`);
      if (isStopped || signal?.aborted) break;
      if (report.state === "done") return { result: report.result };
      if (report.state === "failed") throw new Error(report.text);
      if (report.state === "stopped") return null;
      if (report.share !== null) bar.value = report.share;
      text.textContent = `${report.text || "Starting"} · ${Math.round((Date.now() - began) / 1000)} s`;
      await pause(wait);
    }
    await ask("DELETE", `jobs/${job}`);
    return null;
  } finally {
    fill(box);
  }
}

// A page whose content takes long work. `draw` gets the result.
export async function load(page, title, path, draw) {
  const card = el("section.card");
  const again = button("Try again", () => load(page, title, path, draw));
  fill(page, card);
  try {
    const done = await follow(card, title, path, {});
    if (done) fill(page, draw(done.result));
    else fill(card, el("div.empty", el("p", "You stopped this."), again));
  } catch (failure) {
    fill(card, el("div.empty", el("p", { role: "alert" }, failure.message), again));
  }
}
