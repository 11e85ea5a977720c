"""`node.db`: its schema, and the two tables that every role uses. To change it, append a migration."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Generic, TypeVar, cast

from overlay.database import Database
from overlay.signed import Signed

Value = TypeVar("Value", bytes, int)

MIGRATIONS = [
    """
    CREATE TABLE acts (digest BLOB PRIMARY KEY, signed BLOB NOT NULL);
    CREATE TABLE facts (name TEXT PRIMARY KEY, value);

    CREATE TABLE shares (root TEXT PRIMARY KEY, name TEXT NOT NULL UNIQUE, ignore TEXT NOT NULL);
    CREATE TABLE hashed (
        path TEXT PRIMARY KEY, inode INTEGER NOT NULL, size INTEGER NOT NULL, mtime_ns INTEGER NOT NULL,
        content BLOB NOT NULL, missing_since INTEGER, hashes BLOB NOT NULL
    );
    CREATE INDEX hashed_by_inode ON hashed (inode);
    CREATE TABLE served (ticket BLOB PRIMARY KEY, touched INTEGER NOT NULL, claim BLOB);
    CREATE INDEX served_by_age ON served (touched);
    CREATE INDEX served_unclaimed ON served (touched) WHERE claim IS NOT NULL;

    CREATE TABLE transfers (
        id TEXT PRIMARY KEY, name TEXT NOT NULL, folder TEXT NOT NULL, provider BLOB, min_score REAL,
        state TEXT NOT NULL, error TEXT, warnings TEXT NOT NULL DEFAULT '[]',
        deferrals INTEGER NOT NULL DEFAULT 0, started INTEGER NOT NULL
    );
    CREATE TABLE wants (
        id INTEGER PRIMARY KEY AUTOINCREMENT, transfer TEXT NOT NULL, wanted BLOB NOT NULL,
        size INTEGER NOT NULL, download INTEGER, error TEXT
    );
    CREATE INDEX wants_by_transfer ON wants (transfer);
    CREATE TABLE downloads (
        id INTEGER PRIMARY KEY AUTOINCREMENT, content BLOB NOT NULL, size INTEGER NOT NULL,
        folder TEXT NOT NULL, name TEXT NOT NULL, path TEXT NOT NULL, mtime_ns INTEGER NOT NULL,
        outcome TEXT NOT NULL, grounds TEXT NOT NULL, fetched INTEGER NOT NULL, hashes BLOB NOT NULL
    );
    CREATE INDEX downloads_by_content ON downloads (content);
    CREATE TABLE tickets (
        id BLOB PRIMARY KEY, provider BLOB NOT NULL, want INTEGER NOT NULL, partial TEXT, download INTEGER,
        total INTEGER NOT NULL DEFAULT 0, outcome TEXT, grounds TEXT, revision INTEGER NOT NULL DEFAULT 0,
        seconds REAL NOT NULL DEFAULT 0, weight REAL NOT NULL,
        delivery TEXT, agreement BLOB NOT NULL, advice BLOB NOT NULL
    );
    CREATE INDEX tickets_by_download ON tickets (download);
    CREATE INDEX tickets_by_partial ON tickets (partial) WHERE partial IS NOT NULL;
    CREATE INDEX tickets_by_want ON tickets (want);
    CREATE INDEX tickets_undelivered ON tickets (delivery) WHERE delivery IS NOT NULL;

    CREATE TABLE acquaintances (member BLOB PRIMARY KEY, history BLOB NOT NULL);
    CREATE TABLE agents (
        pseudonym BLOB PRIMARY KEY, state TEXT NOT NULL, expertise REAL NOT NULL,
        told INTEGER NOT NULL, onion BLOB
    );
    CREATE TABLE reports (
        subject BLOB PRIMARY KEY, good INTEGER NOT NULL, examined INTEGER NOT NULL,
        serial INTEGER NOT NULL UNIQUE
    );
    CREATE TABLE scores (member BLOB NOT NULL, policy TEXT NOT NULL, time REAL NOT NULL, score REAL NOT NULL);
    CREATE INDEX scores_by_member ON scores (member);
    CREATE TABLE advisers (member BLOB PRIMARY KEY, matched REAL NOT NULL, tried REAL NOT NULL);
    CREATE TABLE dealings (
        provider BLOB PRIMARY KEY, good INTEGER NOT NULL, bad INTEGER NOT NULL, streak INTEGER NOT NULL,
        shunned_until INTEGER NOT NULL
    )
    """,
    """
    CREATE TABLE copies (
        id INTEGER PRIMARY KEY AUTOINCREMENT, root TEXT NOT NULL UNIQUE, origin BLOB NOT NULL,
        path TEXT NOT NULL, updated INTEGER NOT NULL
    );
    CREATE TABLE copy_items (copy INTEGER NOT NULL, path TEXT NOT NULL, place TEXT NOT NULL, target TEXT);
    CREATE INDEX copy_items_by_copy ON copy_items (copy);
    ALTER TABLE downloads ADD COLUMN copy INTEGER;
    ALTER TABLE downloads ADD COLUMN listed TEXT;
    ALTER TABLE downloads ADD COLUMN date INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE downloads ADD COLUMN runs INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE downloads ADD COLUMN deal TEXT;
    ALTER TABLE downloads ADD COLUMN author BLOB;
    ALTER TABLE transfers ADD COLUMN asked TEXT;
    ALTER TABLE transfers ADD COLUMN mount TEXT;
    CREATE INDEX downloads_by_copy ON downloads (copy) WHERE copy IS NOT NULL;
    CREATE INDEX downloads_by_deal ON downloads (deal) WHERE deal IS NOT NULL;
    ALTER TABLE shares ADD COLUMN single INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE shares ADD COLUMN include TEXT NOT NULL DEFAULT '[]';
    ALTER TABLE shares ADD COLUMN gitignore INTEGER NOT NULL DEFAULT 0;
    CREATE TABLE mounts (root TEXT NOT NULL, path TEXT NOT NULL, PRIMARY KEY (root, path));
    CREATE TABLE withdrawn (path TEXT PRIMARY KEY);
    ALTER TABLE hashed ADD COLUMN ctime_ns INTEGER;
    ALTER TABLE hashed ADD COLUMN birth_ns INTEGER;
    ALTER TABLE hashed ADD COLUMN is_key INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE hashed ADD COLUMN own INTEGER NOT NULL DEFAULT 1;
    ALTER TABLE hashed ADD COLUMN unscreened INTEGER NOT NULL DEFAULT 1;
    ALTER TABLE tickets ADD COLUMN bad_files BLOB;
    CREATE TABLE trace_steps (
        transfer TEXT NOT NULL, kind TEXT NOT NULL, place INTEGER NOT NULL, number INTEGER NOT NULL,
        step TEXT NOT NULL, PRIMARY KEY (transfer, kind, place)
    );
    ALTER TABLE transfers ADD COLUMN report TEXT
    """,
    """
    ALTER TABLE hashed ADD COLUMN checksums BLOB;
    ALTER TABLE transfers ADD COLUMN ended INTEGER;
    ALTER TABLE transfers ADD COLUMN received INTEGER NOT NULL DEFAULT 0
    """,
]


@dataclass
class ActTable:
    db: Database

    def all(self) -> list[Signed]:
        return [Signed.unpack(packed) for (packed,) in self.db.rows("SELECT signed FROM acts")]

    def get(self, digest: bytes) -> Signed:
        return Signed.unpack(self.db.value("SELECT signed FROM acts WHERE digest = ?", digest))

    def add(self, acts: Iterable[Signed]) -> None:
        with self.db.transaction():
            for signed in acts:
                self.db.insert("acts", digest=signed.digest, signed=signed.pack())

    def clear(self) -> None:
        self.db.write("DELETE FROM acts")


@dataclass
class Fact(Generic[Value]):
    """One named value, in the table of those."""

    db: Database
    name: str

    def get(self) -> Value | None:
        return cast(Value | None, self.db.value("SELECT value FROM facts WHERE name = ?", self.name))

    def set(self, value: Value) -> None:
        self.db.replace("facts", name=self.name, value=value)
