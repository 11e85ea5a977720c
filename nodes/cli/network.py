"""Commands about the network as a whole: its supernodes and its settings."""

import sys
from typing import Annotated, Any

import typer

from nodes.base.units import size
from nodes.cli.daemon_link import Daemon
from nodes.cli.options import ForceOption, HomeOption, JsonOption, PeerArgument
from nodes.cli.output import note, report, say, table
from nodes.cli.votes import needed_for, still_needed

app = typer.Typer()
network_app, supernodes_app = typer.Typer(), typer.Typer()
app.add_typer(network_app, name="network")
app.add_typer(supernodes_app, name="supernodes")


@network_app.callback(invoke_without_command=True)
def network(context: typer.Context, home: HomeOption = None, as_json: JsonOption = False) -> None:
    """Show the settings that hold for every member, or change one."""
    if context.invoked_subcommand is None:
        report(Daemon(home).get("network"), as_json, _show_settings)


@network_app.command("set")
def set_setting(
    name: Annotated[str, typer.Argument(help="As `kith network` lists it.")],
    value: str,
    home: HomeOption = None,
    as_json: JsonOption = False,
) -> None:
    """Change a setting. One that bears on roles or admins takes a majority, and this is your vote."""
    daemon = Daemon(home)
    before = daemon.get("network")["settings"]
    network, me = daemon.post("network/set", name=name, value=value), daemon.get("status")["name"]
    waiting = [
        each for each in daemon.get("votes") if name in each.get("settings", {}) and me in each["ayes"]
    ]
    if as_json or not waiting:
        report(network, as_json, lambda _: _show_change(name, before, network["settings"]))
    if waiting:
        (note if as_json else say)(f"{name} is still {network['settings'][name]}. {needed_for(waiting[-1])}")


def _show_settings(network: dict[str, Any]) -> None:
    table(
        ["setting", "value"], ([name, _in_words(name, value)] for name, value in network["settings"].items())
    )


def _show_change(asked: str, before: dict[str, Any], after: dict[str, Any]) -> None:
    changed = [name for name, value in after.items() if value != before.get(name)]
    for name in changed:
        say(f"{name} is now {_in_words(name, after[name])}; it was {_in_words(name, before[name])}.")
    if not changed:
        say(f"{asked} had that value already.")


def _in_words(name: str, value: Any) -> str:
    return size(value) if name == "allowance" else str(value)


@supernodes_app.callback(invoke_without_command=True)
def supernodes(context: typer.Context, home: HomeOption = None, as_json: JsonOption = False) -> None:
    """List the supernodes, add one or revoke one."""
    if context.invoked_subcommand is None:
        listed = Daemon(home).get("network")["supernodes"]
        rows = [[each["name"], each["id"][:12]] for each in listed]
        report(listed, as_json, lambda _: table(["name", "id"], rows))


@supernodes_app.command()
def add(
    peer: PeerArgument, force: ForceOption = False, home: HomeOption = None, as_json: JsonOption = False
) -> None:
    """Make a member a supernode. If none is left, an admin can name its own node."""
    daemon = Daemon(home)
    if not daemon.get("status")["ready"] and sys.stderr.isatty():
        note("No supernode answers. Waiting a little, in case one is only restarting.")
    added = daemon.post("supernodes/add", peer=peer, force=force or None)
    report(added, as_json, lambda _: say(f"{added['name']} is a supernode now."))


@supernodes_app.command()
def revoke(peer: PeerArgument, home: HomeOption = None, as_json: JsonOption = False) -> None:
    """Make a supernode a plain member. Nothing that it signs as a supernode counts from then on."""
    daemon = Daemon(home)

    def show(member: dict[str, Any]) -> None:
        if member["supernode"]:
            say(still_needed(daemon, "revoke", member["id"]) or f"{member['name']} is still a supernode.")
            say("An admin who is away stops counting after `absence` seconds; see `kith network`.")
        else:
            say(f"{member['name']} is no longer a supernode.")

    report(daemon.post("supernodes/revoke", peer=peer), as_json, show)


@app.command()
def export(home: HomeOption = None, as_json: JsonOption = False) -> None:
    """Print the ledger's verdicts as CSV, for `kith replay`. For admins."""

    def show(ratings: list[dict[str, Any]]) -> None:
        columns = ("rater", "target", "rating", "time")  # ids and numbers only, so no cell needs escaping
        print(*columns, sep=",")
        for rating in ratings:
            print(*(rating[column] for column in columns), sep=",")

    report(Daemon(home).get("export"), as_json, show)
