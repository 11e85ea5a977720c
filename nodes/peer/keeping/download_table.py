"""The record of each finished download. A new column is a field here, and a migration in `node_db.py`."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from nodes.peer.reading import is_unchanged
from overlay.database import Database, marks
from overlay.system.paths import AFTER_SEPARATOR, slashed
from protocols.catalogue import id_range
from protocols.content import Content
from protocols.listing import ContentKey
from protocols.rep import Grounds, Outcome

_VOUCHED_AND_BAD = "total(outcome = 'good' AND grounds != 'hashes'), total(outcome = 'bad')"
_IDS_AT_ONCE = 500  # an older SQLite takes 999 values in a statement


@dataclass(frozen=True)
class Download:
    content: bytes  # its id
    size: int
    folder: str  # the one that was asked for
    name: str  # its path within that
    path: str  # where it is now
    mtime_ns: int
    outcome: Outcome
    grounds: Grounds
    fetched: bool  # false for a file of the owner's own that a `get` found in place
    copy: int | None = None  # this and the next four for a file of a folder
    listed: str | None = None  # its path in the listing
    date: int = 0  # as listed, like the next; the disk may have rounded it
    runs: bool = False
    deal: str | None = None  # names the tickets on which it came
    author: bytes | None = None  # as its provider said; with it, a single file has a date too
    id: int = 0  # until it is stored

    @property
    def vouched(self) -> bool:
        return self.outcome == "good" and self.grounds != "hashes"

    def as_content(self) -> Content:
        return Content(id=self.content, size=self.size)

    def is_in_place(self) -> bool:
        return is_unchanged(self.path, self.size, self.mtime_ns)


class SavedFile(NamedTuple):
    """As much of a download as an update needs. A tuple, since there may be a great many."""

    download: int
    listed: str
    path: str
    content: bytes
    size: int
    mtime_ns: int
    date: int
    runs: bool
    fetched: bool


class DealOutcome(NamedTuple):
    outcome: Outcome
    grounds: Grounds


@dataclass
class DownloadTable:
    _db: Database

    def add(self, download: Download, hashes: bytes) -> Download:
        number = self._db.insert("downloads", **vars(download) | {"id": None, "hashes": hashes})
        return replace(download, id=number)

    def save(self, download: Download) -> None:
        self._db.update("downloads", download.id, **vars(download))

    def remove(self, download: int) -> None:
        self._db.write("DELETE FROM downloads WHERE id = ?", download)

    def get(self, download: int) -> Download:
        return self._where("id = ?", download)[0]

    def of(self, content_id: bytes) -> list[Download]:
        return self._where("content = ?", content_id)

    def find(self, download: int) -> Download | None:
        return next(iter(self._where("id = ?", download)), None)

    def of_copy(self, copy: int) -> Iterator[Download]:
        after = 0
        while page := self._where("copy = ? AND id > ? ORDER BY id LIMIT ?", copy, after, _IDS_AT_ONCE):
            yield from page
            after = page[-1].id

    def saved_in(self, copy: int) -> list[SavedFile]:
        """Oldest first, without those judged bad."""
        query = (
            "SELECT id, listed, path, content, size, mtime_ns, date, runs, fetched FROM downloads "
            "WHERE copy = ? AND outcome != 'bad' ORDER BY id"
        )
        return [SavedFile(*row) for row in self._db.rows(query, copy)]

    def loose_under(self, root: str) -> list[Download]:
        """Those in a folder that belong to no copy, as when a release that knew none fetched it."""
        return self._where("copy ISNULL AND fetched AND path > ? AND path < ?", *_beneath(root))

    def at(self, path: str) -> list[Download]:
        """The latest that was saved there; or for a folder, all in it."""
        here = self._where("path = ? ORDER BY id DESC LIMIT 1", path)
        return here or self._where("path > ? AND path < ? AND fetched", *_beneath(path))

    def saved_as(self, path: str) -> list[Download]:
        """Those in quarantine that came from there."""
        return self._where(
            "outcome = 'bad' AND instr(replace(folder, ?, '/') || '/' || name || '/', ? || '/') = 1",
            os.sep,
            slashed(path),
        )

    def like(self, size: int, mtime_ns: int) -> list[Download]:
        return self._where("size = ? AND mtime_ns = ? AND fetched", size, mtime_ns)

    def moved_from_copy(self, transfer: str) -> list[Download]:
        return self._where("copy ISNULL AND deal > ? AND deal < ?", f"deal {transfer} ", f"deal {transfer}!")

    def leave_copy(self, copy: int) -> None:
        self._db.write("UPDATE downloads SET copy = NULL WHERE copy = ?", copy)

    def outcomes_in(self, deal: str) -> set[DealOutcome]:
        query = "SELECT DISTINCT outcome, grounds FROM downloads WHERE deal = ?"
        return {DealOutcome(*row) for row in self._db.rows(query, deal)}

    def bad_in(self, deal: str) -> list[ContentKey]:
        """The largest first."""
        query = "SELECT DISTINCT content, size FROM downloads WHERE deal = ? AND outcome = 'bad'"
        return [(content, size) for content, size in self._db.rows(f"{query} ORDER BY 2 DESC, 1", deal)]

    def of_deal(self, deal: str) -> list[Download]:
        return self._where("deal = ?", deal)

    def fetched_contents(self) -> list[bytes]:
        return self._db.column("SELECT DISTINCT content FROM downloads WHERE fetched")

    def bad_contents(self) -> set[bytes]:
        return set(self._db.column("SELECT content FROM downloads WHERE outcome = 'bad'"))

    def count_vouched_and_bad_in(self, copy: int) -> tuple[int, int]:
        (row,) = self._db.rows(f"SELECT {_VOUCHED_AND_BAD} FROM downloads WHERE copy = ?", copy)
        return int(row[0]), int(row[1])

    def vouched(self) -> list[Download]:
        return self._where("outcome = 'good' AND grounds != 'hashes'")

    def older(self, kept: int, after: int, limit: int) -> list[Download]:
        """A page of those before the latest `kept`."""
        latest = "(SELECT max(id) FROM downloads)"
        return self._where(f"id > ? AND id <= {latest} - ? ORDER BY id LIMIT ?", after, kept, limit)

    def hashes(self, content_id: bytes) -> bytes | None:
        return self._db.blob("SELECT hashes FROM downloads WHERE content = ?", content_id)

    def is_bad(self, content_id: bytes) -> bool:
        return bool(self._where("content = ? AND outcome = 'bad' LIMIT 1", content_id))

    def contents_starting(self, prefix: str) -> list[bytes]:
        query = "SELECT DISTINCT content FROM downloads WHERE content BETWEEN ? AND ?"
        return self._db.column(query, *id_range(prefix))

    def count_vouched_and_bad(self, downloads: Sequence[int]) -> tuple[int, int]:
        vouched = bad = 0
        for start in range(0, len(downloads), _IDS_AT_ONCE):
            ids = downloads[start : start + _IDS_AT_ONCE]
            (row,) = self._db.rows(
                f"SELECT {_VOUCHED_AND_BAD} FROM downloads WHERE id IN ({marks(ids)})", *ids
            )
            vouched, bad = vouched + int(row[0]), bad + int(row[1])
        return vouched, bad

    def _where(self, condition: str, *values: object) -> list[Download]:
        return self._db.select(Download, "downloads", f"WHERE {condition}", *values)


def _beneath(folder: str) -> tuple[str, str]:
    return folder + os.sep, folder + AFTER_SEPARATOR
