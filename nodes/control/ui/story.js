// One download: its steps as the downloader tells them, and in a testbed its letters hop by hop.
import { el } from "./dom.js";
import { size } from "./format.js";
import { card, table, tag } from "./widgets.js";

const MOST_AT_FIRST = 1; // journeys that are unfolded

function way(title, hops, names, ends) {
  const name = (id) => names[id] ?? id.slice(0, 12);
  function hop({ node, saw }, index) {
    const part = !saw.came_from ? ends[0] : saw.goes_to ? "relay" : ends[1];
    const box = el(
      `li.${part === "relay" ? "" : "end"}`,
      {},
      el("strong", {}, name(node)),
      " ",
      tag(part),
      saw.came_from
        ? el("div", {}, `from ${name(saw.came_from)} `, el("code", {}, saw.packet_in.slice(0, 6)))
        : el("div", {}, "seals the letter"),
      saw.goes_to
        ? el("div", {}, `to ${name(saw.goes_to)} `, el("code", {}, saw.packet_out.slice(0, 6)))
        : el("div", {}, "reads the letter"),
      el("div.soft", {}, `${size(saw.size)}, at ${Math.max(0, Math.round(1000 * (saw.time - hops[0].saw.time)))} ms`),
    );
    box.style.animationDelay = `${0.25 * index}s`;
    return box;
  }
  const last = hops.at(-1);
  const cutShort = !last
    ? "No node remembers such a packet."
    : last.saw.goes_to && `${name(last.saw.goes_to)} has no record of it.`;
  return [
    el("h3", {}, title),
    el("ol.hops", { "aria-label": title }, hops.map(hop)),
    cutShort && el("p.soft", {}, cutShort),
  ];
}

const journey =
  (names) =>
  ({ agent, there, back }, index) =>
    el(
      "details",
      { open: index < MOST_AT_FIRST },
      el("summary", {}, `The letter to agent ${agent.slice(0, 12)}`),
      way("The question", there, names, ["asker", "agent"]),
      way("The answer", back, names, ["agent", "asker"]),
    );

export function story(node, { trace, journeys, names }) {
  return card(
    `How ${node} fetched ${trace.name}`,
    journeys.length
      ? [
          el(
            "p.soft",
            {},
            "A relay sees its two neighbours and a packet of one size, whose digest changes at every hop. Only this page, which asks every node, can join the hops.",
          ),
          journeys.map(journey(names)),
        ]
      : el("p.soft", {}, "It sent no onion. The hirep step says why."),
    steps(trace),
    trace.error && el("p", {}, `It failed: ${trace.error}`),
  );
}

export function steps(trace) {
  const began = trace.steps[0].time;
  return table(
    {
      Time: (step) => `${Math.round(1000 * (step.time - began))}\u00a0ms`,
      Step: (step) =>
        tag(step.kind, step.skipped ? "" : step.details.error || step.details.verdict === "bad" ? "bad" : "good"),
      "What happened": (step) => [el("div", {}, step.text), step.lines.map((line) => el("div.soft", {}, line))],
    },
    trace.steps,
  );
}
