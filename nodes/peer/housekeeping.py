"""Keeping the tables bounded. What a remembered transfer, a queued verdict or a file on disk needs stays."""

import asyncio
import os

from overlay.database import Database
from protocols.blend import AGENT

HOUSEKEEPING_S = 60
KEPT = 5000  # of the latest tickets, whose verdicts can still be revised, and of downloads that are gone
PAGE = 5000

_REMEMBERED = "(SELECT download FROM wants WHERE download NOTNULL)"


class Housekeeping:
    def __init__(self, db: Database) -> None:
        self._db = db
        self._looked_up_to = 0
        self._moved: set[int] = set()  # into a shared folder, where only their records hold them back

    async def tidy(self) -> None:
        db = self._db
        db.write(
            "DELETE FROM tickets WHERE rowid <= (SELECT max(rowid) FROM tickets) - ? AND delivery ISNULL "
            f"AND outcome NOTNULL AND ifnull(download, 0) NOT IN {_REMEMBERED}",
            KEPT,
        )
        db.write(
            "DELETE FROM advisers WHERE length(member) = 33 AND substr(member, 1, 1) = ? "
            "AND substr(member, 2) NOT IN (SELECT pseudonym FROM agents)",
            AGENT,
        )
        old = db.rows(
            "SELECT id, path FROM downloads WHERE id > ? AND id <= (SELECT max(id) FROM downloads) - ? "
            f"AND outcome != 'bad' AND id NOT IN {_REMEMBERED} ORDER BY id LIMIT ?",
            *(self._looked_up_to, KEPT, PAGE),
        )
        self._looked_up_to = old[-1]["id"] if len(old) == PAGE else 0
        gone = (
            await asyncio.to_thread(lambda: [download for download, path in old if not os.path.lexists(path)])
            if old
            else []
        )
        if set(gone) - self._moved:
            self._moved = {
                download
                for (download,) in db.rows(
                    "SELECT id FROM hashed CROSS JOIN downloads USING (content, mtime_ns) "
                    "WHERE fetched AND hashed.path != downloads.path"
                )
            }
        with db.transaction():
            for download in set(gone) - self._moved:
                db.write("DELETE FROM downloads WHERE id = ?", download)
                db.write("UPDATE tickets SET download = NULL WHERE download = ?", download)
