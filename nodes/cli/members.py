"""Commands about who belongs to the network."""

import re
import sys
import time
from enum import StrEnum
from typing import Annotated, Any

import typer

from nodes.cli.daemon_link import Daemon
from nodes.cli.options import HomeOption, JsonOption, PeerArgument
from nodes.cli.output import note, report, say, table
from nodes.units import plural

_UNITS_S = {"s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 7 * 86_400}

app = typer.Typer()
members_app = typer.Typer()
app.add_typer(members_app, name="members")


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
    """List the members, or remove one."""
    if context.invoked_subcommand is None:
        report(Daemon(home).get("members"), as_json, _show_members)


def _show_members(everyone: list[dict[str, Any]]) -> None:
    table(
        ["name", "id", "role"],
        (
            [each["name"], each["id"][:12], each["role"] + ", supernode" * each["supernode"]]
            for each in everyone
        ),
    )


@members_app.command()
def remove(peer: PeerArgument, home: HomeOption = None, as_json: JsonOption = False) -> None:
    """Remove a member for good. Its key gets nothing from then on."""
    report(
        Daemon(home).post("members/remove", peer=peer),
        as_json,
        lambda member: say(f"Removed {member['name']}."),
    )
