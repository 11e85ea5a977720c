"""Commands that make a node, back it up and restore it."""

import os
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from kith.errors import Error
from kith.locate import home_folder, typed_path
from nodes.base.units import size, when
from nodes.cli.options import HomeOption, JsonOption, NameOption
from nodes.cli.output import note, report, say

MAX_INVITE_BYTES = 2**16

app = typer.Typer()


@app.command()
def init(
    network: Annotated[str, typer.Argument(help="A name for the network.")],
    name: NameOption = None,
    home: HomeOption = None,
    as_json: JsonOption = False,
) -> None:
    """Found a network. This node is its first admin and supernode."""
    from nodes import enrol
    from nodes.base.home import Home

    folder = Home(home_folder(home))
    membership = enrol.found(folder, network, name)
    _welcome("Founded", folder.identity().id, membership, as_json)


@app.command()
def join(
    invite: Annotated[
        list[str], typer.Argument(metavar="INVITE|-", help="What `kith invite` printed; - reads stdin.")
    ],
    name: NameOption = None,
    home: HomeOption = None,
    as_json: JsonOption = False,
) -> None:
    """Join a network. The next `kith run` is a member."""
    import asyncio

    from nodes import enrol
    from nodes.base import saved_text
    from nodes.base.home import Home
    from nodes.base.settings import load_settings

    text = " ".join(invite)
    if os.path.isfile(text):
        raise Error(f"{text} is a file; give its content with `kith join - < {text}`")
    if invite == ["-"]:
        if sys.stdin.isatty():
            note("Paste the invite, then press Enter and Ctrl-D (on Windows, Ctrl-Z and Enter).")
        try:
            text = saved_text.decode(sys.stdin.buffer.read(MAX_INVITE_BYTES))
        except UnicodeDecodeError:
            raise Error("the invite is not Unicode text; save it as UTF-8, or paste it") from None
    folder = Home(home_folder(home))
    membership = asyncio.run(enrol.join(folder, load_settings(folder.folder, {}), text, name))
    _welcome("Joined", folder.identity().id, membership, as_json)


def _welcome(verb: str, node: bytes, membership: Any, as_json: bool) -> None:
    result = {"id": node.hex(), "name": membership.name, "network": membership.network_name}
    text = f"{verb} {membership.network_name} as {membership.name}. Start the node with `kith run --detach`."
    report(result, as_json, lambda _: say(text))


BackupFile = Annotated[Path, typer.Argument(metavar="FILE", readable=False)]


@app.command()
def backup(file: BackupFile, home: HomeOption = None, as_json: JsonOption = False) -> None:
    """Save this node's key, settings and records in one file. The daemon may be running."""
    from nodes.base import backups
    from nodes.base.home import Home

    path = typed_path(file).absolute()
    backups.back_up(Home(home_folder(home)), path)
    result = {"path": str(path), "size": (length := path.stat().st_size)}
    text = f"Saved {path} ({size(length)}). It holds this node's key, so keep it private."
    report(result, as_json, lambda _: say(text))


@app.command()
def restore(file: BackupFile, home: HomeOption = None, as_json: JsonOption = False) -> None:
    """Bring a node back from its backup, here or on another machine. The daemon must be stopped."""
    from nodes.base import backups
    from nodes.base.home import Home

    folder = Home(home_folder(home))
    made, set_aside = backups.restore(folder, typed_path(file).absolute())
    membership = folder.membership()

    def show(_: object) -> None:
        say(f"Restored {membership.name} of {membership.network_name}, as of {when(made)}.")
        if set_aside:
            say(f"What it replaced is in {set_aside}")
        say("Start the node with `kith run --detach`.")

    node = {"id": folder.identity().id.hex(), "name": membership.name, "network": membership.network_name}
    report(node | {"made": made, "set_aside": set_aside and str(set_aside)}, as_json, show)
