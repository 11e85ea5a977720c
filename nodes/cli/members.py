"""Commands about who belongs to the network."""

import sys
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from kith.errors import Error
from nodes.cli.daemon_link import Daemon
from nodes.cli.options import ForceOption, HomeOption, JsonOption, PeerArgument
from nodes.cli.output import report, say, table
from nodes.cli.votes import still_needed

app = typer.Typer()
members_app = typer.Typer()
app.add_typer(members_app, name="members")


class Given(StrEnum):
    searcher = "searcher"
    publisher = "publisher"


@members_app.callback(invoke_without_command=True)
def members(context: typer.Context, home: HomeOption = None, as_json: JsonOption = False) -> None:
    """List the members, or change one's role."""
    if context.invoked_subcommand is None:
        report(Daemon(home).get("members"), as_json, _show_members)


def _show_members(everyone: list[dict[str, Any]]) -> None:
    rows = []
    for member in everyone:
        role = f"{member['role']}, supernode" if member["supernode"] else member["role"]
        online = {True: "yes", False: "no", None: "?"}[member.get("online")]
        rows.append([member["name"], member["id"][:12], online, role])
    table(["name", "id", "online", "role"], rows)


def _role_now(member: dict[str, Any]) -> str:
    return f"{member['name']}'s role is now: {member['role']}."


def _show_outcome(daemon: Daemon, action: str, member: dict[str, Any]) -> None:
    say(still_needed(daemon, action, member["id"]) or _role_now(member))


def _propose(action: str, peer: str, home: Path | None, as_json: bool, **flags: bool) -> None:
    daemon, given = Daemon(home), {name: True for name, value in flags.items() if value}
    if action == "remove":
        member = daemon.post("members/remove", slow=False, peer=peer, **given)
    else:
        member = daemon.post("members/propose", slow=False, peer=peer, action=action, **given)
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
def elect(
    peer: PeerArgument,
    unearned: Annotated[bool, typer.Option("--unearned", help="Whatever its record.")] = False,
    force: ForceOption = False,
    home: HomeOption = None,
    as_json: JsonOption = False,
) -> None:
    """Vote to make a publisher an admin."""
    _propose("elect", peer, home, as_json, force=force, unearned=unearned)


@members_app.command()
def depose(peer: PeerArgument, home: HomeOption = None, as_json: JsonOption = False) -> None:
    """Vote to make an admin a publisher."""
    _propose("depose", peer, home, as_json)


@members_app.command()
def remove(
    peer: PeerArgument,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask first, on a terminal.")] = False,
    force: ForceOption = False,
    home: HomeOption = None,
    as_json: JsonOption = False,
) -> None:
    """Vote to ban a member for good. A sole admin's vote decides at once."""
    if _is_terminal() and not yes:
        typer.confirm(f"A ban cannot be undone. Vote to ban {peer!r}?", abort=True)
    _propose("remove", peer, home, as_json, force=force)


@members_app.command("set")
def set_role(peer: PeerArgument, role: Given, home: HomeOption = None, as_json: JsonOption = False) -> None:
    """Make a member a searcher or a publisher. One admin's word is enough."""
    report(
        Daemon(home).post("members/set", peer=peer, role=role.value),
        as_json,
        lambda member: say(_role_now(member)),
    )


@app.command()
def leave(
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask first.")] = False,
    home: HomeOption = None,
    as_json: JsonOption = False,
) -> None:
    """Take this node out of the network, for good. Your files are not touched."""
    if not (yes or _is_terminal()):
        raise Error("leaving cannot be undone, so give --yes")
    if not yes:
        typer.confirm("Leaving cannot be undone, and this node's standing is lost. Leave?", abort=True)
    left = Daemon(home).post("leave")
    report(
        left, as_json, lambda _: say(f"{left['name']} has left the network. End the daemon with `kith stop`.")
    )


def _is_terminal() -> bool:
    return sys.stdin.isatty() and sys.stdout.isatty()
