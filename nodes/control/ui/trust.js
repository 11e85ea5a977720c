// The pages about trust: peers, the evidence on one, and the agents.
import { prose } from "./advice.js";
import { get, post } from "./api.js";
import { chart } from "./chart.js";
import { button } from "./controls.js";
import { el } from "./dom.js";
import { fixed, percent, size } from "./format.js";
import { card, empty, figures, live, member, row, score, table, tag, titled, tone } from "./widgets.js";

const GROUNDS = { hashes: "the hashes", check: "a check command", owner: "a person" };
const verdict = (word) => tag(word, word === "good" ? "good" : "bad");
const badges = (peer) =>
  row(
    tag(peer.role),
    peer.supernode && tag("supernode"),
    peer.online === false && tag("offline", "fair"),
    peer.avoided && tag("avoided", "bad"),
  );

export function peersPage(id) {
  if (id) return live(() => evidence(id), 15000);
  return [
    el("h1", {}, "Peers"),
    live(async () => {
      const peers = await get("peers");
      return card(
        "",
        table(
          {
            Member: (peer) => member(peer.id, peer.name),
            "Your score": (peer) => score(peer.score),
            "Sent good": (peer) => size(peer.rep.uploaded_good),
            "Sent bad": (peer) => size(peer.rep.uploaded_bad),
            Credibility: (peer) => percent(peer.rep.cb),
            "": badges,
          },
          peers,
        ),
        el(
          "p.soft",
          {},
          peers.length > 1
            ? "Choose a member to see the evidence."
            : "You are alone here. Invite someone on the Admin page.",
        ),
      );
    }),
  ];
}

async function evidence(id) {
  const why = await get("why", { peer: id });
  const section = (title, columns, items) => items.length > 0 && card(title, table(columns, items));
  return [
    row(
      el("h1", {}, why.name),
      badges(why),
      why.avoided && button("Pardon", why.name, () => post("pardon", { peer: id })),
    ),
    figures({
      "your score": fixed(why.score),
      "quality of its files (AB)": why.rep ? fixed(why.rep.ab) : "?",
      "credibility (CB)": why.rep ? percent(why.rep.cb) : "?",
      "contribution (CTB)": why.rep ? fixed(why.rep.ctb) : "?",
    }),
    el(
      "div.columns",
      {},
      card(
        "In short",
        why.summary.map((sentence) => el("p", {}, prose(sentence))),
      ),
      card(
        "Your score for it, over time",
        why.history.length > 1
          ? chart(
              why.history.map((point) => [point.time, point.score]),
              "Score",
              fixed,
              tone(why.score),
            )
          : empty("No change yet", "The score is noted whenever you see it move."),
      ),
    ),
    section(
      "Latest verdicts on it",
      {
        Rater: (each) => member(each.rater, each.rater_name),
        On: (each) => each.service ?? each.name ?? el("code", {}, each.content.slice(0, 12)),
        Size: (each) => size(each.size),
        "Judged by": (each) => GROUNDS[each.grounds],
        Verdict: (each) => [verdict(each.verdict), " ", each.suspicious && tag("against the record", "fair")],
      },
      why.evidence,
    ),
    section(
      "How much each rater counts with you",
      {
        Rater: (each) => member(each.id, each.name),
        "Last said": (each) => verdict(each.verdict),
        ...(why.flow
          ? { "Your trust (a stranger has 0.1)": (each) => fixed(each.trust), Voice: (each) => fixed(each.weight) }
          : { "Your trust": (each) => score(each.trust), Weight: (each) => fixed(each.weight) }),
      },
      why.votes,
    ),
    section(
      "What your acquaintances say",
      {
        Member: (each) => member(each.id, each.name),
        Downloads: (each) => each.history,
        Satisfaction: (each) => score(each.competence),
        Counted: (each) => percent(each.weight),
      },
      why.sort.heard,
    ),
    section(
      "What the agents say",
      {
        Agent: (each) => el("code", {}, each.id.slice(0, 12)),
        Value: (each) => (each.value === null ? "does not know it" : score(each.value)),
        Expertise: (each) => fixed(each.expertise),
      },
      why.hirep.heard,
    ),
    section(
      "By service",
      {
        Service: (each) => each.name,
        Score: (each) => score(each.score),
        Good: (each) => each.good,
        Bad: (each) => each.bad,
      },
      why.services.length > 1 ? why.services : [],
    ),
  ];
}

export function agentsPage() {
  return [
    el(
      "div",
      {},
      titled(
        el("h1", {}, "Agents"),
        "They collect verdicts under pseudonyms, so that anyone can report a powerful member safely.",
      ),
    ),
    live(async () => {
      const [agents, { hirep }] = await Promise.all([get("agents"), get("status")]);
      const shade = { trusted: "good", backup: "fair", evicted: "bad" };
      return [
        figures({
          "trusted now": String(hirep.agents),
          "packets relayed": hirep.relayed.toLocaleString(),
          "this node is an agent": hirep.is_agent ? "yes" : "no",
        }),
        card(
          "",
          hirep.why_not &&
            empty(
              "No agent can be asked",
              `Trust works without agents. The cause: ${hirep.why_not.replace(/; `kith run.*/, "")}.`,
            ),
          agents.length > 0 &&
            table(
              {
                Pseudonym: (agent) => el("code", {}, agent.id.slice(0, 12)),
                Expertise: (agent) => score(agent.expertise),
                State: (agent) => tag(agent.state, shade[agent.state]),
              },
              agents,
            ),
        ),
      ];
    }),
  ];
}
