"""The voters' keys and their reports, on disk and bounded.

When a table is full the youngest voter gives way, so that a flood of new ones pushes out only itself.
"""

from collections.abc import Sequence
from pathlib import Path

from overlay.database import Database
from overlay.identity import NodeId, node_id
from protocols.hirep.messages import Report, Value
from protocols.hirep.tally import Voice, agrees, trust_value

MAX_VOTERS = 10_000
MAX_VOICES = 256  # on one subject; only members are subjects
FORGET_S = 180 * 86_400  # a voter who has not written for this long

MIGRATIONS = [
    """
    CREATE TABLE voters (
        id INTEGER PRIMARY KEY AUTOINCREMENT, pseudonym BLOB NOT NULL UNIQUE, key BLOB NOT NULL,
        first_seen REAL NOT NULL, last_seen REAL NOT NULL, agreed INTEGER NOT NULL DEFAULT 0,
        judged INTEGER NOT NULL DEFAULT 0
    );
    CREATE INDEX voters_by_last_seen ON voters (last_seen);
    CREATE TABLE voices (
        subject BLOB NOT NULL, voter INTEGER NOT NULL, good INTEGER NOT NULL, examined INTEGER NOT NULL,
        serial INTEGER NOT NULL, PRIMARY KEY (subject, voter)
    ) WITHOUT ROWID;
    CREATE INDEX voices_by_voter ON voices (voter);
    CREATE TRIGGER voices_go_with_their_voter AFTER DELETE ON voters
    BEGIN DELETE FROM voices WHERE voter = old.id; END
    """,
]


class Book:
    def __init__(self, path: Path) -> None:
        self.db = Database(path, MIGRATIONS)

    def meet(self, key: bytes, ancestors: Sequence[bytes], now: float) -> int:
        """The voter with this key. It takes over from an ancestor, with its age, record and voices."""
        db, pseudonym = self.db, node_id(key)
        with db.transaction():
            query = "SELECT id FROM voters WHERE pseudonym = ?"
            voter = next(filter(None, (db.value(query, each) for each in (pseudonym, *ancestors))), None)
            if voter:
                db.write(
                    "UPDATE voters SET pseudonym = ?, key = ?, last_seen = ? WHERE id = ?",
                    pseudonym,
                    key,
                    now,
                    voter,
                )
                return int(voter)
            db.write("DELETE FROM voters WHERE last_seen < ?", now - FORGET_S)
            if db.value("SELECT count(*) FROM voters") >= MAX_VOTERS:
                db.write("DELETE FROM voters WHERE id = (SELECT max(id) FROM voters)")
            db.write(
                "INSERT INTO voters (pseudonym, key, first_seen, last_seen) VALUES (?, ?, ?, ?)",
                pseudonym,
                key,
                now,
                now,
            )
            return int(db.value(query, pseudonym))

    def record(self, voter: int, report: Report, now: float) -> None:
        """Only a voter's first report on a subject adds to its record, or repeating one would build it."""
        db = self.db
        serial = db.value("SELECT serial FROM voices WHERE subject = ? AND voter = ?", report.subject, voter)
        if serial is not None and serial >= report.serial:
            return
        with db.transaction():
            if serial is None:
                own = Voice(report.good, db.value("SELECT first_seen FROM voters WHERE id = ?", voter))
                if (agreed := agrees(own, self._voices(report.subject), now)) is not None:
                    db.write(
                        "UPDATE voters SET judged = judged + 1, agreed = agreed + ? WHERE id = ?",
                        agreed,
                        voter,
                    )
            db.write(
                "REPLACE INTO voices VALUES (?, ?, ?, ?, ?)",
                report.subject,
                voter,
                report.good,
                report.examined,
                report.serial,
            )
            db.write(
                "DELETE FROM voices WHERE subject = ?1 AND voter IN "
                "(SELECT voter FROM voices WHERE subject = ?1 ORDER BY voter LIMIT -1 OFFSET ?2)",
                *(report.subject, MAX_VOICES),
            )

    def value(self, subject: NodeId, now: float) -> Value | None:
        if (value := trust_value(self._voices(subject), now)) is None:
            return None
        examined = self.db.row("SELECT 1 FROM voices WHERE subject = ? AND examined AND NOT good", subject)
        return Value(subject=subject, value=value, examined=bool(examined))

    def _voices(self, subject: NodeId) -> list[Voice]:
        query = (
            "SELECT good, first_seen, agreed, judged FROM voices JOIN voters ON voter = id WHERE subject = ?"
        )
        return [Voice(*row) for row in self.db.rows(query, subject)]
