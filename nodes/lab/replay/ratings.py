"""Files of ratings, as people save them.

Only empty rows, comments, headers and what stands above the table are passed over. Any other row is a
rating or an error that names its line.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from nodes.lab.replay.names import respellings
from nodes.lab.replay.table import FIELDS, Row, load_text, split
from nodes.lab.replay.values import Cell, DateOrder, DecimalMark, Unreadable, any_number, moment, times
from overlay.errors import LocalError

# Best first: a column called `rater` is preferred to one called `source`.
HEADINGS = {
    "rater": ("rater", "source", "src", "from", "voter", "reviewer", "trustor", "truster", "downloader"),
    "target": ("target", "ratee", "rated", "dst", "dest", "destination", "to", "trustee", "provider"),
    "rating": ("rating", "score", "vote", "weight", "value", "sign", "trust", "verdict"),
    "time": ("time", "timestamp", "datetime", "unixtime", "epoch", "date", "ts", "when", "createdat"),
}
_NAME_THEM = "say which hold the rater, target, rating and time, as in --columns 1,2,3,4"


class Rating(NamedTuple):
    rater: str
    target: str
    value: float
    time: float


@dataclass(frozen=True)
class Hints:
    """What the owner says where the file does not."""

    columns: str | None = None  # of the four fields in order: headings, or numbers from 1
    dates: DateOrder | None = None
    decimal: DecimalMark | None = None
    encoding: str | None = None
    exact_names: bool = False


class _Layout(NamedTuple):
    places: Sequence[int]  # of the four fields
    header: Row | None
    body: Sequence[Row]
    clock: int | None = None  # the time of day, where it has a column apart from the date


def read_ratings(
    path: Path, hints: Hints | None = None, warn: Callable[[str], None] | None = None
) -> list[Rating]:
    """In time order, and in the file's order where times are equal."""
    hints = hints or Hints()
    try:
        delimiter, rows = split(load_text(path, hints.encoding))
        ratings = _ratings(_layout(rows, hints.columns), hints, delimiter)
    except LocalError as error:
        raise LocalError(f"{path}: {error}") from error
    if not hints.exact_names:
        ratings = _with_one_spelling(ratings, warn)
    return sorted(ratings, key=lambda rating: rating.time)


def _with_one_spelling(ratings: list[Rating], warn: Callable[[str], None] | None) -> list[Rating]:
    first = respellings(name for each in ratings for name in (each.rater, each.target))
    if first and warn:
        later, earlier = next(iter(first.items()))
        others = f", and likewise for {len(first) - 1:,} more" if len(first) > 1 else ""
        warn(f"{Cell(0, later)} is read as {Cell(0, earlier)}{others}. --exact-names keeps them apart.")
    return [
        Rating(first.get(rater, rater), first.get(target, target), value, time)
        for rater, target, value, time in ratings
    ]


def _rejoined(cells: list[str], last: int) -> list[str]:
    """A date in the last column may hold the delimiter without quotes, as `19:53, 25 January 2013` does."""
    if len(cells) > last + 1:
        text = " ".join(cells[last:])
        if re.search("[a-zA-Z:]", text) and any(moment(text, order) is not None for order in ("dmy", "mdy")):
            return [*cells[:last], text]
    return cells


def _key(heading: str) -> str:
    """`Rater_ID` and `time (UTC)` are `rater` and `time`."""
    return re.sub(r"\(.*\)|\[.*\]|[\W_]", "", heading.casefold()).removesuffix("id")


def _numbers(row: Row) -> int:
    return sum(any_number(cell) is not None for cell in row.cells)


def _layout(rows: Sequence[Row], columns: str | None) -> _Layout:
    asked = [each.strip() for each in columns.split(",")] if columns is not None else []
    if columns is not None and (len(asked) != len(FIELDS) or len(set(asked) - {"", "0"}) != len(FIELDS)):
        raise LocalError(f"--columns needs four different headings or numbers from 1; {_NAME_THEM}")
    start = next((n for n, row in enumerate(rows) if _could_be_a_rating(row)), len(rows))
    numbered = [int(each) - 1 for each in asked if each.isdecimal()]
    if len(numbered) == len(FIELDS):
        header = rows[start - 1] if start and len(rows[start - 1].cells) > max(numbered) else None
        return _Layout(numbered, header, rows[start:])
    names: list[tuple[str, ...]] = [(_key(each),) for each in asked]
    names = names or list(HEADINGS.values())
    # A title may look like a rating, so the header is looked for below it too.
    for n, row in enumerate(rows[: start + len(FIELDS)]):
        if layout := _under(row, rows[n + 1 :], names):
            return layout
    if asked:
        raise LocalError(f"no row has the headings {', '.join(asked)}; check --columns against the header")
    return _without_a_header(rows[:start], rows[start:])


