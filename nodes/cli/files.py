"""Commands that look for files."""

import time
from typing import Annotated, Any

import typer

from nodes.base.units import listed, size
from nodes.cli.daemon_link import Daemon
from nodes.cli.options import HomeOption, JsonOption, PeerArgument
from nodes.cli.output import note, report, table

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
