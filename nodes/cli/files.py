"""Commands that look for files."""

import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Annotated, Any

import typer

from nodes.base.units import listed, plural, size, when
from nodes.cli.daemon_link import Daemon
from nodes.cli.options import HomeOption, JsonOption, PeerArgument
from nodes.cli.output import note, report, say, table

UNFOLDED_FILES = 200  # a larger tree is shown one level at a time
FILE_HEADERS = ("id", ">size", "date", "author", "path")

app = typer.Typer()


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
        rows = [
            [*row, _complaints_cell(file) if "id" in file else ""]
            for row, file in zip(rows, files, strict=True)
        ]
    table(headers, rows)


def _complaints_cell(file: dict[str, Any]) -> str:
    names = listed([f"{each['name']} ({each['weight']:.2f})" for each in file["complainers"]])
    return f"CONDEMNED: {names}" if file["condemned"] else names


def providers_cell(providers: list[dict[str, Any]]) -> str:
    shown = ", ".join(f"{each['name']} ({each['score']:.2f})" for each in providers[:3])
    return f"{shown} and {len(providers) - 3} more" if len(providers) > 3 else shown


@app.command()
def browse(
    peer: PeerArgument,
    folder: Annotated[str, typer.Argument(help="One of its folders.", show_default=False)] = "",
    everything: Annotated[bool, typer.Option("--all", help="Unfold a large tree too.")] = False,
    home: HomeOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show what one peer offers, as a tree."""
    daemon, folder = Daemon(home), folder.strip("/")
    if as_json:
        files = daemon.get("browse", peer=peer)
        return report(
            [each for each in files if not folder or each["path"].startswith(f"{folder}/")], True, print
        )
    top = daemon.get("tree", peer=peer, folder=folder)
    if not top["entries"]:
        return note(f"{peer} offers nothing{f' in {folder}/' if folder else ''}, or is not online.")
    unfold = everything or top["total_files"] <= UNFOLDED_FILES
    lines = list(_branch_lines(partial(daemon.get, "tree", slow=False, peer=peer), top, "", unfold))
    _show_files([*FILE_HEADERS[:-1], "name"], [cells for cells, _ in lines], [entry for _, entry in lines])
    more = "" if unfold else " Name a folder to look inside, or give --all."
    return say(f"{plural(top['total_files'], 'file')}, {size(top['total_size'])}.{more}")


def _branch_lines(
    look: Callable[..., Any], page: dict[str, Any], margin: str, unfold: bool
) -> Iterator[tuple[list[str], dict[str, Any]]]:
    entries = [*page["folders"], *page["files"]]
    while page["next"] and unfold:
        page = look(folder=page["path"], start=page["next"])
        entries += [*page["folders"], *page["files"]]
    fork, corner, trunk = (
        ("├─ ", "└─ ", "│  ") if "utf" in sys.stdout.encoding.lower() else ("|- ", "`- ", "|  ")
    )
    for entry in entries:
        is_last = entry is entries[-1] and not page["next"]
        start = margin + (corner if is_last else fork)
        if "id" in entry:
            yield [*_file_cells(entry)[:-1], start + entry["name"]], entry
            continue
        name = f"{start}{entry['name']}/  ({plural(entry['files'], 'file')})"
        yield ["", size(entry["size"]), _date(entry), entry["author_name"] or "", name], entry
        if unfold:
            yield from _branch_lines(
                look, look(folder=entry["path"]), margin + ("   " if is_last else trunk), True
            )
    if page["next"]:
        yield ["", "", "", "", f"{margin}{corner}and {page['entries'] - page['next']:,} more"], {}


def _date(entry: dict[str, Any]) -> str:
    try:
        return when(entry["date"]) if entry.get("date") else ""
    except OSError:  # Windows tells no time before 1970
        return ""


def _file_cells(file: dict[str, Any]) -> list[str]:
    bulk = "" if file["service"] else size(file["size"])
    return [file["id"][:12], bulk, _date(file), file.get("author_name") or "", file["path"]]
