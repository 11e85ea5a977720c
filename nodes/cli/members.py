"""Commands about who belongs to the network."""

import re
import sys
import time
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from nodes.base.units import plural
from nodes.cli.daemon_link import Daemon
from nodes.cli.options import HomeOption, JsonOption, PeerArgument
from nodes.cli.output import note, report, say, table

_UNITS_S = {"s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 7 * 86_400}

app = typer.Typer()
members_app = typer.Typer()
app.add_typer(members_app, name="members")


class Role(StrEnum):
    publisher = "publisher"
    searcher = "searcher"
    newbie = "newbie"
    admin = "admin"


class Ballot(StrEnum):
    yes = "yes"
    no = "no"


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
    home: HomeOption = None,
    as_json: JsonOption = False,
) -> None:
    """Print an invite, for an admin to pass to a newcomer in private."""
    made = Daemon(home).post(
        "invite", role=role.value, supernode=supernode, uses=uses, expires_in=_seconds(expires)
    )
    report(made, as_json, _show_invite)


def _show_invite(made: dict[str, Any]) -> None:
    say(made["invite"])
    if sys.stdout.isatty():
        until = time.strftime("%Y-%m-%d %H:%M", time.localtime(made["expires"]))
        note(f"Good for {plural(made['uses'], made['role'])} until {until}. They run: kith join INVITE")


@members_app.callback(invoke_without_command=True)
def members(context: typer.Context, home: HomeOption = None, as_json: JsonOption = False) -> None:
    """List the members, or change one's role."""
    if context.invoked_subcommand is None:
        report(Daemon(home).get("members"), as_json, _show_members)


def _show_members(everyone: list[dict[str, Any]]) -> None:
    rows = []
    for member in everyone:
        role = f"{member['role']}, supernode" if member["supernode"] else member["role"]
        rows.append([member["name"], member["id"][:12], role])
    table(["name", "id", "role"], rows)


def _show_outcome(daemon: Daemon, action: str, member: dict[str, Any]) -> None:
    for proposal in daemon.get("votes"):
        if proposal["action"] == action and proposal["subject"]["id"] == member["id"]:
            more = plural(proposal["needed"] - len(proposal["ayes"]), "more admin")
            return say(f"That takes the word of {more}: kith vote {proposal['id']} yes")
    return say(f"{member['name']}'s role is now: {member['role']}.")


def _propose(action: str, peer: str, home: Path | None, as_json: bool) -> None:
    daemon = Daemon(home)
    if action == "remove":
        member = daemon.post("members/remove", peer=peer)
    else:
        member = daemon.post("members/propose", peer=peer, action=action)
    report(member, as_json, partial(_show_outcome, daemon, action))


@members_app.command()
def apply(home: HomeOption = None, as_json: JsonOption = False) -> None:
    """As a newbie, ask the admins to admit you."""
    daemon = Daemon(home)
    report(daemon.post("members/apply"), as_json, partial(_show_outcome, daemon, "admit"))


@members_app.command()
def admit(peer: PeerArgument, home: HomeOption = None, as_json: JsonOption = False) -> None:
    """Make a newbie a searcher. One admin's word is enough."""
    _propose("admit", peer, home, as_json)


@members_app.command()
def elect(peer: PeerArgument, home: HomeOption = None, as_json: JsonOption = False) -> None:
    """Vote to make a publisher an admin."""
    _propose("elect", peer, home, as_json)


@members_app.command()
def depose(peer: PeerArgument, home: HomeOption = None, as_json: JsonOption = False) -> None:
    """Vote to make an admin a publisher."""
    _propose("depose", peer, home, as_json)


@members_app.command()
def remove(
    peer: PeerArgument,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask first, on a terminal.")] = False,
    home: HomeOption = None,
    as_json: JsonOption = False,
) -> None:
    """Vote to ban a member for good. A sole admin's vote decides at once."""
    if sys.stdin.isatty() and sys.stdout.isatty() and not yes:
        typer.confirm(f"A ban cannot be undone. Vote to ban {peer!r}?", abort=True)
    _propose("remove", peer, home, as_json)


@app.command()
def votes(home: HomeOption = None, as_json: JsonOption = False) -> None:
    """List what waits for the admins' word."""

    def show(pending: list[dict[str, Any]]) -> None:
        if not pending:
            return say("Nothing is pending.")
        rows = []
        for each in pending:
            proposal = f"{each['action']} {each['subject']['name']}"
            ayes, noes = ", ".join(each["ayes"]), ", ".join(each["noes"])
            rows.append([each["id"], proposal, str(each["needed"]), ayes, noes])
        return table(["id", "proposal", ">majority", "for", "against"], rows)

    report(Daemon(home).get("votes"), as_json, show)


@app.command()
def vote(
    id: Annotated[str, typer.Argument(help="As `kith votes` shows it.")],
    ballot: Ballot,
    home: HomeOption = None,
    as_json: JsonOption = False,
) -> None:
    """Cast or change your vote, as an admin."""
    daemon = Daemon(home)

    def show(member: dict[str, Any]) -> None:
        is_open = any(each["id"].startswith(id.strip().lower()) for each in daemon.get("votes"))
        decision = "carried" if ballot == Ballot.yes else "rejected"
        state = "still open" if is_open else decision
        say(f"Voted {ballot}. The proposal is {state}, and {member['name']}'s role is {member['role']}.")

    report(daemon.post("vote", id=id, approve=ballot == Ballot.yes), as_json, show)
