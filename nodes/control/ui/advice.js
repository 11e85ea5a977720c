// The daemon words its advice for a terminal. Here each command becomes a link to the control that does the same.
import { el } from "./dom.js";

const unquoted = (word) => encodeURIComponent(word.replace(/^'(.*)'$/, "$1").replaceAll(`'"'"'`, "'"));
const CONTROLS = [
  [/^kith why (.+)/, "its record", (name) => `peers/${unquoted(name)}`],
  [/^kith pardon (.+)/, "Pardon", (name) => `peers/${unquoted(name)}`],
  [/^kith rate (\w+) good/, "rating it Good", (id) => `verdict/${id}`],
  [/^kith rate (\w+) bad/, "rating it Bad", (id) => `verdict/${id}`],
  [/^kith members apply/, "Ask to be admitted", () => "settings"],
  [/^kith members$/, "Peers", () => "peers"],
  [/^kith members (?:elect|set)/, "Manage member", () => "admin"],
  [/^kith supernodes add/, "Make supernode", () => "admin"],
  [/^kith supernodes revoke/, "Revoke supernode", () => "admin"],
  [/^kith invite\b/, "an invite", () => "admin"],
  [/^kith (?:votes?|invites|network)\b/, "the Admin page", () => "admin"],
  [/^kith (?:status|doctor)/, "the check-up", () => "settings"],
  [/^kith transfers/, "Transfers", () => "transfers"],
  [/^kith search/, "a search", () => "files"],
  [/^(?:kith share|--include)/, "the folder's Options", () => "shares"],
  [/^--from (.+)/, "Get in that member's tree", () => "files"],
];
const FLAGS = [
  [/` or `--include-secrets`/, "`"],
  [/ with --to$/, " in Settings"],
  [/, or give --to$/, ", or choose another folder in Settings"],
  [/ or --from$/, ", or take it from that member's tree"],
];

function command(text) {
  for (const [pattern, label, place] of CONTROLS) {
    const found = text.match(pattern);
    if (found) return el("a", { href: `#${place(found[1])}` }, label);
  }
  return el("code", {}, text);
}

export function prose(text) {
  let plain = text;
  for (const [pattern, words] of FLAGS) plain = plain.replace(pattern, words);
  return plain.split("`").map((part, index) => (index % 2 ? command(part) : part));
}
