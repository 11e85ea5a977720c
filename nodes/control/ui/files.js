// The pages about files: finding them, fetching them and sharing them.
import { get, post } from "./api.js";
import { bar, button, card, el, empty, field, fixed, form, live, percent, prose, row, size, table, tag, titled, tone } from "./dom.js";

const SHOWN = 200;
const plural = (count, noun) => `${count.toLocaleString()} ${noun}${count === 1 ? "" : "s"}`;
const go = (place) => void (location.hash = place);

export function searchPage(words = "") {
  const box = form("Search", (entered) => go(`search/${encodeURIComponent(entered.words)}`),
    field("Words in the name or folder", { name: "words", type: "search", value: words, required: "", autofocus: "" }));
  const start = empty("Find a file", "Type part of its name. Case, accents and punctuation do not matter.");
  return [el("h1", {}, "Search"), card("", box), words ? live(() => results(words), 15000) : card("", start)];
}

async function results(words) {
  const [{ files, warnings }, me] = await Promise.all([get("search", { words }), get("status")]);
  const fetching = (what) => async () => {
    await post("get", { what });
    go("transfers");
  };
  const actions = (file) => {
    const folder = file.path.slice(0, file.path.lastIndexOf("/") + 1);
    if (file.service) return tag("service");
    if (file.providers.every(({ id }) => id === me.id)) return tag("yours");
    return [folder && button("Get folder", folder, fetching(`/${folder}`)), button("Download", file.name, fetching(file.id), "primary")];
  };
  const provider = ({ id, name, score }) => el("div", {}, el("a", { href: `#peers/${id}` }, name), " ", tag(fixed(score), tone(score)));
  const complaints = ({ complainers, suspect, condemned }) => complainers.length > 0 && titled(
    tag(condemned ? "condemned" : suspect ? "suspect" : "little weight", condemned ? "bad" : suspect ? "fair" : ""),
    complainers.slice(0, 3).map(({ name, weight }) => `${name} (${fixed(weight)})`).join(", ") +
      (complainers.length > 3 ? ` and ${complainers.length - 3} more` : ""));
  const notes = [...warnings, files.length > SHOWN && `Only the first ${SHOWN} are shown; add a word to see the rest.`];
  return card(files.length ? `${plural(files.length, "result")}, the most trusted first` : "",
    notes.map((note) => note && el("p.notice", {}, note)),
    files.length
      ? table({
          File: (file) => titled(file.name, file.path),
          Size: (file) => !file.service && size(file.size),
          Author: (file) => titled(file.author_name ?? "", file.date ? new Date(1000 * file.date).toLocaleString() : ""),
          From: (file) => file.providers.slice(0, 3).map(provider),
          ...(files.some((file) => file.complainers.length) && { "Found bad by": complaints }),
          "": (file) => row(actions(file)),
        }, files.slice(0, SHOWN))
      : empty("Nothing matches", "Try fewer words. Only members who are online are searched."));
}

export function transfersPage() {
  const seen = new Map();
  function progress(transfer) {
    const [before, then] = seen.get(transfer.id) ?? [transfer.received, 0];
    seen.set(transfer.id, [transfer.received, performance.now()]);
    const speed = Math.max(0, (1000 * (transfer.received - before)) / (performance.now() - then));
    const share = transfer.received / (transfer.size || 1);
    return titled(bar(share, percent(share)), transfer.waiting ?? `${size(speed)}/s`);
  }
  function state(transfer) {
    if (transfer.state === "running") return progress(transfer);
    if (transfer.state !== "done") return titled(tag(transfer.state, transfer.error ? "bad" : ""), transfer.error && prose(transfer.error));
    if (transfer.warnings.length && !transfer.files_bad) return titled(tag("done", "fair"), prose(transfer.warnings[0]));
    if (transfer.files_bad) return titled(tag("rated bad", "bad"), "In quarantine");
    return transfer.files_vouched === transfer.files_done ? tag("vouched for", "good") : titled(tag("done"), "Look at it, then rate it");
  }
  function actions({ id, name, state, files_done, files_bad }) {
    const rate = (verdict) => async () => {
      const { settled, warnings } = await post("rate", { id, verdict });
      return `Rated ${verdict}.${settled ? "" : " The verdict waits for a supernode."} ${warnings.join(" ")}`.trim();
    };
    const cancel = state === "running" || state === "failed";
    return row(
      state !== "running" && files_done + files_bad > 0 && [button("Good", name, rate("good")), button("Bad", name, rate("bad"), "danger")],
      cancel && button(state === "running" ? "Cancel" : "Discard", name, () => post("transfers/cancel", { id })));
  }
  return [el("h1", {}, "Transfers"), live(async () => {
    const transfers = (await get("transfers")).reverse();
    return card("", transfers.length
      ? table({ Name: (each) => titled(each.name, each.path ?? each.folder), Size: (each) => size(each.size), State: state, "": actions }, transfers)
      : empty("No downloads yet", "Search for a file, and choose Download."));
  }, 500)];
}

export function sharesPage() {
  async function add({ path, ignore, include }) {
    const patterns = (text) => text.trim() ? text.trim().split(/\s+/) : null;
    const { files, repositories } = await post("share", { path: path.trim(), ignore: patterns(ignore), include: patterns(include) });
    const history = repositories.length ? ` ${repositories[0]} is among them, with all its history.` : "";
    return `Sharing ${plural(files, "file")}.${history}`;
  }
  function state(share) {
    if (share.state === "missing") return titled(tag("missing", "bad"), "Plug its drive in, or stop sharing it");
    if (share.state === "onward") return titled(tag("onward", "good"), "A download that you pass on");
    const done = share.hashed_bytes / (share.bytes_to_hash || 1);
    return share.state === "scanning" ? bar(done, "hashing") : tag("shared", "good");
  }
  const skipped = ({ name, skipped }) => skipped.length > 0 &&
    card(`Not shared from ${name}`, table({ File: (each) => each.path, Because: (each) => prose(each.cause) }, skipped.slice(0, SHOWN)));
  return [
    el("h1", {}, "Shared folders"),
    card("", form("Share", add,
      field("Folder, as a full path", { name: "path", required: "", placeholder: "/srv/music" }),
      field("Leave out (optional)", { name: "ignore", placeholder: "*.tmp drafts/" }),
      field("Likely secrets to include (optional)", { name: "include", placeholder: "test-keys/" }))),
    live(async () => {
      const shares = (await Promise.all([get("shares"), get("onward")])).flat();
      if (!shares.length) return card("", empty("You share nothing yet", "Name a folder above. Giving raises the service that you get."));
      return [card("", table({
        Folder: (share) => titled(share.name, share.path),
        Holds: (share) => `${plural(share.files, "file")}, ${size(share.size)}`,
        State: state,
        "": (share) => row(button("Stop sharing", share.name, () => post("unshare", { path: share.path }), "danger")),
      }, shares)), shares.map(skipped)];
    }, 1000),
  ];
}
