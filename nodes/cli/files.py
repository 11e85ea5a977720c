"""Commands that offer files and look for them."""

import os
import threading
import time
from concurrent.futures import Future
from pathlib import Path
from shlex import quote
from typing import Annotated, Any

import typer

from kith.errors import Error
from kith.locate import typed_path
from nodes.base.units import listed, plural, size
from nodes.cli.daemon_link import Daemon
from nodes.cli.options import HomeOption, JsonOption, PeerArgument
from nodes.cli.output import byte_progress, note, report, safe, say, table

POLL_S = 0.2
SKIPPED_SHOWN = 20
FILE_HEADERS = ("id", ">size", "date", "author", "path")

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
        report(
            _share(daemon, os.path.realpath(typed_path(folder)), ignore or None, as_json),
            as_json,
            _show_share,
        )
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
    gone = Daemon(home).post("unshare", path=os.path.abspath(typed_path(folder)))
    report(gone, as_json, lambda _: say(f"No longer sharing {gone['path']}"))


@app.command()
def search(
    words: Annotated[list[str], typer.Argument(help="Each must occur in the path; * and ? are wildcards.")],
    min_score: Annotated[
        float | None, typer.Option(metavar="X", help="Leave out providers below this.")
    ] = None,
    home: HomeOption = None,
    as_json: JsonOption = False,
) -> None:
    """Find files, the most trusted first."""
    matches = Daemon(home).get("search", words=" ".join(words), min_score=min_score)
    report(matches["files"], as_json, _show_matches)
    for warning in matches["warnings"]:
        note(f"kith: {warning}")


def _show_matches(files: list[dict[str, Any]]) -> None:
    if not files:
        return note("Nothing matches.")
    rows = [[*_file_cells(file), providers_cell(file["providers"])] for file in files]
    return _show_files([*FILE_HEADERS, "providers (score)"], rows, files)


def _show_files(headers: list[str], rows: list[list[str]], files: list[dict[str, Any]]) -> None:
    if any(file.get("complainers") for file in files):
        headers = [*headers, "found bad by (weight)"]
        rows = [[*row, _complaints_cell(file)] for row, file in zip(rows, files, strict=True)]
    table(headers, rows)


def _complaints_cell(file: dict[str, Any]) -> str:
    names = listed([f"{each['name']} ({each['weight']:.2f})" for each in file["complainers"]])
    return f"CONDEMNED: {names}" if file["condemned"] else names


def providers_cell(providers: list[dict[str, Any]]) -> str:
    shown = ", ".join(f"{each['name']} ({each['score']:.2f})" for each in providers[:3])
    return f"{shown} and {len(providers) - 3} more" if len(providers) > 3 else shown


@app.command()
def browse(peer: PeerArgument, home: HomeOption = None, as_json: JsonOption = False) -> None:
    """List all that one peer offers."""

    def show(files: list[dict[str, Any]]) -> None:
        if not files:
            return note(f"{peer} offers nothing, or is not online.")
        return _show_files(list(FILE_HEADERS), list(map(_file_cells, files)), files)

    report(Daemon(home).get("browse", peer=peer), as_json, show)


def _file_cells(file: dict[str, Any]) -> list[str]:
    date = time.strftime("%Y-%m-%d %H:%M", time.localtime(file["date"])) if file.get("date") else ""
    bulk = "" if file["service"] else size(file["size"])
    return [file["id"][:12], bulk, date, file.get("author_name") or "", file["path"]]
