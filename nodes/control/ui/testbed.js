import { get, post } from "./api.js";
import { chart, clock } from "./chart.js";
import { button } from "./controls.js";
import { el } from "./dom.js";
import { fixed, percent } from "./format.js";
import { story } from "./story.js";
import { bar, card, empty, figures, live, row, table, tag, tone } from "./widgets.js";

const [WIDTH, HEIGHT] = [560, 440];

function shade(node) {
  if (node.caught.length) return "bad";
  return node.score !== null && node.gives > 0 ? tone(node.score) : "unproven";
}

// Supernodes near the middle, and everyone else on a ring around them.
function graph({ nodes, flows }) {
  const places = new Map();
  for (const [group, radius] of [
    [nodes.filter((node) => node.supernode), 0.13],
    [nodes.filter((node) => !node.supernode), 0.42],
  ]) {
    group.forEach((node, index) => {
      const angle = (2 * Math.PI * index) / group.length;
      places.set(node.id, [WIDTH * (0.5 + radius * Math.cos(angle)), HEIGHT * (0.49 + radius * Math.sin(angle))]);
    });
  }
  function line(style, from, to) {
    if (!places.has(from) || !places.has(to)) return null;
    const [[x1, y1], [x2, y2]] = [places.get(from), places.get(to)];
    return el(`line.${style}`, { x1, y1, x2, y2 });
  }
  function member(node) {
    const [x, y] = places.get(node.id);
    return el(
      `g.${node.online ? "" : "offline"}`,
      {},
      node.supernode
        ? el(`rect.member.${shade(node)}`, { x: x - 14, y: y - 14, width: 28, height: 28, rx: 6 })
        : el(`circle.member.${shade(node)}`, { cx: x, cy: y, r: 12 }),
      el("text.name", { x, y: y + 28 }, node.name),
      node.caught.length > 0 && el("text.name.bad", { x, y: y - 19 }, node.caught[0]),
    );
  }
  return el(
    "svg.graph",
    { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": "The network; the table below says the same" },
    nodes.map((node) => line("tie", node.id, node.attached_to)),
    flows.map((flow) => line(flow.good ? "flow.good" : "flow.bad", flow.provider, flow.downloader)),
    nodes.map(member),
  );
}

function controls({ name, online, answers, misbehave }) {
  if (!answers) return row(tag("stopped", "fair"));
  const change = (changes) => () => post("testbed/node", { name, ...changes });
  return row(
    misbehave.length === 0 && button("Turn bad", name, change({ misbehave: ["corrupt"] }), "danger"),
    misbehave.join() === "corrupt" && button("Turn honest", name, change({ misbehave: [] })),
    button(online ? "Take offline" : "Bring back", name, change({ online: !online })),
  );
}

async function draw() {
  const view = await get("testbed/view");
  const recent = view.periods.slice(-6);
  const sum = (periods, name) => periods.reduce((total, period) => total + period[name], 0);
  const known = (value, show) => (value === null ? "" : show(value));
  return [
    figures({
      "nodes online": `${view.nodes.filter((node) => node.online).length} of ${view.nodes.length}`,
      "downloads by honest nodes": view.downloads.toLocaleString(),
      "met a bad file, in all": percent(view.bad / (view.downloads || 1)),
      "met a bad file, lately": percent(sum(recent, "bad") / (sum(recent, "downloads") || 1)),
    }),
    el(
      "div.columns",
      {},
      card(
        "The network",
        graph(view),
        el(
          "p.soft",
          {},
          "Red is caught by some measure, and green has sent good files and is trusted. Lines are the latest downloads, and squares are supernodes.",
        ),
      ),
      el(
        "div.stack",
        {},
        card(
          "Downloads that met a bad file",
          view.periods.length > 1
            ? chart(
                view.periods.map((period) => [period.time, period.bad / period.downloads]),
                "Share of bad downloads",
                percent,
                "bad",
              )
            : empty("The workload is starting", "The first figures come within seconds."),
        ),
        card(
          "Roles as they change",
          view.changes.length
            ? table(
                {
                  Time: (each) => clock(each.time),
                  Node: (each) => each.name,
                  Change: (each) => `${each.was} → ${each.role}`,
                },
                view.changes.slice(-5).reverse(),
              )
            : empty("None has changed yet", "Turn a node bad, and watch it lose the right to share."),
        ),
      ),
    ),
    card(
      "What each node is, and what the network makes of it",
      table(
        {
          Node: (node) => [node.name, " ", node.agent && tag("agent")],
          Really: (node) => tag(node.misbehave.join(", ") || "honest", node.misbehave.length ? "bad" : "good"),
          "Caught by": (node) => row(node.caught.map((measure) => tag(measure, "bad"))),
          Score: (node) => known(node.score, (value) => bar(value, fixed(value), shade(node))),
          "Files (AB)": (node) => known(node.ab, fixed),
          "Verdicts (CB)": (node) => known(node.cb, fixed),
          Gives: (node) => known(node.gives, fixed),
          Served: (node) => known(node.service, percent),
          Role: (node) => tag(node.role),
          "": controls,
        },
        view.nodes,
      ),
      el(
        "p.soft",
        {},
        "Score is the median of the other members' own scores for the node. Gives is the good bytes that it sent for each that it took, and Served the share of its requests that need not wait.",
      ),
    ),
  ];
}

const picked = el("div.story", { tabindex: -1 });

async function recentDownloads() {
  const { recent } = await get("testbed/view");
  const show =
    ({ node, id }) =>
    async () => {
      picked.replaceChildren(story(node, await get("testbed/story", { node, id })));
      picked.focus({ preventScroll: true });
      picked.scrollIntoView();
    };
  const tones = { good: "good", bad: "bad" };
  return card(
    "Some recent downloads",
    recent.length
      ? table(
          {
            Time: (each) => clock(each.time),
            Node: (each) => each.node,
            File: (each) => each.name,
            Verdicts: (each) =>
              row(each.verdicts.length ? each.verdicts.map((verdict) => tag(verdict, tones[verdict])) : tag("none")),
            "": (each) => row(button("Follow", `${each.node}'s transfer ${each.id}`, show(each))),
          },
          recent,
        )
      : empty("None has ended yet", "Pick one here to follow it step by step."),
  );
}

// The list moves slowly, so that one can pick from it.
document.querySelector("main").replaceChildren(live(draw, 1000), live(recentDownloads, 5000), picked);
