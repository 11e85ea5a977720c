// This node: its limits, its download folder, its role and its check-up.
import { prose } from "./advice.js";
import { get, post } from "./api.js";
import { button, form } from "./controls.js";
import { checkUp } from "./doctor.js";
import { el } from "./dom.js";
import { size } from "./format.js";
import { pickDownloadFolder } from "./picker.js";
import { card, field, live, row, table, tag, titled } from "./widgets.js";

const LIMITS = { download_limit: "Download limit", upload_limit: "Upload limit" };
const MIB = 2 ** 20;
const TONES = { ok: "good", warning: "fair", problem: "bad" };

export const settingsPage = () => [el("h1", {}, "Settings"), live(draw), live(findings)];

async function draw() {
  const [settings, { name, role, prospects }] = await Promise.all([get("settings"), get("status")]);
  const change = button("Change", "where downloads go", () => pickDownloadFolder(settings.downloads));
  return [
    card(
      "Speed",
      el(
        "div.columns",
        {},
        Object.keys(LIMITS).map((each) => limit(each, settings[each])),
      ),
    ),
    card("Downloads go to", row(el("span.here", {}, settings.downloads), change)),
    prospects &&
      card(
        `${name}'s role: ${role}`,
        el("p", {}, `You may ${prospects.allows.join("; ")}.`),
        prospects.missing && el("p", {}, prose(`To become ${prospects.next_role} takes ${prospects.missing}.`)),
        role === "newbie" && button("Ask to be admitted", name, apply, "primary"),
      ),
  ];
}

async function apply() {
  await post("members/apply");
  return "The admins have been asked.";
}

function limit(name, bytesPerSecond) {
  async function set({ amount }) {
    const now = await post("settings/set", { name, value: String(Math.round(MIB * amount)) });
    return `${LIMITS[name]}: ${now[name] ? `${size(now[name])}/s` : "none"}.`;
  }
  const value = bytesPerSecond ? Number((bytesPerSecond / MIB).toPrecision(4)) : "";
  const entry = { name: "amount", type: "number", min: 0, step: "any", placeholder: "No limit", value };
  return form("Set", set, field(`${LIMITS[name]}, in MiB a second`, entry));
}

async function findings() {
  const columns = {
    Check: (each) => each.name,
    State: (each) => tag(each.state, TONES[each.state]),
    Finding: (each) => titled(prose(each.detail), each.remedy && prose(each.remedy)),
  };
  const again = button("Check again", "this node", () => checkUp({ afresh: true }));
  return card("Check-up", table(columns, await checkUp().catch(() => checkUp({ afresh: true }))), row(again));
}
