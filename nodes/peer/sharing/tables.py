"""What sharing keeps on disk: the shared folders, their files' hashes, and the tickets that were served."""

import json
import os
import time
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import NamedTuple

from nodes.peer.sharing.exclusions import Terms
from nodes.peer.sharing.scan import Seen
from overlay.database import Database
from overlay.system.paths import AFTER_SEPARATOR
from protocols.tickets import Claim

KEEP_MISSING_S = 30 * 86_400
_UNDER = f"(path = ?1 OR path > ?1 || '{os.sep}' AND path < ?1 || '{AFTER_SEPARATOR}')"


@dataclass
class ShareTable:
    _db: Database

    def all(self) -> list[Terms]:
        rows = self._db.rows("SELECT root, name, single, ignore, include, gitignore FROM shares")
        return [
            Terms(root, name, bool(single), tuple(json.loads(ignore)), tuple(json.loads(include)), bool(git))
            for root, name, single, ignore, include, git in rows
        ]

    def put(self, terms: Terms) -> None:
        patterns = {"ignore": json.dumps(terms.ignore), "include": json.dumps(terms.include)}
        self._db.replace("shares", **vars(terms) | patterns)

    def remove(self, root: str) -> None:
        with self._db.transaction():
            self._db.write("DELETE FROM shares WHERE root = ?", root)
            self._db.write("DELETE FROM mounts WHERE root = ?", root)

    def mounts(self, root: str) -> set[str]:
        """The folders of this share on which a drive has been seen."""
        return set(self._db.column("SELECT path FROM mounts WHERE root = ?", root))

    def add_mount(self, root: str, location: str) -> None:
        self._db.replace("mounts", root=root, path=location)

    def withdrawn(self) -> set[str]:
        return set(self._db.column("SELECT path FROM withdrawn"))

    def withdraw(self, locations: Iterable[str]) -> None:
        with self._db.transaction():
            for location in locations:
                self._db.replace("withdrawn", path=location)

    def restore(self, location: str) -> None:
        self._db.write("DELETE FROM withdrawn WHERE path = ?", location)


class Hashed(NamedTuple):
    path: str  # on disk
    ctime_ns: int | None
    birth_ns: int | None
    content: bytes  # its id
    hashes: bytes
    checksums: bytes | None  # of a file of several chunks, unless an older Kith hashed it
    is_key: bool
    own: bool  # it was here before any download of its content


class Known(NamedTuple):
    """As much as an offer needs."""

    content: bytes
    is_key: bool
    own: bool


@dataclass
class HashTable:
    """So that an unchanged file is read once.

    A missing file's hashes are kept for a while, since its drive may come back.
    """

    _db: Database

    def known(self, seen: Seen) -> Known | None:
        same = "path = ? AND size = ? AND mtime_ns = ? AND ctime_ns = ?"
        row = self._db.row(
            f"SELECT content, is_key, own FROM hashed WHERE {same}", seen.location, *seen.stamp
        )
        return Known(*row) if row else None

    def alike(self, seen: Seen) -> Hashed | None:
        """What was hashed with this inode, size and date: at this place, or else at another."""
        query = (
            f"SELECT {', '.join(Hashed._fields)} FROM hashed WHERE inode = ? AND size = ? AND mtime_ns = ?"
        )
        facts = seen.inode, seen.size, seen.mtime_ns
        row = self._db.row(f"{query} AND path = ?", *facts, seen.location)
        row = row or self._db.row(f"{query} ORDER BY rowid DESC LIMIT 1", *facts)
        return Hashed(*row) if row else None

    def store(self, files: Iterable[tuple[Seen, Hashed]]) -> None:
        with self._db.transaction():
            for seen, hashed in files:
                facts = {"inode": seen.inode, "size": seen.size, "mtime_ns": seen.mtime_ns}
                unscreened = self.is_unscreened(seen.location)
                self._db.replace("hashed", **hashed._asdict(), **facts, unscreened=unscreened)

    def is_unscreened(self, location: str) -> bool:
        """Whether a release that withheld no secrets offered the file at this place."""
        return bool(self._db.value("SELECT unscreened FROM hashed WHERE path = ?", location))

    def was_key(self, location: str) -> bool:
        return bool(self._db.value("SELECT is_key FROM hashed WHERE path = ?", location))

    def screen(self, root: str) -> None:
        self._db.write(f"UPDATE hashed SET unscreened = 0 WHERE unscreened AND {_UNDER}", root)

    def hashes(self, location: str, content_id: bytes) -> bytes | None:
        return self._db.blob("SELECT hashes FROM hashed WHERE path = ? AND content = ?", location, content_id)

    def checksums(self, location: str, content_id: bytes) -> bytes | None:
        query = "SELECT checksums FROM hashed WHERE path = ? AND content = ?"
        return self._db.blob(query, location, content_id)

    def places(self, contents: Collection[bytes]) -> dict[tuple[bytes, int], set[str]]:
        """Where files with these contents are, by content id and time."""
        places: dict[tuple[bytes, int], set[str]] = {}
        for content, mtime_ns, path in self._db.rows("SELECT content, mtime_ns, path FROM hashed"):
            if content in contents:
                places.setdefault((content, mtime_ns), set()).add(path)
        return places

    def distrust(self, location: str) -> None:
        """The bytes changed though the size and time did not."""
        self._db.write(
            "DELETE FROM hashed WHERE (inode, content) = (SELECT inode, content FROM hashed WHERE path = ?)",
            location,
        )

    def keep_only(self, root: str, present: Collection[str]) -> None:
        rows = self._db.rows(f"SELECT path, missing_since FROM hashed WHERE {_UNDER}", root)
        self._set_missing([path for path, since in rows if since is not None and path in present], None)
        now = int(time.time())
        self._set_missing([path for path, since in rows if since is None and path not in present], now)
        expired = now - KEEP_MISSING_S
        if self._db.row("SELECT 1 FROM hashed WHERE missing_since < ?", expired):
            self._db.write("DELETE FROM hashed WHERE missing_since < ?", expired)

    def _set_missing(self, locations: Collection[str], since: int | None) -> None:
        if locations:
            with self._db.transaction():
                for location in locations:
                    self._db.write("UPDATE hashed SET missing_since = ? WHERE path = ?", since, location)


@dataclass
class ServedTable:
    """The tickets that were shown here. Each keeps its claim until the ledger has that."""

    _db: Database

    def has(self, ticket: bytes) -> bool:
        return bool(self._db.row("SELECT 1 FROM served WHERE ticket = ?", ticket))

    def put(self, claim: Claim) -> None:
        self._db.replace("served", ticket=claim.agreement.id, touched=int(time.time()), claim=claim.pack())

    def unsettled(self, quiet_s: int, limit: int) -> list[Claim]:
        query = "SELECT claim FROM served WHERE claim IS NOT NULL AND touched NOT BETWEEN ? AND ? LIMIT ?"
        now = int(time.time())
        return [Claim.unpack(each) for each in self._db.column(query, now - quiet_s, now, limit)]

    def settled(self, ticket: bytes) -> None:
        self._db.write("UPDATE served SET claim = NULL WHERE ticket = ?", ticket)

    def forget_settled(self, before: float) -> None:
        expired = "FROM served WHERE claim IS NULL AND touched < ?"
        if self._db.row(f"SELECT 1 {expired}", before):
            self._db.write(f"DELETE {expired}", before)
