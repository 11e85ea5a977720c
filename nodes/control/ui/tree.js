// Members' files as one table of folding rows.
//
// A source says what a folder holds: `source.look(peer, path)` gives its `folders` and `files`, and may give
// `loading`, `error`, or `more` with the count `left`. `source.opensAtFirst` and `source.fetchFile` do as named.
import { post } from "./api.js";
import { button } from "./controls.js";
import { el } from "./dom.js";
import { fixed, listed, plural, size, when } from "./format.js";
import { member, redraw, row, table, tag, titled, tone } from "./widgets.js";

export function tree(source, members, { me, copies }) {
  const lines = [];

  function add(peer, entry, depth) {
    const key = `${peer.id}/${entry.path}`;
    const isOpen = source.unfolded.get(key) ?? source.opensAtFirst(peer, entry);
    const holds = isOpen ? source.look(peer, entry.path) : {};
    const toggle = () => source.unfolded.set(key, !isOpen);
    lines.push(folderLine(peer, entry, { key, depth, isOpen, toggle, holds }));
    for (const folder of holds.folders ?? []) add(peer, folder, depth + 1);
    for (const file of holds.files ?? []) lines.push(fileLine(peer, file, depth + 1));
    if (isOpen) lines.push(...lastLines(holds, entry.name, { key: `${key}//`, depth: depth + 1 }));
  }

  function folderLine(peer, folder, { key, depth, isOpen, toggle, holds }) {
    function onclick() {
      toggle();
      redraw();
    }
    const name = el("button.fold", { type: "button", "aria-expanded": String(isOpen), onclick }, folder.name);
    if (!folder.path) return { key, depth, name, ...memberCells(peer, holds) };
    const amount = folder.matches
      ? `${plural(folder.matches, "file")} found`
      : titled(size(folder.size), plural(folder.files, "file"));
    return { key, depth, name, amount, entry: folder, actions: peer.id !== me && folderButton(peer, folder, copies) };
  }

  function fileLine(peer, file, depth) {
    const others = file.providers.filter(({ id }) => id !== peer.id).map(({ name }) => name);
    const fetchFile = () => started(source.fetchFile(peer, file));
    return {
      key: `${peer.id}/${file.path}/${file.id}`,
      depth,
      name: el(
        "div.file",
        {},
        file.name,
        remark("Also from", others),
        remark("Found bad by", file.complainers.map(weighed)),
      ),
      amount: file.service ? tag("service") : size(file.size),
      entry: file,
      opinion: opinion(file),
      actions: !file.service && peer.id !== me && button("Get", file.name, fetchFile),
    };
  }

  for (const peer of members) add(peer, { name: peer.id === me ? `${peer.name} (you)` : peer.name, path: "" }, 0);
  return el(
    "div.tree",
    {},
    table(
      {
        Name: (line) => el(`div.indented.${line.depth ? "" : "top"}`, { style: `--depth: ${line.depth}` }, line.name),
        Size: (line) => line.amount,
        Changed: (line) => when(line.entry?.date),
        Author: (line) => line.entry?.author && member(line.entry.author, line.entry.author_name),
        Trust: (line) => line.opinion,
        "": (line) => line.actions && row(line.actions),
      },
      lines,
    ),
  );
}

function memberCells(peer, holds) {
  const standing = peer.avoided ? tag("avoided", "bad") : tag(`score ${fixed(peer.score)}`, tone(peer.score));
  return {
    amount: holds.total_files > 0 && titled(size(holds.total_size), plural(holds.total_files, "file")),
    opinion: el("a", { href: `#peers/${peer.id}`, title: `Why ${peer.name} stands so` }, standing),
  };
}

function lastLines({ folders, files, loading, error, more, left }, about, place) {
  if (more) return [{ ...place, name: button(`Show more (${left.toLocaleString()} left)`, about, more) }];
  if (folders?.length || files?.length) return [];
  return [{ ...place, name: el("span.soft", {}, error ?? (loading ? "Loading…" : "Nothing is on offer.")) }];
}

function folderButton(peer, folder, copies) {
  const copy = copies.find((each) => each.provider === peer.id && each.origin === folder.path);
  const fetchFolder = () => started(post("get", { what: `/${folder.path}/`, provider: peer.id, to: copy?.folder }));
  return button(copy ? "Update" : "Get", `${folder.name}/`, fetchFolder, "primary");
}

async function started(request) {
  await request;
  return "It is on its way; see `kith transfers`.";
}

function opinion({ complainers, suspect, condemned }) {
  if (!complainers.length) return el("span.soft", {}, "No complaint");
  return condemned ? tag("condemned", "bad") : suspect ? tag("suspect", "fair") : tag("little weight");
}

const weighed = ({ name, weight }) => `${name} (${fixed(weight)})`;
const remark = (start, names) => names.length > 0 && el("div.soft", {}, `${start} ${listed(names)}`);
