"""The folders that were fetched: where each came from, and the folders and links that were made in it.

Its files are downloads, and their table has them.
"""

import time
from collections.abc import Iterable
from dataclasses import dataclass

from overlay.database import Database
from overlay.identity import NodeId


@dataclass(frozen=True)
class Copy:
    id: int
    root: str  # on this machine
    origin: NodeId
    path: str  # among the origin's offers
    updated: int


@dataclass(frozen=True, slots=True)
class SavedItem:
    path: str  # in the listing
    place: str  # within the copy
    target: str | None  # none for a folder


@dataclass
class CopyTables:
    _db: Database

    def all(self) -> list[Copy]:
        return self._db.select(Copy, "copies")

    def add(self, root: str, origin: NodeId, path: str) -> Copy:
        now = int(time.time())
        number = self._db.insert("copies", root=root, origin=origin, path=path, updated=now)
        return Copy(number, root, origin, path, now)

    def remove(self, copy: int) -> None:
        with self._db.transaction():
            self._db.write("DELETE FROM copy_items WHERE copy = ?", copy)
            self._db.write("DELETE FROM copies WHERE id = ?", copy)

    def items(self, copy: int) -> list[SavedItem]:
        return self._db.select(SavedItem, "copy_items", "WHERE copy = ?", copy)

    def set_items(self, copy: int, items: Iterable[SavedItem]) -> None:
        with self._db.transaction():
            self._db.write("DELETE FROM copy_items WHERE copy = ?", copy)
            for item in items:
                self._db.insert("copy_items", copy=copy, path=item.path, place=item.place, target=item.target)
            self._db.update("copies", copy, updated=int(time.time()))
