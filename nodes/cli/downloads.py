"""Commands that fetch files and judge them."""

import os
from enum import StrEnum
from pathlib import Path
from shlex import quote
from typing import Annotated, Any

import typer

from kith.errors import Error, NotRunning
from nodes.base.units import plural, size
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
    home: HomeOption = None,
    as_json: JsonOption = False,
) -> None:
    """Fetch a file or a folder from the providers that you trust most."""
    daemon = Daemon(home)
    folder = to and os.path.abspath(to)
    transfer = daemon.post("get", what=" ".join(what), to=folder, provider=provider, min_score=min_score)
    try:
        transfer = _follow(daemon, transfer, as_json)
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
    report(transfer, as_json, lambda _: _show_arrival(daemon, transfer))
    if transfer["state"] != "done":
        raise Error(transfer["error"] or "the transfer was cancelled")


def _follow(daemon: Daemon, transfer: Any, quiet: bool) -> Any:
    told: set[str] = set()
    with byte_progress(quiet) as progress:
        bar = progress.add_task(safe(transfer["name"])[:LABEL_CHARS], total=transfer["size"])
        while (transfer := daemon.get("transfer", id=transfer["id"], wait=POLL_S))["state"] == "running":
            progress.update(bar, completed=transfer["received"])
            if transfer["waiting"] and transfer["waiting"] not in told:
                told.add(transfer["waiting"])
                note(transfer["waiting"])
    return transfer


def _show_arrival(daemon: Daemon, transfer: dict[str, Any]) -> None:
    files = [file for file in transfer["files"] if file["verdict"] != "bad"]
    if not files:
        return
    names = {member["id"]: member["name"] for member in daemon.get("members")}
    senders = dict.fromkeys(names.get(each, each[:12]) for file in files for each in file["providers"])
    source = f" from {', '.join(senders)}" if senders else ""
    if transfer["name"].endswith("/"):
        where = os.path.join(transfer["folder"], transfer["name"])
        say(f"Saved {plural(len(files), 'file')} ({size(transfer['received'])}){source} in {where}")
        if not all(file["vouched"] for file in files):
            say(f"Once you have looked at them: kith rate {transfer['id']} good|bad")
        return
    say(f"Saved {files[0]['path']} ({size(files[0]['size'])}){source}")
    if not files[0]["vouched"]:
        say(f"Once you have looked at it: kith rate {files[0]['id'][:12]} good|bad")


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
