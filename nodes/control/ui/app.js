import { adminPage } from "./admin.js";
import { get } from "./api.js";
import { el, fill, prose, tag } from "./dom.js";
import { searchPage, sharesPage, transfersPage } from "./files.js";
import { agentsPage, peersPage } from "./trust.js";

const STATUS_MS = 3000;
const PAGES = {
  search: ["Search", searchPage],
  transfers: ["Transfers", transfersPage],
  shares: ["Shared folders", sharesPage],
  peers: ["Peers", peersPage],
  agents: ["Agents", agentsPage],
  admin: ["Admin", adminPage],
};
const $ = (selector) => document.querySelector(selector);
let role = null;

function place() {
  const [page, argument] = location.hash.slice(1).split("/");
  return Object.hasOwn(PAGES, page) ? [page, argument && decodeURIComponent(argument)] : ["search"];
}

function drawMenu() {
  const pages = Object.entries(PAGES).filter(([page]) => page !== "admin" || role === "admin");
  fill($("nav"), pages.map(([page, [title]]) => el("a", { href: `#${page}`, "aria-current": page === place()[0] && "page" }, title)));
}

function drawPage() {
  const [page, argument] = place();
  document.title = `${PAGES[page][0]} · Kith`;
  $("main").replaceChildren(...[PAGES[page][1](argument)].flat());
  ($("main [autofocus]") ?? $("main")).focus();
  drawMenu();
}

async function drawStatus() {
  let warnings;
  try {
    const status = await get("status");
    ({ role, warnings } = status);
    fill($("#network"), status.network);
    fill($("#who"), `${status.name} `, tag(status.ready ? role : "not connected", status.ready ? "good" : "bad"));
    drawMenu();
  } catch (error) {
    warnings = [error.message];
    fill($("#who"), tag("not connected", "bad"));
  }
  fill($("#warnings"), warnings.map((warning) => el("p.notice", {}, prose(warning))));
  setTimeout(drawStatus, STATUS_MS);
}

addEventListener("hashchange", () => (location.hash.startsWith("#token=") ? location.reload() : drawPage()));
drawPage();
drawStatus();
