"""Commands that make, list and revoke invites."""

import re
import sys
from enum import StrEnum
from typing import Annotated, Any

import typer

from nodes.base.units import plural, when
from nodes.cli.daemon_link import Daemon
from nodes.cli.options import ForceOption, HomeOption, JsonOption, nicknames
from nodes.cli.output import note, report, say, table
from nodes.cli.votes import needed_for

_UNITS_S = {"s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 7 * 86_400}

app = typer.Typer()
invites_app = typer.Typer()
app.add_typer(invites_app, name="invites")


class Role(StrEnum):
    publisher = "publisher"
    searcher = "searcher"
    newbie = "newbie"
    admin = "admin"


def _seconds(text: str) -> int:
    if not (match := re.fullmatch(r"([1-9]\d{0,8})\s*([smhdw])", text.strip().lower())):
        raise typer.BadParameter("expected a time such as 30m, 12h or 7d", param_hint="--expires")
    return int(match[1]) * _UNITS_S[match[2]]


@app.command()
def invite(
    role: Annotated[Role, typer.Option(help="What the newcomer may do.")] = Role.publisher,
    supernode: Annotated[
        bool, typer.Option("--supernode", help="Make the newcomer a supernode too.")
    ] = False,
    uses: Annotated[int, typer.Option(min=1, metavar="N", help="How many nodes may join with it.")] = 1,
    expires: Annotated[str, typer.Option(metavar="TIME", help="How long it lasts: 30m, 12h, 7d.")] = "7d",
    replace: Annotated[
        str | None,
        typer.Option(
            metavar="PEER",
            help="Move this member's name, role and record to a new machine.",
            autocompletion=nicknames,
        ),
    ] = None,
    force: ForceOption = False,
    home: HomeOption = None,
    as_json: JsonOption = False,
) -> None:
    """Print an invite, for an admin to pass to a newcomer in private."""
    daemon, terms = Daemon(home), {"role": role.value, "supernode": supernode, "uses": uses}
    made = daemon.post(
        "invite", slow=False, expires_in=_seconds(expires), replace=replace, force=force or None, **terms
    )
    report(made, as_json, _show_invite)
    for proposal in daemon.get("votes") if replace else ():
        is_this = (proposal["action"], proposal["subject"]["name"]) == ("replace", made["replaces"])
        if is_this and len(proposal["ayes"]) < proposal["needed"]:
            note(f"It does not work yet. {needed_for(proposal)}")


def _show_invite(made: dict[str, Any]) -> None:
    say(made["invite"])
    if sys.stdout.isatty():
        whom = f"{made['replaces']}'s new machine" if made["replaces"] else plural(made["uses"], made["role"])
        note(f"Good for {whom} until {when(made['expires'])}. They run: kith join INVITE")
        if not made["listed"]:
            note("No supernode has recorded it, so `kith invites` lists it only once it has been used.")


@invites_app.callback(invoke_without_command=True)
def invites(
    context: typer.Context,
    everything: Annotated[bool, typer.Option("--all", help="Also those that no longer work.")] = False,
    home: HomeOption = None,
    as_json: JsonOption = False,
) -> None:
    """List the invites that still work, or revoke one."""
    if context.invoked_subcommand is None:
        report(Daemon(home).get("invites", all=everything), as_json, _show_invites)


def _show_invites(listed: list[dict[str, Any]]) -> None:
    if not listed:
        return say("No invite is open. Make one with `kith invite`.")
    rows = []
    for each in listed:
        role = f"{each['role']}, supernode" if each["supernode"] else each["role"]
        whom = f"replacing {each['replaces']}" if each["replaces"] else role
        used = f"{each['used']} of {each['uses']}"
        rows.append([each["id"][:12], whom, used, when(each["expires"]), each["by"], each["state"]])
    return table(["id", "for", ">used", "until", "by", "state"], rows)


@invites_app.command()
def revoke(
    id: Annotated[str, typer.Argument(help="As `kith invites` shows it, or the invite itself.")],
    home: HomeOption = None,
    as_json: JsonOption = False,
) -> None:
    """Withdraw an invite. Those who have joined with it stay."""
    revoked = Daemon(home).post("invites/revoke", id=id)
    report(revoked, as_json, lambda _: say(f"The invite {revoked['id'][:12]} no longer works."))
