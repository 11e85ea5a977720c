// What admins decide: votes, roles, supernodes and the network's settings.
import { prose } from "./advice.js";
import { get, post } from "./api.js";
import { ask, button, confirmed } from "./controls.js";
import { decree, outcome } from "./decrees.js";
import { el } from "./dom.js";
import { plural, size } from "./format.js";
import { invite, invitesCard } from "./invites.js";
import { card, empty, field, live, member, row, table, tag, titled } from "./widgets.js";

const PROPOSALS = {
  admit: "Admit",
  elect: "Make an admin of",
  depose: "Take admin rights from",
  remove: "Ban",
  demote: "Demote",
  revoke: "Revoke the supernode",
  replace: "Replace the key of",
  set: "Set",
};
// For each role: the buttons' texts, with their routes and arguments.
const STEPS = {
  newbie: { Admit: ["members/propose", { action: "admit" }] },
  searcher: { "Make publisher": ["members/set", { role: "publisher" }] },
  publisher: {
    "Make admin": ["members/propose", { action: "elect" }],
    "Make searcher": ["members/set", { role: "searcher" }],
  },
  admin: { "Take admin rights": ["members/propose", { action: "depose" }] },
};

// Members and settings come from this node, so they stay at hand while no supernode answers.
export const adminPage = () => [
  el("h1", {}, "Admin"),
  live(async () => votesCard(...(await Promise.all([get("votes"), get("complaints")])))),
  live(async () => invitesCard(await get("invites"))),
  live(async () => membersCard(await get("members"))),
  live(async () => settingsCard(await get("network"))),
];

function votesCard(votes, complaints) {
  const settings = (each) =>
    Object.entries(each.settings)
      .map(([name, value]) => `${name} to ${value}`)
      .join(", ");
  const about = (each) => `${PROPOSALS[each.action]} ${settings(each) || each.subject.name}`;
  async function cast(proposal, approve) {
    const isBan = approve && proposal.action === "remove";
    if (isBan && !(await confirmBan(proposal.subject.name))) return null;
    if (!(await decree("vote", { id: proposal.id, approve }))) return null;
    return approve ? outcome(({ id }) => id === proposal.id, "It is carried.") : "You have voted against it.";
  }
  const evidence = (each) =>
    !settings(each) && [each.evidence && `${each.evidence}. `, member(each.subject.id, "Its record")];
  const pending = table(
    {
      Proposal: (each) => titled(about(each), evidence(each)),
      For: (each) => `${each.ayes.join(", ") || "nobody"} (needs ${each.needed})`,
      Against: (each) => each.noes.join(", ") || "nobody",
      "": (each) =>
        row(
          button("Yes", about(each), () => cast(each, true), "primary"),
          button("No", about(each), () => cast(each, false)),
        ),
    },
    votes,
  );
  return card(
    "Waiting for admins",
    votes.length ? pending : empty("Nothing is pending", "Applications and proposals appear here."),
    votes[0]?.absent.length > 0 && el("p.soft", {}, `Absent, and not counted: ${votes[0].absent.join(", ")}.`),
    complaints.length > 0 && el("h3", {}, "Not proposed, since those who complain weigh too little"),
    complaints.map(({ subject, evidence }) => el("p", {}, member(subject.id, subject.name), `: ${evidence}`)),
  );
}

const confirmBan = (name) =>
  confirmed(`Vote to ban ${name}?`, ["A ban cannot be undone. A sole admin's vote decides at once."], "Vote to ban");

function membersCard(members) {
  return card(
    "Members",
    table(
      {
        Member: (each) => member(each.id, each.name),
        Role: (each) =>
          row(
            tag(each.role),
            each.supernode && tag("supernode", "good"),
            each.online === false && tag("offline", "fair"),
          ),
        "": (each) =>
          row(
            supernodeButton(each),
            button("Manage member", each.name, () => manage(each)),
          ),
      },
      members,
    ),
  );
}

function supernodeButton({ id: peer, name, supernode }) {
  async function add() {
    const effect = "It will hold the ledger and answer searches, so its machine should usually be on.";
    const isSure = await ask(`Make ${name} a supernode?`, el("p", {}, effect), { "Make supernode": "primary" });
    return isSure && (await decree("supernodes/add", { peer })) && `${name} is a supernode now.`;
  }
  async function revoke() {
    const effect = "It stays a member. Nothing that it signs as a supernode counts from then on.";
    if (!(await confirmed(`Revoke the supernode ${name}?`, [effect], "Revoke"))) return null;
    await post("supernodes/revoke", { peer });
    return outcome((each) => each.action === "revoke" && each.subject.id === peer, `${name} is no longer a supernode.`);
  }
  return supernode ? button("Revoke supernode", name, revoke) : button("Make supernode", name, add);
}

async function manage({ id: peer, name, role }) {
  const why = await get("why", { peer });
  const { reason, good, bad, next_role, missing } = why.prospects;
  const evidence = [
    `Why it is ${role}: ${reason}.`,
    `Since then ${plural(good, "member")} rated it good, and ${bad} bad.`,
    missing && `To become ${next_role} takes ${missing.replace(/, given with `.*/, "")}.`,
    why.rep &&
      `It has sent ${size(why.rep.uploaded_good)} of good files, and ${size(why.rep.uploaded_bad)} of bad ones.`,
  ];
  const steps = { ...STEPS[role], Ban: ["members/remove", {}] };
  const answers = {
    ...Object.fromEntries(Object.keys(steps).map((text) => [text, ""])),
    "Move to a new machine": "",
    Ban: "danger",
  };
  const chosen = await ask(
    `Manage ${name}`,
    evidence.map((each) => each && el("p", {}, prose(each))),
    answers,
  );
  if (!chosen || (chosen.answer === "Ban" && !(await confirmBan(name)))) return null;
  if (!steps[chosen.answer]) return invite({ replace: peer });
  const [route, terms] = steps[chosen.answer];
  const now = await decree(route, { peer, ...terms });
  const action = chosen.answer === "Ban" ? "remove" : terms.action;
  return (
    now && outcome((each) => each.action === action && each.subject.id === peer, `${name}'s role is now: ${now.role}.`)
  );
}

function settingsCard({ settings }) {
  async function change([name, value]) {
    const rule = el("p", {}, "It holds for every member. One that bears on roles or admins takes a majority.");
    const given = await ask(`Change ${name}`, [rule, field("New value", { name: "value", value, required: "" })], {
      Change: "primary",
    });
    if (!given) return null;
    const now = await post("network/set", { name, value: given.value });
    return outcome((each) => name in each.settings, `${name} is now ${now.settings[name]}.`);
  }
  const columns = {
    Setting: ([name]) => name,
    Value: ([name, value]) => (name === "allowance" ? size(value) : String(value)),
    "": (each) => row(button("Change", each[0], () => change(each))),
  };
  return card("", el("details", {}, el("summary", {}, "Network settings"), table(columns, Object.entries(settings))));
}