def _could_be_a_rating(row: Row) -> bool:
    if row.cells[0].startswith(("#", "%")):
        return len(row.cells) >= len(FIELDS) and _numbers(row) > 1
    is_full = sum(map(bool, row.cells)) >= len(FIELDS)
    return _numbers(row) >= (1 if is_full else 2)


def _under(header: Row, body: Sequence[Row], names: Sequence[Sequence[str]]) -> _Layout | None:
    keys = [_key(cell) for cell in header.cells]
    present = [[name for name in each if name in keys] for each in names]
    found = [each[0] for each in present if any(each)]
    if len(set(found)) < len(FIELDS):
        return None
    for name in found:
        if keys.count(name) > 1:
            raise Unreadable(header.line, f"two columns are headed {name!r}", _NAME_THEM)
    places = [keys.index(name) for name in found]
    if "date" in keys and "time" in keys and body:
        clock = keys.index("time")
        if re.match(r"\d{1,2}:\d\d", "".join(body[0].cells[clock : clock + 1])):
            return _Layout([*places[:-1], keys.index("date")], header, body, clock)
    return _Layout(places, header, body)


def _without_a_header(above: Sequence[Row], body: Sequence[Row]) -> _Layout:
    for row in above:
        keys = set(map(_key, row.cells))
        missing = [field for field, names in HEADINGS.items() if keys.isdisjoint(names)]
        if len(missing) == 1:
            raise Unreadable(row.line, f"no column is headed {missing[0]!r}", f"add it, or {_NAME_THEM}")
    if not body:
        return _Layout((), None, body)
    if above and sum(map(bool, above[-1].cells)) >= len(FIELDS):
        cause = f"the headings {Cell(0, ', '.join(above[-1].cells))} are not ones that Kith knows"
        raise Unreadable(above[-1].line, cause, _NAME_THEM)
    margin = min(next(n for n, cell in enumerate(row.cells) if cell) for row in body)
    if (width := len(_rejoined(body[0].cells, margin + len(FIELDS) - 1)) - margin) > len(FIELDS):
        raise Unreadable(body[0].line, f"there are {width} columns and no header", _NAME_THEM)
    return _Layout(range(margin, margin + len(FIELDS)), None, body)


def _ratings(layout: _Layout, hints: Hints, delimiter: str) -> list[Rating]:
    places, header, body, clock = layout
    if not body:
        raise LocalError("there are no ratings in it; each row needs a rater, a target, a rating and a time")
    width = None if hints.columns else max(places) + 1
    if header:
        width = len(header.cells)
    found, when = [], []
    for line, written in body:
        cells = _rejoined(written, places[-1]) if width == places[-1] + 1 else written
        rater, target, rating, time = picked = [cells[n] if n < len(cells) else "" for n in places]
        value = any_number(rating)
        if value is None and (cells[0].startswith(("#", "%")) or (header and cells == header.cells)):
            continue
        if width and len(cells) > width:
            cause = f"there are {len(cells)} cells where {width} belong"
            raise Unreadable(line, cause, f"put quotes round any cell that holds {delimiter!r}")
        if not all(picked):
            raise Unreadable(line, f"the {FIELDS[picked.index('')]} is missing", "add it, or delete the row")
        if value is None:
            cause = f"the rating {Cell(line, rating)} is not a number"
            raise Unreadable(line, cause, "write one above 0 for good or below 0 for bad, or check --columns")
        found.append((rater, target, value))
        when.append(Cell(line, time if clock is None else " ".join([time, *cells[clock : clock + 1]])))
    marks: Sequence[DecimalMark] = [hints.decimal] if hints.decimal else ["point", "comma"]
    if delimiter == "," and not hints.decimal and not any("," in cell.text for cell in when):
        marks = ["point"]
    return [Rating(*each, time) for each, time in zip(found, times(when, hints.dates, marks), strict=True)]
