// Everything on a page is built here, from text nodes. Nothing is ever parsed as HTML.
const SVG = new Set(["svg", "g", "path", "line", "circle", "rect", "text", "title"]);

export function el(name, attributes = {}, ...children) {
  const [tag, ...classes] = name.split(".");
  const node = SVG.has(tag) ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  node.classList.add(...classes.filter(Boolean));
  for (const [key, value] of Object.entries(attributes)) {
    if (key.startsWith("on")) node.addEventListener(key.slice(2), value);
    else if (value !== null && value !== false) node.setAttribute(key, value);
  }
  node.append(...children.flat(Infinity).filter((child) => child || child === 0));
  return node;
}

// Replaces a live part of the page, unless it is unchanged, and keeps the keyboard's place in it.
export function fill(parent, ...children) {
  const fresh = el("div", {}, children);
  const [was, is] = [[...parent.childNodes], [...fresh.childNodes]];
  if (was.length === is.length && was.every((node, index) => node.isEqualNode(is[index]))) return;
  const controls = () => [...parent.querySelectorAll("a, button")];
  const label = (node) => node.getAttribute("aria-label") ?? node.textContent;
  const place = controls().indexOf(document.activeElement);
  const focused = place < 0 ? null : label(document.activeElement);
  parent.replaceChildren(...is);
  if (focused !== null) (controls().find((node) => label(node) === focused) ?? controls()[place])?.focus();
}

export const prose = (text) => text.split("`").map((part, index) => (index % 2 ? el("code", {}, part) : part));
export const card = (title, ...children) => el("section.card", {}, title && el("h2", {}, title), children);
export const empty = (title, advice) => el("div.empty", {}, el("strong", {}, title), prose(advice));
export const problem = (error) => el("div.card.problem", { role: "alert" }, empty("That did not work", error.message));
export const tag = (text, tone = "") => el(`span.tag.${tone}`, {}, text);
export const row = (...children) => el("div.row", {}, children);
export const titled = (title, detail) => [el("div", {}, title), detail && el("div.soft", {}, detail)];
export const figures = (pairs) =>
  el("div.figures", {}, Object.entries(pairs).map(([name, value]) => el("div.card", {}, el("strong", {}, value), el("span", {}, name))));
export const field = (text, attributes) => el("label", {}, text, el("input", attributes));
export const tone = (score) => (score >= 0.7 ? "good" : score >= 0.45 ? "fair" : "bad");
export const percent = (share) => `${Math.round(100 * share)}%`;
export const fixed = (number) => (Math.abs(number) < 0.005 ? 0 : number).toFixed(2);

export function size(bytes) {
  const step = Math.min(4, Math.floor(Math.log2(Math.max(bytes, 1)) / 10));
  return `${(bytes / 1024 ** step).toFixed(step ? 1 : 0)} ${["B", "KiB", "MiB", "GiB", "TiB"][step]}`;
}

export function bar(share, text, shade = "") {
  const level = el("i");
  level.style.width = percent(Math.min(1, Math.max(0, share)));
  return el(`span.bar.${shade}`, {}, el("span", { "aria-hidden": "true" }, level), text);
}

export const score = (value) => bar(value, fixed(value), tone(value));

export function table(columns, items) {
  const entries = Object.entries(columns);
  const cells = (item) => entries.map(([name, cell]) => el("td", { "data-label": name }, cell(item)));
  return el("table", {},
    el("thead", {}, el("tr", {}, entries.map(([name]) => (name ? el("th", { scope: "col" }, name) : el("th", { "aria-label": "Actions" }))))),
    el("tbody", {}, items.map((item) => el("tr", {}, cells(item)))));
}

let fading;
export function toast(text) {
  const box = document.getElementById("toast");
  box.replaceChildren(...prose(text));
  clearTimeout(fading);
  fading = setTimeout(() => box.replaceChildren(), 4000 + 40 * text.length);
}

// Runs what a control does, once at a time. Whatever it returns, or throws, is shown.
async function act(control, action) {
  if (control.hasAttribute("aria-busy")) return;
  control.setAttribute("aria-busy", "true");
  try {
    const said = await action();
    if (typeof said === "string") toast(said);
  } catch (error) {
    toast(error.message);
  }
  control.removeAttribute("aria-busy");
  dispatchEvent(new Event("changed"));
}

export const button = (text, about, action, style = "") =>
  el(`button.${style}`, { type: "button", "aria-label": `${text}: ${about}`, onclick: (event) => act(event.currentTarget, action) }, text);

export function form(verb, action, ...fields) {
  const submit = el("button.primary", {}, verb);
  const onsubmit = (event) => {
    event.preventDefault();
    act(submit, () => action(Object.fromEntries(new FormData(event.target))));
  };
  return el("form", { onsubmit }, fields, submit);
}

// A part of the page that draws itself now, again and again, and after any action, for as long as it is shown.
export function live(draw, everyMs = 3000) {
  const part = el("div.stack", {}, el("div.empty", {}, "Loading…"));
  let timer, latest = 0;
  async function again() {
    clearTimeout(timer);
    const turn = ++latest;
    const content = await draw().catch(problem);
    if (turn !== latest) return;
    if (!part.isConnected) return removeEventListener("changed", again);
    fill(part, content);
    timer = setTimeout(again, everyMs);
  }
  addEventListener("changed", again);
  again();
  return part;
}
