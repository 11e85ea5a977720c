// The first page: every member's files, or those that match a search.
import { get, post } from "./api.js";
import { button, form } from "./controls.js";
import { el } from "./dom.js";
import { plural } from "./format.js";
import { pickDownloadFolder } from "./picker.js";
import { tree } from "./tree.js";
import { card, empty, field, live, notice, redraw, row } from "./widgets.js";

const FRESH_MS = 10_000; // for so long, an answer from the network is not asked for again
const MEMBERS_OPEN = 5; // at first
const MEMBERS_SHOWN = 100; // at a time, like the next
const FILES_SHOWN = 200;
const FEW_MATCHES = 25; // a folder with no more is unfolded

export function filesPage(words = "") {
  function search(entered) {
    location.hash = `files/${encodeURIComponent(entered.words.trim())}`;
  }
  const box = field("Search every member's files", { name: "words", type: "search", value: words, autofocus: "" });
  const content = words ? results(words) : everything();
  async function draw() {
    const [{ id }, copies, { downloads }] = await Promise.all([get("status"), get("copies"), get("settings")]);
    const change = button("Change", "where downloads go", () => pickDownloadFolder(downloads));
    return [await content({ me: id, copies }), row(el("span.soft", {}, `Downloads go to ${downloads}`), change)];
  }
  return [el("h1", {}, "Files"), form("Search", search, box), live(draw)];
}

function remembered(ask) {
  let answer;
  let until = 0;
  return async () => {
    if (Date.now() > until) [answer, until] = [await ask(), Date.now() + FRESH_MS];
    return answer;
  };
}

function everything() {
  const peers = remembered(() => get("peers"));
  const branches = new Map();
  let firstMembers;
  let shown = MEMBERS_SHOWN;
  const source = {
    unfolded: new Map(),
    opensAtFirst: (peer, { path }) => !path && firstMembers.has(peer.id),
    fetchFile: (peer, file) => post("get", { what: `/${file.path}`, provider: peer.id }),
    look(peer, folder) {
      const key = `${peer.id}/${folder}`;
      if (!branches.has(key)) branches.set(key, branch(peer.id, folder));
      return branches.get(key)();
    },
  };
  return async (node) => {
    const others = (await peers()).filter((each) => each.id !== node.me);
    const online = others.filter((each) => each.online !== false);
    if (!firstMembers?.size) firstMembers = new Set(online.slice(0, MEMBERS_OPEN).map(({ id }) => id));
    const own = (await peers()).filter((each) => each.id === node.me);
    const away = others.length - online.length;
    return card(
      "",
      !online.length && empty("Nobody else is online", "Members' files appear here while their machines are on."),
      tree(source, [...online.slice(0, shown), ...own], node),
      online.length > shown && button("Show more", "members", () => (shown += MEMBERS_SHOWN)),
      away > 0 && el("p.soft", {}, `Not online: ${plural(away, "member")}.`),
    );
  };
}

// Gives what is known of a folder at once, and asks in the background. So a slow member holds up no other.
function branch(peer, folder) {
  let known = { loading: true };
  let pages = 1;
  let asking = Promise.resolve();
  let until = 0;

  async function load() {
    until = Infinity;
    try {
      const all = [await get("tree", { peer, folder })];
      while (all.length < pages && all.at(-1).next)
        all.push(await get("tree", { peer, folder, start: all.at(-1).next }));
      const last = all.at(-1);
      const rest = last.next && { more, left: last.entries - last.next };
      known = {
        ...last,
        ...rest,
        folders: all.flatMap((page) => page.folders),
        files: all.flatMap((page) => page.files),
      };
    } catch (error) {
      known = { error: error.message };
    }
    until = Date.now() + FRESH_MS;
    redraw();
  }

  function more() {
    pages += 1;
    asking = asking.then(load);
    return asking;
  }

  return () => {
    if (Date.now() > until) asking = load();
    return known;
  };
}

function results(words) {
  const [matches, peers] = [remembered(() => get("search", { words })), remembered(() => get("peers"))];
  const shown = new Map();
  let folders;
  const source = {
    unfolded: new Map(),
    opensAtFirst: (_, folder) => !folder.path || folder.matches <= FEW_MATCHES || folder.isAlone,
    fetchFile: (_, file) => post("get", { what: file.id }),
    look(peer, path) {
      const key = `${peer.id}/${path}`;
      const folder = folders.get(key);
      const count = shown.get(key) ?? FILES_SHOWN;
      const left = folder.files.length - count;
      const more = left > 0 && (() => shown.set(key, count + FILES_SHOWN));
      return { folders: folder.folders, files: folder.files.slice(0, count), more, left };
    },
  };
  return async (node) => {
    const [{ files, warnings }, everyone] = await Promise.all([matches(), peers()]);
    folders = byFolder(files);
    const providers = new Map(files.map(({ providers: [best] }) => [best.id, best]));
    const members = [...providers.values()].map((each) => everyone.find(({ id }) => id === each.id) ?? each);
    const nothing = empty("Nothing matches", "Try fewer words. Only members who are online are searched.");
    return card(
      files.length > 0 && `${plural(files.length, "result")}, the most trusted first`,
      warnings.map(notice),
      files.length ? tree(source, members, node) : nothing,
      el("p", {}, el("a", { href: "#files" }, "Back to all files")),
    );
  };
}

// Each file goes under its most trusted provider. The folders are keyed by that member and their path.
function byFolder(files) {
  const folders = new Map();
  for (const file of files) {
    const names = file.path.split("/").slice(0, -1);
    let folder;
    for (let depth = 0; depth <= names.length; depth++) {
      const path = names.slice(0, depth).join("/");
      const key = `${file.providers[0].id}/${path}`;
      if (!folders.has(key)) {
        folders.set(key, { name: names[depth - 1], path, matches: 0, folders: [], files: [] });
        folder?.folders.push(folders.get(key));
      }
      folder = folders.get(key);
      folder.matches += 1;
    }
    folder.files.push(file);
  }
  for (const { folders: inner } of folders.values()) {
    if (inner.length === 1) inner[0].isAlone = inner[0].files.length <= FEW_MATCHES;
  }
  return folders;
}
