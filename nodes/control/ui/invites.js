// Making, listing and revoking invites.
import { post } from "./api.js";
import { ask, button, copy, form } from "./controls.js";
import { decree } from "./decrees.js";
import { el } from "./dom.js";
import { plural, when } from "./format.js";
import { card, checkbox, field, row, table } from "./widgets.js";

const ROLES = ["publisher", "searcher", "newbie", "admin"];

export async function invite(terms) {
  const made = await decree("invite", terms);
  if (!made) return;
  const text = el("textarea", { readonly: "", rows: 6, "aria-label": "The invite" }, made.invite);
  const copied = el("span.soft", { role: "status" });
  const whom = made.replaces ? `${made.replaces}'s new machine` : plural(made.uses, made.role);
  await ask(
    "Pass this on in private",
    [
      el("p", {}, `It is good for ${whom}, until ${when(made.expires)}. Whoever holds it can join with it.`),
      text,
      row(
        button("Copy", "the invite", async () => copied.replaceChildren(await copy(text)), "primary"),
        copied,
      ),
    ],
    {},
  );
}

export function invitesCard(open) {
  const make = ({ role, uses, days, supernode }) =>
    invite({ role, uses: Number(uses), expires_in: Math.round(days * 86400), supernode: Boolean(supernode) });
  const whom = (each) =>
    each.replaces ? `Replacing ${each.replaces}` : `${each.role}${each.supernode ? ", supernode" : ""}`;
  const revoke = (each) =>
    button("Revoke", `the invite ${each.id.slice(0, 12)}`, () => post("invites/revoke", { id: each.id }), "danger");
  return card(
    "Invites",
    form(
      "Make invite",
      make,
      el(
        "label",
        {},
        "Role",
        el(
          "select",
          { name: "role" },
          ROLES.map((role) => el("option", {}, role)),
        ),
      ),
      field("Machines", { name: "uses", type: "number", min: 1, value: 1, required: "" }),
      field("Days until it expires", { name: "days", type: "number", min: 1, value: 7, required: "" }),
      checkbox("As a supernode", "supernode"),
    ),
    open.length > 0 &&
      table(
        {
          "Open for": whom,
          Used: (each) => `${each.used} of ${each.uses}`,
          Until: (each) => when(each.expires),
          By: (each) => each.by,
          "": (each) => row(revoke(each)),
        },
        open,
      ),
  );
}
