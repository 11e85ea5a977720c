// The parts that pages are made of, and that only show.
import { prose } from "./advice.js";
import { el, fill } from "./dom.js";
import { fixed, percent } from "./format.js";

export const card = (title, ...children) => el("section.card", {}, title && el("h2", {}, title), children);
export const empty = (title, advice) => el("div.empty", {}, el("strong", {}, title), prose(advice));
export const notice = (text) => el("p.notice", {}, prose(text));
export const tag = (text, tone = "") => el(`span.tag.${tone}`, {}, text);
export const row = (...children) => el("div.row", {}, children);
export const titled = (title, detail) => [el("div", {}, title), detail && el("div.soft", {}, detail)];
export const field = (text, attributes) => el("label", {}, text, el("input", attributes));
export const checkbox = (text, name, checked) =>
  el("label.check", {}, el("input", { type: "checkbox", name, checked }), text);
export const member = (id, name) => el("a", { href: `#peers/${id}` }, name);
export const tone = (score) => (score >= 0.7 ? "good" : score >= 0.45 ? "fair" : "bad");
export const score = (value) => bar(value, fixed(value), tone(value));
const problem = (error) => el("div.card.problem", { role: "alert" }, empty("That did not work", error.message));

export function figures(pairs) {
  const figure = ([name, value]) => el("div.card", {}, el("strong", {}, value), el("span", {}, name));
  return el("div.figures", {}, Object.entries(pairs).map(figure));
}

export function bar(share, text, shade = "") {
  const level = el("i", { style: `width: ${percent(Math.min(1, Math.max(0, share)))}` });
  return el(`span.bar.${shade}`, {}, el("span", { "aria-hidden": "true" }, level), text);
}

// `columns` maps each heading to what gives an item's cell. The one without a heading holds the buttons.
export function table(columns, items) {
  const entries = Object.entries(columns);
  const heading = ([name]) => el("th", { scope: "col" }, name || el("span.unseen", {}, "Actions"));
  const cells = (item) => entries.map(([name, cell]) => el("td", { "data-label": name }, cell(item)));
  const line = (item) => el("tr", { "data-key": item.key ?? item.id ?? item.path }, cells(item));
  return el("table", {}, el("thead", {}, el("tr", {}, entries.map(heading))), el("tbody", {}, items.map(line)));
}

export const redraw = () => dispatchEvent(new Event("changed"));

// A part of the page that draws itself now, again and again, and after any action, for as long as it is shown.
export function live(draw, everyMs = 3000) {
  const part = el("div.stack", {}, el("div.empty", {}, "Loading…"));
  let timer;
  let latest = 0;
  async function again() {
    clearTimeout(timer);
    if (latest && !part.isConnected) return removeEventListener("changed", again);
    const turn = ++latest;
    const content = await draw().catch(problem);
    if (turn !== latest) return;
    fill(part, content);
    timer = setTimeout(again, everyMs);
  }
  addEventListener("changed", again);
  again();
  return part;
}
