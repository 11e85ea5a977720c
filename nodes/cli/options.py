"""Options that many commands share."""

from pathlib import Path
from typing import Annotated

import typer

HomeOption = Annotated[
    Path | None,
    typer.Option("--home", envvar="KITH_HOME", metavar="DIR", help="The node's folder.", readable=False),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else, on stdout.")]
PeerArgument = Annotated[str, typer.Argument(metavar="PEER", help="A nickname, or the start of an id.")]
NameOption = Annotated[
    str | None, typer.Option("--name", metavar="NICK", help="Your nickname; by default this machine's name.")
]
ForceOption = Annotated[
    bool, typer.Option("--force", help="Go on, though members with an older Kith cannot follow.")
]
