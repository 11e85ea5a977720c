"""Commands that offer files, and withdraw them."""

import os
import threading
from concurrent.futures import Future
from pathlib import Path
from shlex import quote
from typing import Annotated, Any

import typer

from kith.errors import Error
from kith.locate import typed_path
from nodes.base.units import plural, size
from nodes.cli.daemon_link import Daemon
from nodes.cli.options import HomeOption, JsonOption
from nodes.cli.output import byte_progress, note, report, safe, say, table

POLL_S = 0.2
SKIPPED_SHOWN = 20

app = typer.Typer()


@app.command()
def share(
    folder: Annotated[Path | None, typer.Argument(metavar="[PATH]", readable=False)] = None,
    ignore: Annotated[
        list[str] | None, typer.Option(metavar="PATTERN", help="Leave out, as in .gitignore; repeatable.")
    ] = None,
    gitignore: Annotated[
        bool | None, typer.Option(help="Leave out .git, and what .gitignore files name.", show_default=False)
    ] = None,
    include: Annotated[
        list[str] | None, typer.Option(metavar="PATTERN", help="Share likely secrets that match; repeatable.")
    ] = None,
    include_secrets: Annotated[
        bool | None, typer.Option(help="Share all likely secrets, or none.", show_default=False)
    ] = None,
    onward: Annotated[bool, typer.Option("--onward", help="List only the downloads shared onward.")] = False,
    home: HomeOption = None,
    as_json: JsonOption = False,
) -> None:
    """Share a folder or a file, and keep watching it. With no path, list what is shared."""
    daemon = Daemon(home)
    if include_secrets is not None:
        include = ["*"] if include_secrets else include or []
    else:
        include = include or None
    terms = {"ignore": ignore or None, "include": include, "gitignore": gitignore}
    given = {name: value for name, value in terms.items() if value is not None}
    if folder is None and given:
        raise typer.BadParameter("name the folder that these options are for")
    if folder is not None and onward:
        raise typer.BadParameter("--onward lists downloads, and takes no path")
    if onward:
        report(daemon.get("onward"), as_json, _show_shares)
    elif folder is None:
        report(daemon.get("shares") + daemon.get("onward"), as_json, _show_shares)
    else:
        report(_share(daemon, os.path.realpath(typed_path(folder)), given, as_json), as_json, _show_share)
        for warning in daemon.get("status")["warnings"]:
            note(f"kith: {warning}")


def _share(daemon: Daemon, path: str, terms: dict[str, Any], quiet: bool) -> Any:
    def hashed() -> tuple[int, int]:
        ours = [each for each in daemon.get("shares") if each["path"] == path]
        return (ours[0]["hashed_bytes"], ours[0]["bytes_to_hash"]) if ours else (0, 0)

    def call() -> None:
        try:
            shared.set_result(daemon.post("share", slow=True, path=path, **terms))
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
    name = folder["name"] if folder.get("single") else f"{folder['name']}/"
    say(f"Sharing {plural(folder['files'], 'file')} ({size(folder['size'])}) as {name}")
    for skipped in folder["skipped"][:SKIPPED_SHOWN]:
        say(f"  skipped {skipped['path']}: {skipped['cause']}")
    if (more := len(folder["skipped"]) - SKIPPED_SHOWN) > 0:
        say(f"  and {more:,} more, which --json lists")
    if repositories := folder.get("repositories"):
        say(f"{repositories[0]} is shared, with all its history; --gitignore leaves it out")


def _show_shares(folders: list[dict[str, Any]]) -> None:
    if not folders:
        return say("No folder is shared. Share one with `kith share DIR`.")
    rows = []
    for each in folders:
        rows.append([each["name"], f"{each['files']:,}", size(each["size"]), each["state"], each["path"]])
    return table(["name", ">files", ">size", "state", "path"], rows)


@app.command()
def unshare(
    folder: Annotated[Path, typer.Argument(metavar="PATH", readable=False)],
    home: HomeOption = None,
    as_json: JsonOption = False,
) -> None:
    """Stop sharing a folder, a file or a download. Nothing on disk is touched."""
    gone = Daemon(home).post("unshare", path=os.path.abspath(typed_path(folder)))
    report(gone, as_json, lambda _: say(f"No longer sharing {gone['path']}"))
