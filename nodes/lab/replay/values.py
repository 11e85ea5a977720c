"""Numbers and times as people spell them.

A column has one spelling. It is worked out from all of the column's cells, and never guessed: where two
spellings fit and disagree, the error names the flag that settles it.
"""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, datetime, timedelta
from math import isfinite
from typing import Literal, NamedTuple, TypeVar

from overlay.errors import LocalError

DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal["point", "comma"]
K = TypeVar("K", bound=str)

UNIX_TIMES = (1e8, 1e10)  # from 1973 to 2286; other numbers cannot be placed among dates
MAX_QUOTED_CHARS = 40

_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_SIGNS = str.maketrans("\u2212\u2013\u2010\u2019", "---'")
_NUMBERS = {
    "point": re.compile(r"[-+]?([1-9]\d{0,2}([, ']\d{3})+|\d*)(\.\d*)?([eE][-+]?\d+)?"),
    "comma": re.compile(r"[-+]?([1-9]\d{0,2}([. ']\d{3})+|\d*)(,\d*)?([eE][-+]?\d+)?"),
}
_PLAIN = {"point": str.maketrans("", "", ", '"), "comma": str.maketrans(",", ".", ". '")}
# In hours east of UTC. Those that mean two things, such as CST and IST, are left out.
_ZONES = {
    "z": 0,
    "utc": 0,
    "gmt": 0,
    "wet": 0,
    "west": 1,
    "cet": 1,
    "cest": 2,
    "eet": 2,
    "eest": 3,
    "msk": 3,
} | {"jst": 9, "kst": 9, "est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_CLOCK = re.compile(
    r"(?:(?<=\d)[t:]|(?<!\d))(\d{1,2})(?:[:h](\d\d)(?::(\d\d(?:[.,]\d+)?))?|(?= ?[ap]\.?m\b))"
    r"(?: ?([ap])\.?m\b\.?)?"
)
_ZONE_NAME = re.compile(rf"\(?(?<![a-z])({'|'.join(_ZONES)})(?![a-z])\)?")
_OFFSET = re.compile(r"(?<= )([-+])(0?\d|1[0-4])(?::?([0-5]\d))?\)?(?![^ ,])")
_FILLER = re.compile(r"\(?\b((mon|tue|wed|thu|fri|sat|sun)[a-z]*|at|on|of|the)\b[.)]?")
_DATE_PART = re.compile(r"(\d{1,4})(?:st|nd|rd|th)?|([a-z]{3,9})")


class Cell(NamedTuple):
    line: int
    text: str

    def __str__(self) -> str:
        return repr(self.text if len(self.text) <= MAX_QUOTED_CHARS else self.text[:MAX_QUOTED_CHARS] + "...")


class Unreadable(LocalError):
    def __init__(self, line: int, cause: str, remedy: str) -> None:
        super().__init__(f"line {line}: {cause}; {remedy}")


def number(text: str, mark: DecimalMark) -> float | None:
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_SIGNS)
    if text.endswith("-") or (text.startswith("(") and text.endswith(")")):  # an accountant's minus
        text = "-" + text[:-1].removeprefix("(")
    if not _NUMBERS[mark].fullmatch(text):
        return None
    plain = text.translate(_PLAIN[mark])
    try:
        if not isfinite(value := float(plain)):
            return None
        return int(plain) if plain.isdecimal() else value  # a count of nanoseconds outgrows a float
    except ValueError:
        return None


def any_number(text: str) -> float | None:
    """For where only the sign matters, on which the two spellings agree."""
    value = number(text, "point")
    return number(text, "comma") if value is None else value


def moment(text: str, order: DateOrder) -> float | None:
    """Unix time. `order` applies where the date itself does not show it; without a zone it is in UTC."""
    try:
        parsed = datetime.fromisoformat(text)
    except ValueError:
        try:
            parsed = _spelled_out(" ".join(text.lower().split()), order)
        except (ValueError, OverflowError):
            return None
    return parsed.replace(tzinfo=parsed.tzinfo or UTC).timestamp()


