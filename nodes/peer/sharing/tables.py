"""What sharing keeps on disk: the shared folders, their files' hashes, and the tickets that were served."""

import json
import time
from collections.abc import Collection
from dataclasses import dataclass

from nodes.peer.sharing.scan import Seen
from overlay.database import Database
from protocols.content import Content
from protocols.tickets import Claim

KEEP_MISSING_S = 30 * 86_400


@dataclass
class ShareTable:
    _db: Database

    def all(self) -> list[tuple[str, str, list[str]]]:
        """Each folder's place, its name in the network and its patterns."""
        rows = self._db.rows("SELECT root, name, ignore FROM shares")
        return [(root, name, json.loads(ignore)) for root, name, ignore in rows]

    def put(self, root: str, name: str, ignore: list[str]) -> None:
        self._db.replace("shares", root=root, name=name, ignore=json.dumps(ignore))

    def remove(self, root: str) -> None:
        self._db.write("DELETE FROM shares WHERE root = ?", root)


@dataclass
class HashTable:
    """So that an unchanged file is read once. A file is known by its place or inode, with its size and time.

    A missing file's hashes are kept for a while, since its drive may come back.
    """

    _db: Database

    def content_id(self, seen: Seen) -> bytes | None:
        same, facts = "size = ? AND mtime_ns = ?", (seen.size, seen.mtime_ns)
        if known := self._db.blob(
            f"SELECT content FROM hashed WHERE path = ? AND {same}", seen.location, *facts
        ):
            return known
        moved = self._db.row(
            f"SELECT content, hashes FROM hashed WHERE inode = ? AND {same}", seen.inode, *facts
        )
        if moved is None:
            return None
        self.store([(seen, Content(id=moved["content"], size=seen.size), moved["hashes"])])
        return bytes(moved["content"])

    def store(self, hashed: list[tuple[Seen, Content, bytes]]) -> None:
        with self._db.transaction():
            for seen, content, hashes in hashed:
                facts = {"inode": seen.inode, "size": seen.size, "mtime_ns": seen.mtime_ns}
                self._db.replace("hashed", path=seen.location, content=content.id, hashes=hashes, **facts)

    def hashes(self, location: str, content_id: bytes) -> bytes | None:
        return self._db.blob("SELECT hashes FROM hashed WHERE path = ? AND content = ?", location, content_id)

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
        now = int(time.time())
        rows = self._db.rows(
            "SELECT path, missing_since FROM hashed WHERE path > ? AND path < ?", root + "/", root + "0"
        )
        changed = [(path, since) for path, since in rows if (since is None) != (path in present)]
        if changed:
            with self._db.transaction():
                for path, since in changed:
                    self._db.write(
                        "UPDATE hashed SET missing_since = ? WHERE path = ?", None if since else now, path
                    )
                self._db.write("DELETE FROM hashed WHERE missing_since < ?", now - KEEP_MISSING_S)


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
