"""Hashes of shared files, kept so that an unchanged file is read once.

A file is known by its place or its inode, with its size and time. A missing file's hashes are kept
for a while, since its drive may come back.
"""

import time
from collections.abc import Collection

from nodes.peer.sharing.scan import Seen
from overlay.database import Database
from protocols.content import Content

KEEP_MISSING_S = 30 * 86_400


class HashCache:
    def __init__(self, db: Database) -> None:
        self._db = db

    def content_id(self, seen: Seen) -> bytes | None:
        same = "size = ? AND mtime_ns = ?"
        facts = seen.size, seen.mtime_ns
        if known := self._db.value(
            f"SELECT content FROM hashed WHERE path = ? AND {same}", seen.location, *facts
        ):
            return bytes(known)
        moved = self._db.row(
            f"SELECT content, hashes FROM hashed WHERE inode = ? AND {same}", seen.inode, *facts
        )
        if moved is None:
            return None
        self.store(seen, Content(id=moved["content"], size=seen.size), moved["hashes"])
        return bytes(moved["content"])

    def store(self, seen: Seen, content: Content, hashes: bytes) -> None:
        self._db.write(
            "REPLACE INTO hashed VALUES (?, ?, ?, ?, ?, NULL, ?)",
            *(seen.location, seen.inode, seen.size, seen.mtime_ns, content.id, hashes),
        )

    def hashes(self, location: str, content_id: bytes) -> bytes | None:
        stored = self._db.value(
            "SELECT hashes FROM hashed WHERE path = ? AND content = ?", location, content_id
        )
        return None if stored is None else bytes(stored)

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
