"""Printing. Names come from strangers, so nothing printed is ever read as markup or as a control code."""

import json
import sys
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rich.progress import Progress, ProgressColumn

_JOINERS = "\u200c\u200d"  # invisible, but part of spelling in some scripts


def safe(text: str) -> str:
    if text.isprintable():
        return text
    return "".join(ascii(each)[1:-1] if _is_unsafe(each) else each for each in text)


def _is_unsafe(character: str) -> bool:
    return character not in _JOINERS and unicodedata.category(character) in ("Cc", "Cf", "Cs", "Zl", "Zp")


def figures(*values: float) -> list[str]:
    return [f"{value:z.2f}" for value in values]


def say(text: str = "") -> None:
    print(safe(text), flush=True)


def note(text: str) -> None:
    print(safe(text), file=sys.stderr, flush=True)


def report(result: Any, as_json: bool, show: Callable[[Any], None]) -> None:
    if as_json:
        print(json.dumps(result, indent=2))
    else:
        show(result)


def table(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Plain columns that are never cut short, so that ids can be copied. `>` aligns a column right."""
    from rich.cells import cell_len

    lines = [[header.lstrip(">").upper() for header in headers]]
    lines += [[safe(cell) for cell in row] for row in rows]
    widths = [max(cell_len(line[column]) for line in lines) for column in range(len(headers))]
    for line in lines:
        cells = []
        for header, cell, width in zip(headers, line, widths, strict=True):
            gap = " " * (width - cell_len(cell))
            cells.append(gap + cell if header.startswith(">") else cell + gap)
        print("  ".join(cells).rstrip())


def progress_bar(*columns: "str | ProgressColumn", quiet: bool = False, speed_over_s: int = 30) -> "Progress":
    """On stderr, if that is a terminal."""
    from rich.console import Console
    from rich.progress import Progress

    hidden, console = quiet or not sys.stderr.isatty(), Console(stderr=True)
    return Progress(
        *columns, console=console, transient=True, disable=hidden, speed_estimate_period=speed_over_s
    )


def byte_progress(quiet: bool) -> "Progress":
    from rich.progress import BarColumn, DownloadColumn, TextColumn, TimeRemainingColumn, TransferSpeedColumn

    label, done = TextColumn("{task.description}", markup=False), DownloadColumn(binary_units=True)
    columns = label, BarColumn(), done, TransferSpeedColumn(), TimeRemainingColumn()
    return progress_bar(*columns, quiet=quiet, speed_over_s=5)
