"""Commands that fetch files and judge them."""

import os
from collections.abc import Mapping
from enum import StrEnum
from pathlib import Path
from shlex import quote
from typing import Annotated, Any

import typer

from kith.errors import Error, NotRunning
from kith.locate import typed_path
from nodes.base.units import plural
from nodes.cli.arrivals import show_arrival
from nodes.cli.choices import ask_which, several_meant
from nodes.cli.daemon_link import Daemon
from nodes.cli.options import HomeOption, JsonOption, nicknames
from nodes.cli.output import byte_progress, note, report, safe, say
from protocols.text import ids_in

POLL_S = 0.2
LABEL_CHARS = 30

app = typer.Typer()


class Verdict(StrEnum):
    good = "good"
    bad = "bad"
    undo = "undo"


@app.command()
def get(
    what: Annotated[
        list[str], typer.Argument(metavar="ID|WORDS", help="Ids, a file's or folder's name, or a pattern.")
    ],
    to: Annotated[Path | None, typer.Option(metavar="DIR", help="Where to save it.", readable=False)] = None,
    provider: Annotated[
        str | None,
        typer.Option("--from", metavar="PEER", help="Ask only this peer.", autocompletion=nicknames),
    ] = None,
    min_score: Annotated[
        float | None, typer.Option(metavar="X", help="Use all providers from this score up.")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say what would change.")] = False,
    home: HomeOption = None,
    as_json: JsonOption = False,
) -> None:
    """Fetch a file or a folder from the providers that you trust most, or bring a folder up to date."""
    daemon, text = Daemon(home), " ".join(what)
    folder = to and os.path.abspath(typed_path(to))
    terms = {"to": folder, "provider": provider, "min_score": min_score, "dry_run": dry_run or None}
    if several := several_meant(daemon, text, provider):
        return _get_each(daemon, several, terms, as_json)
    try:
        transfer = daemon.post("get", slow=True, what=text, **terms)
    except Error:
        if not (chosen := ask_which(daemon, text, provider)):
            raise
        transfer = daemon.post("get", slow=True, **terms | chosen)
    transfer = _see_through(daemon, transfer, as_json)
    report(transfer, as_json, lambda _: show_arrival(daemon, transfer))
    return _require_done(transfer)


def _get_each(daemon: Daemon, several: list[str], terms: Mapping[str, Any], as_json: bool) -> None:
    """One after another. A failure does not stop the rest."""
    transfers, failures = [], 0
    for what in several:
        try:
            transfers.append(_see_through(daemon, daemon.post("get", slow=True, what=what, **terms), as_json))
            if not as_json:
                show_arrival(daemon, transfers[-1])
            _require_done(transfers[-1])
        except Error as error:
            if not daemon.is_alive():
                raise
            note(f"kith: {error}")
            failures += 1
    report(transfers, as_json, lambda _: None)
    if failures:
        raise Error(f"{failures} of {len(several)} could not be fetched")


def _require_done(transfer: dict[str, Any]) -> None:
    if transfer["state"] == "paused":
        raise Error(f"the download was paused; `kith transfers resume {transfer['id']}` goes on with it")
    if transfer["state"] != "done":
        raise Error(transfer["error"] or "the transfer was cancelled")


def _see_through(daemon: Daemon, transfer: Any, quiet: bool) -> Any:
    if transfer.get("attached"):
        note(f"{transfer['name']} is on its way already, as transfer {transfer['id']}.")
    try:
        transfer = transfer if transfer.get("dry_run") else _follow(daemon, transfer, quiet)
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
    return transfer


def _follow(daemon: Daemon, transfer: Any, quiet: bool) -> Any:
    told: set[str] = set()
    with byte_progress(quiet) as progress:
        bar = progress.add_task(safe(transfer["name"])[:LABEL_CHARS], total=transfer["size"])
        while (transfer := daemon.get("transfer", slow=True, id=transfer["id"], wait=POLL_S))[
            "state"
        ] == "running":
            progress.update(bar, completed=transfer["received"], total=transfer["size"])
            if transfer["waiting"] and transfer["waiting"] not in told:
                told.add(transfer["waiting"])
                note(transfer["waiting"])
    return transfer


@app.command()
def rate(
    id: Annotated[str, typer.Argument(help="A download's path or id, a transfer's id or a ticket.")],
    verdict: Verdict,
    home: HomeOption = None,
    as_json: JsonOption = False,
) -> None:
    """Give your verdict on a download. A good file is shared onward, and a bad one goes to quarantine."""
    meant = id if ids_in(id) or not id.strip() else os.path.abspath(typed_path(id))
    rated = Daemon(home).post("rate", slow=True, id=meant, verdict=verdict.value)
    report(rated, as_json, lambda _: _show_rating(rated, verdict))
    for warning in rated.get("warnings", ()):
        note(f"kith: {warning}")


def _show_rating(rated: dict[str, Any], verdict: Verdict) -> None:
    queued = "" if rated["settled"] else " The verdict is queued until a supernode answers."
    done = "Your verdict is taken back" if verdict == Verdict.undo else f"Rated {rated['verdict']}"
    say(f"{done}.{queued}")
    say(f"  {rated['paths'][0]}" if len(rated["paths"]) == 1 else f"  {plural(len(rated['paths']), 'file')}")