def _spelled_out(text: str, order: DateOrder) -> datetime:
    """The time of day and its zone may stand before the date, after it or within it."""
    clock, text = _take(_CLOCK, text)
    name, text = _take(_ZONE_NAME, text)
    offset, text = _take(_OFFSET, text) if clock else (None, text)
    when = _day(_FILLER.sub(" ", text).strip(" ,-"), order)
    if clock:
        hour, minute, second, half = clock.groups()
        hours = int(hour)
        if half:
            if hours > 12:
                raise ValueError(text)
            hours = hours % 12 + (12 if half == "p" else 0)
        when = when.replace(hour=hours, minute=int(minute or 0))
        when += timedelta(seconds=float((second or "0").replace(",", ".")))
    if offset:
        east = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return when + east if offset[1] == "-" else when - east
    return when - timedelta(hours=_ZONES[name[1]] if name else 0)


def _take(pattern: re.Pattern[str], text: str) -> tuple[re.Match[str] | None, str]:
    """The first match, and the text without it."""
    return pattern.search(text), pattern.sub(" ", text, count=1)


def _day(text: str, order: DateOrder) -> datetime:
    parts = [_DATE_PART.fullmatch(each) for each in re.split(r"[-/., ]+", text.rstrip("."))]
    words = [part[1] or part[2] for part in parts if part]
    if len(parts) != 3 or len(words) != 3:
        raise ValueError(text)
    if words[0].isalpha():
        order = "mdy"
    elif len(words[0]) == 4:
        order = "ymd"
    elif order != "ymd" and (words[1].isalpha() or "." in text):  # no country puts the month before a dot
        order = "dmy"
    year, month, day = (words[order.index(each)] for each in "ymd")
    if len(year) not in (2, 4):
        raise ValueError(text)
    named = [place for place, name in enumerate(_MONTHS, start=1) if name.startswith(month)]
    century = 2000 if int(year) < 69 else 1900
    full_year = int(year) if len(year) == 4 else century + int(year)
    return datetime(full_year, named[0] if named else int(month), int(day), tzinfo=UTC)


def times(cells: Sequence[Cell], dates: DateOrder | None, marks: Sequence[DecimalMark]) -> list[float]:
    """A column of counters, Unix times or dates. `marks` are the decimal marks that it may have."""
    counted = [cell for cell in cells if any_number(cell.text) is not None]
    dated = sorted(set(cells).difference(counted))
    orders: dict[DateOrder, str] = {"dmy": "the day first", "mdy": "the month first", "ymd": "the year first"}
    possible: Sequence[DateOrder] = [dates] if dates else ["dmy", "mdy"]
    readings = {order: orders[order] for order in possible}
    found = _read(dated, moment, readings, "--dates")
    found |= _read(counted, number, {mark: f"a decimal {mark}" for mark in marks}, "--decimal")
    for cell in counted if dated else ():
        if not UNIX_TIMES[0] <= found[cell] <= UNIX_TIMES[1]:
            cause = f"the time {cell} is no Unix time, and line {dated[0].line} has a date"
            raise Unreadable(cell.line, cause, "write all the times one way")
    return [found[cell] for cell in cells]


def _read(
    cells: Sequence[Cell], parse: Callable[[str, K], float | None], readings: Mapping[K, str], flag: str
) -> dict[Cell, float]:
    whole: dict[K, dict[Cell, float]] = {}
    stuck: dict[K, Cell] = {}
    for reading in readings:
        values = {}
        for cell in cells:
            if (value := parse(cell.text, reading)) is None:
                stuck[reading] = cell
                break
            values[cell] = value
        else:
            whole[reading] = values
    if not whole:
        reading = max(stuck, key=stuck.__getitem__)
        cell = stuck[reading]
        if any(parse(cell.text, other) is not None for other in readings):
            cause = f"the time {cell} does not have {readings[reading]}, as earlier ones do"
            raise Unreadable(cell.line, cause, "write all the times one way")
        remedy = f"write it as a Unix time or like 2021-04-03 17:30, or check {flag} and --columns"
        raise Unreadable(cell.line, f"cannot read the time {cell}", remedy)
    first, *others = whole.values()
    for cell in cells:
        if any(other[cell] != first[cell] for other in others):
            cause = f"the time {cell} may have {' or '.join(readings[each] for each in whole)}"
            raise Unreadable(cell.line, cause, "give " + " or ".join(f"{flag} {each}" for each in whole))
    return first
