"""Commands that fetch files and judge them."""

import os
from enum import StrEnum
from pathlib import Path
from shlex import quote
from typing import Annotated, Any

import typer

from kith.errors import Error, NotRunning
from nodes.base.units import plural, size
from nodes.cli.arrivals import show_arrival
from nodes.cli.daemon_link import Daemon
from nodes.cli.options import HomeOption, JsonOption
from nodes.cli.output import byte_progress, note, report, safe, say, table

POLL_S = 0.2
LABEL_CHARS = 30

app = typer.Typer()
transfers_app = typer.Typer()
app.add_typer(transfers_app, name="transfers")


class Verdict(StrEnum):
    good = "good"
    bad = "bad"


@app.command()
def get(
    what: Annotated[
        list[str], typer.Argument(metavar="ID|WORDS", help="An id, or a file's or folder's name.")
    ],
    to: Annotated[Path | None, typer.Option(metavar="DIR", help="Where to save it.", readable=False)] = None,
    provider: Annotated[
        str | None, typer.Option("--from", metavar="PEER", help="Ask only this peer.")
    ] = None,
    min_score: Annotated[
        float | None, typer.Option(metavar="X", help="Use all providers from this score up.")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say what would change.")] = False,
    home: HomeOption = None,
    as_json: JsonOption = False,
) -> None:
    """Fetch a file or a folder from the providers that you trust most, or bring a folder up to date."""
    daemon = Daemon(home)
    folder = to and os.path.abspath(to)
    terms = {"to": folder, "provider": provider, "min_score": min_score, "dry_run": dry_run or None}
    transfer = daemon.post("get", slow=True, what=" ".join(what), **terms)
    try:
        transfer = transfer if dry_run else _follow(daemon, transfer, as_json)
    except KeyboardInterrupt:
        note(f"The download goes on. To end it: kith transfers cancel {transfer['id']}")
        raise
    except NotRunning:
        raise Error("the daemon stopped; the download resumes at the next `kith run`") from None
    for warning in transfer["warnings"]:
        note(f"kith: {warning}")
    if transfer["state"] == "done":
        for name in dict.fromkeys(each["name"] for each in transfer["blamed"]):
            note(f"kith: {name} sent a bad file, so another provider was used; see `kith why {quote(name)}`")
    report(transfer, as_json, lambda _: show_arrival(daemon, transfer))
    if transfer["state"] != "done":
        raise Error(transfer["error"] or "the transfer was cancelled")


def _follow(daemon: Daemon, transfer: Any, quiet: bool) -> Any:
    told: set[str] = set()
    with byte_progress(quiet) as progress:
        bar = progress.add_task(safe(transfer["name"])[:LABEL_CHARS], total=transfer["size"])
        while (transfer := daemon.get("transfer", id=transfer["id"], wait=POLL_S))["state"] == "running":
            progress.update(bar, completed=transfer["received"], total=transfer["size"])
            if transfer["waiting"] and transfer["waiting"] not in told:
                told.add(transfer["waiting"])
                note(transfer["waiting"])
    return transfer


@transfers_app.callback(invoke_without_command=True)
def transfers(context: typer.Context, home: HomeOption = None, as_json: JsonOption = False) -> None:
    """List downloads, running and past, or cancel one."""
    if context.invoked_subcommand is None:
        report(Daemon(home).get("transfers"), as_json, _show_transfers)


def _show_transfers(listed: list[dict[str, Any]]) -> None:
    if not listed:
        return say("No downloads yet. Start one with `kith get`.")
    rows = []
    for each in listed:
        done = f"{each['received'] / each['size']:.0%}" if each["size"] else ""
        remark = each["waiting"] or each["error"] or ""
        rows.append([each["id"], each["state"], done, size(each["size"]), each["name"], remark])
    return table(["id", "state", ">done", ">size", "name", ""], rows)


@transfers_app.command()
def cancel(
    id: Annotated[str, typer.Argument(help="As `kith transfers` shows it.")],
    home: HomeOption = None,
    as_json: JsonOption = False,
) -> None:
    """End a download and delete its unfinished parts. It counts against nobody."""
    cancelled = Daemon(home).post("transfers/cancel", id=id)
    report(cancelled, as_json, lambda _: say(f"Cancelled {cancelled['name']}"))


@app.command()
def rate(
    id: Annotated[str, typer.Argument(help="A content id, a transfer's id or a ticket.")],
    verdict: Verdict,
    home: HomeOption = None,
    as_json: JsonOption = False,
) -> None:
    """Give your verdict on a download. A good file is shared onward; a bad one goes to quarantine."""
    report(Daemon(home).post("rate", slow=True, id=id, verdict=verdict.value), as_json, _show_rating)


def _show_rating(rated: dict[str, Any]) -> None:
    queued = "" if rated["settled"] else " The verdict is queued until a supernode answers."
    say(f"Rated {rated['verdict']}.{queued}")
    say(f"  {rated['paths'][0]}" if len(rated["paths"]) == 1 else f"  {plural(len(rated['paths']), 'file')}")
