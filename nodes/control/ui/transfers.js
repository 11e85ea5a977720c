// Downloads and uploads, one download's story, and verdicts.
import { prose } from "./advice.js";
import { get, post } from "./api.js";
import { button, confirmed } from "./controls.js";
import { el } from "./dom.js";
import { duration, listed, percent, plural, size, when } from "./format.js";
import { steps } from "./story.js";
import { bar, card, empty, live, member, notice, row, table, tag, titled } from "./widgets.js";

export function transfersPage(id) {
  if (id) return live(() => trace(id));
  async function draw() {
    const [downloads, uploads] = await Promise.all([get("transfers"), get("uploads")]);
    return [downloadsCard(downloads.reverse()), uploadsCard(uploads)];
  }
  return [el("h1", {}, "Transfers"), live(draw, 500)];
}

function downloadsCard(downloads) {
  if (!downloads.length) return card("Downloads", empty("No downloads yet", "Choose Get beside a file or a folder."));
  const story = ({ id, name }) => el("a", { href: `#transfers/${id}`, title: "How it went, step by step" }, name);
  const hasEnded = downloads.some(({ state }) => state === "done" || state === "cancelled");
  return card(
    "Downloads",
    table(
      {
        Name: (each) => titled(story(each), !each.files_bad && (each.path ?? each.folder)),
        From: (each) =>
          titled(
            each.providers.map(({ id, name }) => el("div", {}, member(id, name))),
            when(each.started),
          ),
        Size: (each) => size(each.size),
        State: downloadState,
        "": (each) => row(controls(each), each.state !== "running" && verdicts(each)),
      },
      downloads,
    ),
    hasEnded && row(button("Clear finished", "downloads", () => post("transfers/clear"))),
  );
}

function progress(done, whole) {
  const share = Math.min(1, done / (whole || 1));
  return bar(share, percent(share));
}

function downloadState(download) {
  const { state, error, warnings, waiting, speed, seconds_left } = download;
  const pace = speed ? `${size(speed)}/s, ${duration(seconds_left)} left` : "Starting";
  if (state === "running") return titled(progress(download.received, download.size), prose(waiting ?? pace));
  if (state === "paused") return titled(progress(download.received, download.size), "Paused");
  if (state !== "done") return titled(tag(state, error ? "bad" : ""), error && prose(error));
  if (download.files_bad)
    return titled(tag("rated bad", "bad"), `In quarantine: ${plural(download.files_bad, "file")}`);
  if (warnings.length) return titled(tag("done", "fair"), prose(warnings[0]));
  const isVouched = download.files_vouched === download.files_done;
  return titled(
    isVouched ? tag("vouched for", "good") : tag("done"),
    changes(download) || (!isVouched && "Look at it, then rate it"),
  );
}

// Of an update. A first download has only new files.
function changes(download) {
  const counts = Object.entries(download.changes).filter(([, count]) => count);
  if (counts.every(([change]) => change === "new")) return "";
  return counts.map(([change, count]) => `${count.toLocaleString()} ${change}`).join(", ");
}

function controls({ id, name, state }) {
  const control = (text, route) => button(text, name, () => post(`transfers/${route}`, { id }));
  if (state === "running") return [control("Pause", "pause"), control("Cancel", "cancel")];
  if (state === "paused") return [control("Resume", "resume"), control("Cancel", "cancel")];
  return [state !== "done" && control("Retry", "resume"), control("Clear", "clear")];
}

function verdicts({ id, name, providers, files_done, files_vouched, files_bad }) {
  if (!files_done && !files_bad) return null;
  const senders = listed(providers.map((each) => each.name)) || "Whoever sent it";
  return [
    (files_bad > 0 || files_vouched < files_done) && button("Good", name, () => rate(id, "good")),
    files_bad < files_done &&
      button("Bad", name, () => rateBad(id, name, plural(files_done, "file"), senders), "danger"),
    files_bad + files_vouched > 0 && button("Undo", `your verdict on ${name}`, () => rate(id, "undo")),
  ];
}

const RATED = {
  good: "Rated good. You now pass it on to others.",
  bad: "Rated bad, and moved to quarantine.",
  undo: "Your verdict is taken back.",
};

async function rate(id, verdict) {
  const { settled, warnings } = await post("rate", { id, verdict });
  return [RATED[verdict], settled ? "" : "The verdict waits for a supernode.", ...warnings].join(" ");
}

async function rateBad(id, name, files, senders) {
  const effects = [
    `${files} will move to quarantine, and you will stop passing them on.`,
    `${senders} will get a bad verdict that other members can see, and you will avoid them for a while.`,
    "Undo brings the files back and withdraws the verdict.",
  ];
  return (await confirmed(`Rate ${name} as bad?`, effects, "Rate it bad")) && rate(id, "bad");
}

// Where the daemon's advice to rate a file leads.
export function verdictPage(id = "") {
  const name = `the file ${id}`;
  return [
    el("h1", {}, `Your verdict on ${name}`),
    card(
      "",
      el("p", {}, "A good file leaves quarantine and is passed on. A bad one goes there."),
      row(
        button("Good", name, () => rate(id, "good")),
        button("Bad", name, () => rateBad(id, name, "Its copies", "Whoever sent it"), "danger"),
      ),
    ),
  ];
}

function uploadsCard(uploads) {
  if (!uploads.length) return card("Uploads", empty("No uploads yet", "What others fetch from you appears here."));
  function state(upload) {
    if (upload.state === "queued") return tag(`number ${upload.place} in the queue`, "fair");
    if (upload.state === "ended") return titled(tag("ended"), `${size(upload.sent)} sent`);
    return titled(progress(upload.sent, upload.size), upload.speed ? `${size(upload.speed)}/s` : "Starting");
  }
  return card(
    "Uploads",
    table(
      {
        Name: (each) => each.name,
        To: (each) => titled(member(each.peer, each.peer_name), when(each.started)),
        Size: (each) => size(each.size),
        State: state,
      },
      uploads,
    ),
  );
}

async function trace(id) {
  const [story, { warnings, changed }] = await Promise.all([get("trace", { id }), get("transfer", { id })]);
  const updated = changed.filter(({ change }) => change !== "new");
  return [
    row(el("h1", {}, story.name), tag(story.state, story.error ? "bad" : "")),
    [story.error, ...warnings].map((each) => each && notice(each)),
    card("How it went", el("div.story", {}, steps(story))),
    updated.length > 0 &&
      card("What the update did", table({ File: (each) => each.path, Change: (each) => each.change }, updated)),
  ];
}
