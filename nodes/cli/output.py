"""Printing. Names come from strangers, so nothing printed is ever read as markup or as a control code."""

import json
import sys
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rich.progress import Progress

_JOINERS = "\u200c\u200d"  # invisible, but part of spelling in some scripts


def safe(text: str) -> str:
    if text.isprintable():
        return text
    return "".join(
        each
        if each in _JOINERS or unicodedata.category(each) not in ("Cc", "Cf", "Cs", "Zl", "Zp")
        else ascii(each)[1:-1]
        for each in text
    )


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

    lines = [
        [header.lstrip(">").upper() for header in headers],
        *([safe(cell) for cell in row] for row in rows),
    ]
    widths = [max(cell_len(line[column]) for line in lines) for column in range(len(headers))]
    for line in lines:
        cells = []
        for header, cell, width in zip(headers, line, widths, strict=True):
            gap = " " * (width - cell_len(cell))
            cells.append(gap + cell if header.startswith(">") else cell + gap)
        print("  ".join(cells).rstrip())


def byte_progress(quiet: bool) -> "Progress":
    """A bar on stderr, if that is a terminal."""
    from rich.console import Console
    from rich.progress import (
        BarColumn,
        DownloadColumn,
        Progress,
        TextColumn,
        TimeRemainingColumn,
        TransferSpeedColumn,
    )

    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        DownloadColumn(binary_units=True),
        TransferSpeedColumn(),
        TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        disable=quiet or not sys.stderr.isatty(),
        speed_estimate_period=5,
    )
