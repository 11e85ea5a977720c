"""Commands that offer files, and withdraw them."""

import os
import threading
from concurrent.futures import Future
from pathlib import Path
from shlex import quote
from typing import Annotated, Any

import typer

from kith.errors import Error
from nodes.base.units import plural, size
from nodes.cli.daemon_link import Daemon
from nodes.cli.options import HomeOption, JsonOption
from nodes.cli.output import byte_progress, note, report, safe, say, table

POLL_S = 0.2
SKIPPED_SHOWN = 20

app = typer.Typer()


@app.command()
def share(
    folder: Annotated[Path | None, typer.Argument(metavar="[DIR]", readable=False)] = None,
    ignore: Annotated[
        list[str] | None, typer.Option(metavar="PATTERN", help="Leave out, as in .gitignore; repeatable.")
    ] = None,
    home: HomeOption = None,
    as_json: JsonOption = False,
) -> None:
    """Share a folder, and keep watching it. With no folder, list those that are shared."""
    daemon = Daemon(home)
    if folder is None:
        report(daemon.get("shares"), as_json, _show_shares)
    else:
        report(_share(daemon, os.path.realpath(folder), ignore or None, as_json), as_json, _show_share)
        for warning in daemon.get("status")["warnings"]:
            note(f"kith: {warning}")


def _share(daemon: Daemon, path: str, ignore: list[str] | None, quiet: bool) -> Any:
    def hashed() -> tuple[int, int]:
        ours = [each for each in daemon.get("shares") if each["path"] == path]
        return (ours[0]["hashed_bytes"], ours[0]["bytes_to_hash"]) if ours else (0, 0)

    def call() -> None:
        try:
            shared.set_result(daemon.post("share", slow=True, path=path, ignore=ignore))
        except Error as error:
            shared.set_exception(error)

    shared: Future[Any] = Future()
    before, _ = hashed()
    threading.Thread(target=call, daemon=True).start()  # on Ctrl-C the daemon goes on without us
    with byte_progress(quiet) as progress:
        bar = progress.add_task(safe(f"Hashing {os.path.basename(path)}"), total=None)
        while True:
            try:
                return shared.result(None if progress.disable else POLL_S)
            except TimeoutError:
                done, total = hashed()
                progress.update(bar, completed=done - before, total=total - before or None)
            except KeyboardInterrupt:
                note(f"The daemon goes on hashing. To stop sharing: kith unshare {quote(path)}")
                raise


def _show_share(folder: dict[str, Any]) -> None:
    say(f"Sharing {plural(folder['files'], 'file')} ({size(folder['size'])}) as {folder['name']}/")
    for skipped in folder["skipped"][:SKIPPED_SHOWN]:
        say(f"  skipped {skipped['path']}: {skipped['cause']}")
    if (more := len(folder["skipped"]) - SKIPPED_SHOWN) > 0:
        say(f"  and {more:,} more, which --json lists")


def _show_shares(folders: list[dict[str, Any]]) -> None:
    if not folders:
        return say("No folder is shared. Share one with `kith share DIR`.")
    rows = []
    for each in folders:
        rows.append([each["name"], f"{each['files']:,}", size(each["size"]), each["state"], each["path"]])
    return table(["name", ">files", ">size", "state", "folder"], rows)


@app.command()
def unshare(
    folder: Annotated[Path, typer.Argument(metavar="DIR", readable=False)],
    home: HomeOption = None,
    as_json: JsonOption = False,
) -> None:
    """Stop sharing a folder. Its files are not touched."""
    gone = Daemon(home).post("unshare", path=os.path.abspath(folder))
    report(gone, as_json, lambda _: say(f"No longer sharing {gone['path']}"))
