// Everything on a page is built here, from text nodes. Nothing is ever parsed as HTML.
const SVG = new Set(["svg", "g", "path", "line", "circle", "rect", "text", "title"]);
const EVENTS = ["onclick", "onsubmit"];
const SET_BY_USE = new Set(["aria-busy", "open"]); // attributes that a redrawing leaves as they are

// `name` is a tag with any classes, as in "div.card". Children may be nested lists; false and null are left out.
export function el(name, attributes = {}, ...children) {
  const [tag, ...classes] = name.split(".");
  const node = SVG.has(tag) ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  node.classList.add(...classes.filter(Boolean));
  for (const [key, value] of Object.entries(attributes)) {
    if (EVENTS.includes(key)) node[key] = value;
    else if (key === "style") node.style.cssText = value;
    else if (value !== null && value !== undefined && value !== false) node.setAttribute(key, value);
  }
  node.append(...children.flat(Infinity).filter((child) => child || child === 0));
  return node;
}

// Makes a part of the page show these children, changing only what differs. So a click, a selection and the
// keyboard's place outlast it. A child with a `data-key` stays the same node wherever it moves in its list.
export function fill(parent, ...children) {
  const focused = parent.contains(document.activeElement) ? document.activeElement : null;
  const cell = focused?.closest("td");
  matchChildren(parent, el("div", {}, children));
  if (!focused || focused === document.activeElement) return;
  const heir = focused.isConnected ? focused : cell?.isConnected && cell.querySelector("button, a");
  (heir || parent.closest("main"))?.focus({ preventScroll: true });
}

function matchChildren(node, wanted) {
  const identity = (child) => `${child.nodeName} ${child.dataset?.key ?? ""}`;
  const spare = new Map([...node.childNodes].map((child) => [identity(child), []]));
  for (const child of node.childNodes) spare.get(identity(child)).push(child);
  const pairs = [...wanted.childNodes].map((fresh) => [spare.get(identity(fresh))?.shift(), fresh]);
  for (const unused of [...spare.values()].flat()) unused.remove();
  let next = node.firstChild;
  for (const [old, fresh] of pairs) {
    if (old) match(old, fresh);
    if (old && old === next) next = next.nextSibling;
    else node.insertBefore(old ?? fresh, next);
  }
}

function match(node, wanted) {
  if (node.nodeType === Node.TEXT_NODE) {
    if (node.data !== wanted.data) node.data = wanted.data;
    return;
  }
  for (const name of new Set([...node.getAttributeNames(), ...wanted.getAttributeNames()])) {
    const value = wanted.getAttribute(name);
    if (SET_BY_USE.has(name) || value === node.getAttribute(name)) continue;
    if (name === "style") node.style.cssText = wanted.style.cssText;
    else if (value === null) node.removeAttribute(name);
    else node.setAttribute(name, value);
  }
  for (const event of EVENTS) node[event] = wanted[event];
  matchChildren(node, wanted);
}
