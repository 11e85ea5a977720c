// The folders that this node shares.
import { prose } from "./advice.js";
import { get, post } from "./api.js";
import { ask, button } from "./controls.js";
import { el } from "./dom.js";
import { plural, size } from "./format.js";
import { pickFolder } from "./picker.js";
import { bar, card, checkbox, empty, live, row, table, tag, titled } from "./widgets.js";

const SKIPPED_SHOWN = 200;

export function sharesPage() {
  async function add() {
    const path = await pickFolder("Which folder do you want to share?", "Choose this folder");
    return (
      path &&
      share((await get("shares")).find((each) => each.path === path) ?? { path, ignore: [], include: [] }, "Share")
    );
  }
  return [
    row(el("h1", {}, "Shared folders"), button("Share a folder", "choose one", add, "primary")),
    live(draw, 1000),
  ];
}

async function share({ path, ignore, include, gitignore }, verb) {
  const lines = (text, name, patterns, placeholder) =>
    el("label", {}, text, el("textarea", { name, rows: 2, placeholder }, patterns.join("\n")));
  const given = await ask(
    `Share ${path}`,
    [
      el("p", {}, "Every member can read all that is in it, hidden files too. Likely secrets are held back."),
      lines("Leave out: one pattern on each line", "ignore", ignore, "*.tmp"),
      lines("Likely secrets to share all the same; * for all", "include", include, "test-keys/"),
      checkbox("Leave out .git, and what .gitignore files name", "gitignore", gitignore),
    ],
    { [verb]: "primary" },
  );
  if (!given) return null;
  const patterns = (text) => text.split(/\r?\n/).filter((line) => line.trim());
  const terms = { ignore: patterns(given.ignore), include: patterns(given.include), gitignore: "gitignore" in given };
  const { files, repositories } = await post("share", { path, ...terms });
  const history = repositories.length ? ` ${repositories[0]} is among them, with all its history.` : "";
  return `Sharing ${plural(files, "file")}.${history}`;
}

async function draw() {
  const shares = (await Promise.all([get("shares"), get("onward")])).flat();
  if (!shares.length) return card("", empty("You share nothing yet", "Giving raises the service that you get."));
  const actions = (each) =>
    row(
      each.state !== "onward" && button("Options", each.name, () => share(each, "Save")),
      button("Stop sharing", each.name, () => post("unshare", { path: each.path }), "danger"),
    );
  return [
    card(
      "",
      table(
        {
          Folder: (each) => titled(each.name, each.path),
          Holds: (each) => `${plural(each.files, "file")}, ${size(each.size)}`,
          State: state,
          "": actions,
        },
        shares,
      ),
    ),
    shares.filter((each) => each.skipped.length).map(skipped),
  ];
}

function state({ state, hashed_bytes, bytes_to_hash }) {
  if (state === "missing") return titled(tag("missing", "bad"), "Plug its drive in, or stop sharing it");
  if (state === "onward") return titled(tag("onward", "good"), "A download that you pass on");
  return state === "scanning" ? bar(hashed_bytes / (bytes_to_hash || 1), "hashing") : tag("shared", "good");
}

function skipped({ name, skipped }) {
  const columns = { File: (each) => each.path, Because: (each) => prose(each.cause) };
  return card(`Not shared from ${name}`, table(columns, skipped.slice(0, SKIPPED_SHOWN)));
}
