"""The record of each finished download. A new column is a field here, and a migration in `node_db.py`."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass

from nodes.peer.reading import is_unchanged
from overlay.database import Database, marks
from protocols.catalogue import id_range
from protocols.content import Content
from protocols.rep import Grounds, Outcome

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
    id: int = 0  # until it is stored

    @property
    def vouched(self) -> bool:
        return self.outcome == "good" and self.grounds != "hashes"

    def as_content(self) -> Content:
        return Content(id=self.content, size=self.size)

    def is_in_place(self) -> bool:
        return is_unchanged(self.path, self.size, self.mtime_ns)


@dataclass
class DownloadTable:
    _db: Database

    def add(self, download: Download, hashes: bytes) -> Download:
        return self.get(self._db.insert("downloads", **asdict(download) | {"id": None, "hashes": hashes}))

    def save(self, download: Download) -> None:
        self._db.update("downloads", download.id, **asdict(download))

    def remove(self, download: int) -> None:
        self._db.write("DELETE FROM downloads WHERE id = ?", download)

    def get(self, download: int) -> Download:
        return self._where("id = ?", download)[0]

    def of(self, content_id: bytes) -> list[Download]:
        return self._where("content = ?", content_id)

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
        counts = "total(outcome = 'good' AND grounds != 'hashes'), total(outcome = 'bad')"
        vouched = bad = 0
        for start in range(0, len(downloads), _IDS_AT_ONCE):
            ids = downloads[start : start + _IDS_AT_ONCE]
            (row,) = self._db.rows(f"SELECT {counts} FROM downloads WHERE id IN ({marks(ids)})", *ids)
            vouched, bad = vouched + int(row[0]), bad + int(row[1])
        return vouched, bad

    def _where(self, condition: str, *values: object) -> list[Download]:
        return self._db.select(Download, "downloads", f"WHERE {condition}", *values)
