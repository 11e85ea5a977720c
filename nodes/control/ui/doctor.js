// What `kith doctor` finds, and on which pages each finding matters.
import { get } from "./api.js";

const FRESH_MS = 60_000; // a check-up has every supernode call back
const PAGES = {
  address: ["shares"],
  port: ["shares"],
  supernode: ["files", "transfers", "admin"],
  clock: ["files", "transfers"],
  "node's disk": ["transfers", "shares"],
  "download disk": ["files", "transfers"],
  privacy: ["transfers"],
  supernodes: ["admin"],
  admins: ["admin"],
  release: ["admin"],
};
let latest;
let until = 0;

export function checkUp({ afresh } = {}) {
  if (afresh || Date.now() > until) [latest, until] = [get("doctor"), Date.now() + FRESH_MS];
  return latest;
}

export const sentence = ({ detail, remedy }) => `${detail}; ${remedy}`;
export const mattersOn = (page) => (check) => check.state !== "ok" && PAGES[check.name]?.includes(page);
