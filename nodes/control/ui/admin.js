import { get, post } from "./api.js";
import { button, card, el, empty, field, form, live, row, table, tag } from "./dom.js";

const ROLES = ["publisher", "searcher", "newbie", "admin"];
const PROPOSALS = { admit: "Admit", elect: "Make an admin of", depose: "Take admin rights from", remove: "Remove",
  demote: "Demote", revoke: "Revoke the supernode", replace: "Replace the key of", set: "Set" };

export function adminPage() {
  const shown = el("div");
  async function invite({ role, uses, days }) {
    const made = await post("invite", { role, uses: Number(uses), expires_in: Math.round(days * 86400) });
    const text = el("textarea", { readonly: "", rows: 5, "aria-label": "The invite" }, made.invite);
    shown.replaceChildren(text, el("p.soft", {}, "Pass it on in private. They run ", el("code", {}, "kith join INVITE"), "."));
    text.select();
  }
  return [
    el("h1", {}, "Admin"),
    card("Invite someone", form("Make invite", invite,
      el("label", {}, "Role", el("select", { name: "role" }, ROLES.map((role) => el("option", {}, role)))),
      field("Machines", { name: "uses", type: "number", min: 1, value: 1, required: "" }),
      field("Days until it expires", { name: "days", type: "number", min: 1, value: 7, required: "" })), shown),
    live(async () => {
      const [votes, members] = await Promise.all([get("votes"), get("members")]);
      return [card("Waiting for admins", votes.length ? pending(votes) : empty("Nothing is pending", "Applications and proposals appear here.")), card("Members", roll(members))];
    }),
  ];
}

function pending(votes) {
  const settings = (each) => Object.entries(each.settings).map(([name, value]) => `${name} to ${value}`).join(", ");
  const about = (each) => `${PROPOSALS[each.action]} ${settings(each) || each.subject.name}`;
  const cast = (each, approve) => () => post("vote", { id: each.id, approve });
  return table({
    Proposal: (each) => [about(each), each.evidence && el("p.soft", {}, each.evidence)],
    For: (each) => `${each.ayes.join(", ") || "nobody"} (needs ${each.needed})`,
    Against: (each) => each.noes.join(", ") || "nobody",
    "": (each) => row(button("Yes", about(each), cast(each, true), "primary"), button("No", about(each), cast(each, false))),
  }, votes);
}

function roll(members) {
  const steps = { newbie: ["Admit", "admit"], publisher: ["Elect admin", "elect"], admin: ["Depose", "depose"] };
  function actions({ id: peer, name, role }) {
    const [text, action] = steps[role] ?? [];
    const remove = () => confirm(`Vote to remove ${name}? It cannot come back under this key.`) && post("members/remove", { peer });
    const [verb, other] = { searcher: ["Promote", "publisher"], publisher: ["Demote", "searcher"] }[role] ?? [];
    return row(
      action && button(text, name, () => post("members/propose", { action, peer })),
      other && button(verb, name, () => post("members/set", { peer, role: other })),
      button("Remove", name, remove, "danger"));
  }
  return table({
    Member: (each) => el("a", { href: `#peers/${each.id}` }, each.name),
    Role: (each) => [tag(each.role), " ", each.supernode && tag("supernode")],
    "": actions,
  }, members);
}
