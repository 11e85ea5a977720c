"""Options that many commands share."""

import re
from pathlib import Path
from typing import Annotated

import typer

from kith.errors import Error
from nodes.cli.daemon_link import Daemon

_PLAIN_WORD = re.compile(r"\w[\w.@+-]*")


def nicknames(context: typer.Context, incomplete: str) -> list[str]:
    """For completion. A name that a shell would not take as one plain word is given as its id."""
    home = context.params.get("home") or context.find_root().params.get("home")
    try:
        members = Daemon(home).glance("members")
    except Error:
        return []
    words = (each["name"] if _PLAIN_WORD.fullmatch(each["name"]) else each["id"][:12] for each in members)
    return [word for word in words if word.startswith(incomplete)]


HomeOption = Annotated[
    Path | None,
    typer.Option("--home", envvar="KITH_HOME", metavar="DIR", help="The node's folder.", readable=False),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else, on stdout.")]
PeerArgument = Annotated[
    str, typer.Argument(metavar="PEER", help="A nickname, or the start of an id.", autocompletion=nicknames)
]
NameOption = Annotated[
    str | None, typer.Option("--name", metavar="NICK", help="Your nickname; by default this machine's name.")
]
ForceOption = Annotated[
    bool, typer.Option("--force", help="Go on, though members with an older Kith cannot follow.")
]
