"""This peer's score for each member, noted whenever it is seen to have moved."""

import time
from contextlib import suppress

from kith import models
from overlay.database import Database
from overlay.errors import StorageError
from overlay.identity import NodeId

MAX_POINTS = 200  # of one member
MIN_CHANGE = 0.01


class ScoreHistory:
    def __init__(self, db: Database, policy: str) -> None:
        self._db = db
        self._policy = policy
        self._latest: dict[NodeId, float] = {}

    def note(self, member: NodeId, score: float) -> None:
        if member not in self._latest and (points := self.of(member)):
            self._latest[member] = points[-1].score
        if member in self._latest and abs(score - self._latest[member]) < MIN_CHANGE:
            return
        self._latest[member] = score
        with suppress(StorageError), self._db.transaction():
            self._db.write("INSERT INTO scores VALUES (?, ?, ?, ?)", member, self._policy, time.time(), score)
            self._db.write(
                "DELETE FROM scores WHERE rowid IN "
                "(SELECT rowid FROM scores WHERE member = ? ORDER BY rowid DESC LIMIT -1 OFFSET ?)",
                *(member, MAX_POINTS),
            )

    def of(self, member: NodeId) -> list[models.Point]:
        query = "SELECT time, score FROM scores WHERE member = ? AND policy = ? ORDER BY rowid"
        return [models.Point(**row) for row in self._db.rows(query, member, self._policy)]
