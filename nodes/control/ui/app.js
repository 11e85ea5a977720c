// The frame of the dashboard: its menu, its warnings, and which page is shown.
import { adminPage } from "./admin.js";
import { get } from "./api.js";
import { checkUp, mattersOn, sentence } from "./doctor.js";
import { el, fill } from "./dom.js";
import { filesPage } from "./files.js";
import { settingsPage } from "./settings.js";
import { sharesPage } from "./shares.js";
import { transfersPage, verdictPage } from "./transfers.js";
import { agentsPage, peersPage } from "./trust.js";
import { notice, tag } from "./widgets.js";

const STATUS_MS = 3000;
const PAGES = {
  files: ["Files", filesPage],
  transfers: ["Transfers", transfersPage],
  shares: ["Shared folders", sharesPage],
  peers: ["Peers", peersPage],
  agents: ["Agents", agentsPage],
  settings: ["Settings", settingsPage],
  admin: ["Admin", adminPage],
  verdict: ["Verdict", verdictPage],
};
const $ = (selector) => document.querySelector(selector);
let status = { warnings: [] };
let checks = [];

function place() {
  const [given, argument] = location.hash.slice(1).split("/");
  const page = given === "search" ? "files" : given; // as older bookmarks have it
  return Object.hasOwn(PAGES, page) ? [page, argument && decodeURIComponent(argument)] : ["files"];
}

function drawFrame() {
  const [shown] = place();
  const pages = Object.keys(PAGES).filter(
    (page) => page !== "verdict" && (page !== "admin" || status.role === "admin"),
  );
  fill(
    $("nav"),
    pages.map((page) => el("a", { href: `#${page}`, "aria-current": page === shown && "page" }, PAGES[page][0])),
  );
  fill($("#network"), status.network);
  fill(
    $("#who"),
    status.name,
    " ",
    status.ready ? tag(status.role, "good") : status.role !== undefined && tag("not connected", "bad"),
  );
  const findings = checks.map(sentence);
  const general = status.warnings.filter((warning) => !findings.includes(warning));
  fill($("#warnings"), [...general, ...checks.filter(mattersOn(shown)).map(sentence)].map(notice));
}

function drawPage() {
  const [page, argument] = place();
  document.title = `${PAGES[page][0]} · Kith`;
  $("dialog")?.close();
  $("main").replaceChildren(...[PAGES[page][1](argument)].flat());
  ($("main [autofocus]") ?? $("main")).focus();
  drawFrame();
}

async function watchStatus() {
  status = await get("status").catch((error) => ({
    ...status,
    role: status.role ?? null,
    ready: false,
    warnings: [error.message],
  }));
  drawFrame();
  setTimeout(watchStatus, STATUS_MS);
}

async function watchChecks() {
  checks = await checkUp().catch(() => []);
  drawFrame();
  setTimeout(watchChecks, STATUS_MS);
}

addEventListener("hashchange", () => (/^#(token|pass)=/.test(location.hash) ? location.reload() : drawPage()));
drawPage();
watchStatus();
watchChecks();
