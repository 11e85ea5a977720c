"""Commands about the downloads and uploads that there are."""

from contextlib import suppress
from typing import Annotated, Any

import typer

from kith.errors import Error
from nodes.base.units import duration, listed, plural, size
from nodes.cli.daemon_link import Daemon
from nodes.cli.options import HomeOption, JsonOption
from nodes.cli.output import report, say, table

TransferId = Annotated[str, typer.Argument(help="As `kith transfers` shows it.")]

app = typer.Typer()
transfers_app = typer.Typer()
app.add_typer(transfers_app, name="transfers")


@transfers_app.callback(invoke_without_command=True)
def transfers(context: typer.Context, home: HomeOption = None, as_json: JsonOption = False) -> None:
    """List downloads and uploads, or pause, resume or cancel a download."""
    daemon = Daemon(home)

    def show(downloads: list[dict[str, Any]]) -> None:
        _show_downloads(downloads)
        with suppress(Error):  # an older daemon tells of none
            if sent := daemon.get("uploads"):
                say()
                _show_uploads(sent)

    if context.invoked_subcommand is None:
        report(daemon.get("transfers"), as_json, show)


def _show_downloads(downloads: list[dict[str, Any]]) -> None:
    if not downloads:
        return say("No downloads yet. Start one with `kith get`.")
    rows = []
    for each in downloads:
        providers = listed([provider["name"] for provider in each.get("providers", ())])
        pace = each.get("speed") and f"{size(each['speed'])}/s, {duration(each['seconds_left'])} left"
        remark = each["waiting"] or each["error"] or pace or ""
        rows.append([each["id"], *_progress(each, each["received"]), providers, each["name"], remark])
    return table(["id", "state", ">done", ">size", "from", "name", ""], rows)


def _show_uploads(sent: list[dict[str, Any]]) -> None:
    if not sent:
        return say("Nobody has fetched anything since the daemon started.")
    rows = []
    for each in sent:
        pace = f"{size(each['speed'])}/s" if each["speed"] else ""
        remark = f"number {each['place']} in the queue" if each["place"] else pace
        rows.append([*_progress(each, each["sent"]), each["peer_name"], each["name"], remark])
    return table(["upload", ">sent", ">size", "to", "name", ""], rows)


def _progress(transfer: dict[str, Any], moved: int) -> list[str]:
    share = f"{min(1, moved / transfer['size']):.0%}" if transfer["size"] else ""
    return [transfer["state"], share, size(transfer["size"])]


@transfers_app.command()
def uploads(home: HomeOption = None, as_json: JsonOption = False) -> None:
    """List only the uploads, with their queue."""
    report(Daemon(home).get("uploads"), as_json, _show_uploads)


@transfers_app.command()
def pause(id: TransferId, home: HomeOption = None, as_json: JsonOption = False) -> None:
    """Halt a download, and keep what has come."""
    paused = Daemon(home).post("transfers/pause", id=id)
    report(paused, as_json, lambda _: say(f"Paused {paused['name']}"))


@transfers_app.command()
def resume(id: TransferId, home: HomeOption = None, as_json: JsonOption = False) -> None:
    """Go on with a paused download, or try a failed one again."""
    resumed = Daemon(home).post("transfers/resume", id=id)
    report(resumed, as_json, lambda _: say(f"Resumed {resumed['name']}"))


@transfers_app.command()
def cancel(id: TransferId, home: HomeOption = None, as_json: JsonOption = False) -> None:
    """End a download and delete its unfinished parts. It counts against nobody."""
    cancelled = Daemon(home).post("transfers/cancel", id=id)
    report(cancelled, as_json, lambda _: say(f"Cancelled {cancelled['name']}"))


@transfers_app.command()
def clear(
    id: Annotated[str | None, typer.Argument(help="Without one, all that are done or cancelled.")] = None,
    home: HomeOption = None,
    as_json: JsonOption = False,
) -> None:
    """Take ended downloads off the list. Their files stay."""
    cleared = Daemon(home).post("transfers/clear", id=id)
    report(cleared, as_json, lambda _: say(f"Cleared {plural(len(cleared), 'download')}."))
