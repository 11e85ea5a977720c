"""`agent.db`: its schema and its tables. To change it, append a migration."""

from dataclasses import dataclass

from overlay.database import Database
from overlay.identity import NodeId, node_id
from protocols.hirep.messages import Report
from protocols.hirep.tally import Voice

SEEN_S = 3600  # how exact `last_seen` is, so that a question costs no write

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


@dataclass
class VoterTable:
    _db: Database

    def find(self, pseudonym: bytes) -> int | None:
        voter: int | None = self._db.value("SELECT id FROM voters WHERE pseudonym = ?", pseudonym)
        return voter

    def first_seen(self, voter: int) -> float:
        return float(self._db.value("SELECT first_seen FROM voters WHERE id = ?", voter))

    def add(self, key: bytes, now: float) -> int:
        return self._db.insert("voters", pseudonym=node_id(key), key=key, first_seen=now, last_seen=now)

    def seen(self, voter: int, key: bytes, now: float) -> None:
        if self._db.row(
            "SELECT 1 FROM voters WHERE id = ? AND (key != ? OR abs(last_seen - ?) > ?)",
            voter,
            key,
            now,
            SEEN_S,
        ):
            self._db.update("voters", voter, pseudonym=node_id(key), key=key, last_seen=now)

    def judged(self, voter: int, agreed: bool) -> None:
        self._db.write(
            "UPDATE voters SET judged = judged + 1, agreed = agreed + ? WHERE id = ?", agreed, voter
        )

    def make_room(self, limit: int, silent_since: float) -> None:
        self._db.write("DELETE FROM voters WHERE last_seen < ?", silent_since)
        if self._db.value("SELECT count(*) FROM voters") >= limit:
            self._db.write("DELETE FROM voters WHERE id = (SELECT max(id) FROM voters)")


@dataclass
class VoiceTable:
    _db: Database

    def serial(self, subject: NodeId, voter: int) -> int | None:
        row = self._db.row("SELECT serial FROM voices WHERE subject = ? AND voter = ?", subject, voter)
        return row["serial"] if row else None

    def on(self, subject: NodeId) -> list[Voice]:
        query = (
            "SELECT good, first_seen, agreed, judged FROM voices JOIN voters ON voter = id WHERE subject = ?"
        )
        return [Voice(*row) for row in self._db.rows(query, subject)]

    def any_examined_and_bad(self, subject: NodeId) -> bool:
        return bool(self._db.row("SELECT 1 FROM voices WHERE subject = ? AND examined AND NOT good", subject))

    def put(self, voter: int, report: Report, limit: int) -> None:
        columns = {"good": report.good, "examined": report.examined, "serial": report.serial}
        self._db.replace("voices", subject=report.subject, voter=voter, **columns)
        youngest = "SELECT voter FROM voices WHERE subject = ?1 ORDER BY voter LIMIT -1 OFFSET ?2"
        self._db.write(
            f"DELETE FROM voices WHERE subject = ?1 AND voter IN ({youngest})", report.subject, limit
        )
