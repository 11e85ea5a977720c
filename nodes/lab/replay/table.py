"""From a file's bytes to rows of trimmed cells, each with the line on which it starts."""

import csv
import gzip
import io
import re
import unicodedata
import zlib
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from nodes.base import saved_text
from nodes.lab.replay.values import Unreadable, any_number
from overlay.errors import LocalError

DELIMITERS = "\t;|, "  # the less likely one is to occur inside a cell, the earlier it is tried
SAMPLE_ROWS = 200
FIELDS = ("rater", "target", "rating", "time")

_GZIP = b"\x1f\x8b"
_ARCHIVES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"SQLite format 3")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))
_STRAY_BYTES = {0xDC00 + n: bytes([n]).decode("cp1252", "ignore") or chr(0xDC00 + n) for n in range(128, 256)}
_SEPARATOR_NOTE = re.compile(r'^"?sep=."?$', re.MULTILINE)


class Row(NamedTuple):
    line: int
    cells: list[str]  # without empty ones at the end


def load_text(path: Path, encoding: str | None) -> str:
    """Bytes that are not Unicode are read as Windows-1252. Names are only compared, so any code page does."""
    try:
        data = path.read_bytes()
        data = gzip.decompress(data) if data.startswith(_GZIP) else data
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise LocalError("the gzip data is damaged or cut short; copy the file again") from error
    except OSError as error:
        raise LocalError(f"{error.strerror}; give the path of a file of ratings") from error
    if data.startswith(_ARCHIVES):
        raise LocalError("this is a workbook, an archive or a database; save the ratings as CSV")
    try:
        return data.decode(encoding) if encoding else saved_text.decode(data)
    except LookupError as error:
        raise LocalError(f"{encoding!r} is not an encoding; give --encoding one such as cp1251") from error
    except UnicodeError as error:
        if encoding or b"\0" in data:
            remedy = "save it as UTF-8, or name its own with --encoding"
            raise LocalError(f"this is not {encoding or 'Unicode'} text; {remedy}") from error
        return data.decode(errors="surrogateescape").translate(_STRAY_BYTES)


def split(text: str) -> tuple[str, list[Row]]:
    """The delimiter, and the rows that are not empty."""
    text = _SEPARATOR_NOTE.sub("", unicodedata.normalize("NFC", text.translate(_INVISIBLE)), count=1)
    fits = {delimiter: _fit(text, delimiter) for delimiter in DELIMITERS}
    likely = [each for each, fit in fits.items() if fit and 2 * fit >= max(fits.values())]
    if likely and (likely[0] != " " or not any(fits[each] for each in DELIMITERS[:-1])):
        delimiter = likely[0]
    else:
        delimiter = max(",;\t|", key=lambda each: (fits[each], text.count(each)))
    return delimiter, list(_rows(text, delimiter))


def _fit(text: str, delimiter: str) -> int:
    """How many of the first rows could be ratings."""
    fit = 0
    try:
        for row in islice(_rows(text, delimiter), SAMPLE_ROWS):
            fit += len(row.cells) >= len(FIELDS) and any(any_number(each) is not None for each in row.cells)
    except Unreadable:
        pass
    return fit


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for record in reader:
            cells = [" ".join(cell.split()) for cell in record]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise Unreadable(line, f"this is not a table ({error})", "look for an unclosed quote") from error
