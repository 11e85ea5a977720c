"""`ledger.db`: its schema, and the tables of what was signed. To change it, append a migration."""

from dataclasses import asdict, dataclass

from overlay.database import Database
from overlay.identity import NodeId
from overlay.signed import Signed
from protocols.ledger.entries import Entry
from protocols.ledger.roster import Grant
from protocols.ledger.sync import Cursor
from protocols.standing import Tip

MIGRATIONS = [
    """
    CREATE TABLE entries (
        position INTEGER PRIMARY KEY, digest BLOB NOT NULL UNIQUE, signer BLOB NOT NULL,
        authority BLOB NOT NULL, number INTEGER NOT NULL, previous BLOB, ticket BLOB,
        counts INTEGER NOT NULL, signed BLOB NOT NULL
    );
    CREATE INDEX entries_by_ticket ON entries (ticket);
    CREATE INDEX entries_by_previous ON entries (previous);
    CREATE INDEX entries_by_number ON entries (authority, number);
    CREATE TABLE cursors (supernode BLOB PRIMARY KEY, position INTEGER NOT NULL, digest BLOB);
    CREATE TABLE tips (
        digest BLOB PRIMARY KEY, signer BLOB NOT NULL, authority BLOB NOT NULL, number INTEGER NOT NULL,
        lamport INTEGER NOT NULL
    );
    CREATE TABLE grants (digest BLOB PRIMARY KEY, holder BLOB NOT NULL, accepted BLOB);
    CREATE TABLE deals (
        ticket BLOB PRIMARY KEY, provider BLOB NOT NULL, downloader BLOB NOT NULL, service TEXT,
        content BLOB NOT NULL, issued INTEGER NOT NULL, size INTEGER NOT NULL, moved INTEGER NOT NULL,
        outcome TEXT, grounds TEXT NOT NULL, judgement BLOB NOT NULL, at_stake INTEGER NOT NULL,
        lamport INTEGER NOT NULL, digest BLOB NOT NULL
    );
    CREATE INDEX deals_by_pair ON deals (provider, downloader, service, lamport) WHERE at_stake > 0;
    CREATE INDEX deals_by_outcome ON deals (provider, outcome, lamport) WHERE at_stake > 0;
    CREATE INDEX deals_by_downloader ON deals (downloader, lamport);
    CREATE TABLE votes (
        account BLOB NOT NULL, rater BLOB NOT NULL, provider BLOB NOT NULL, service TEXT,
        good INTEGER NOT NULL, examined INTEGER NOT NULL, lamport INTEGER NOT NULL, digest BLOB NOT NULL,
        PRIMARY KEY (account, rater)
    );
    CREATE INDEX votes_by_provider ON votes (provider, lamport);
    CREATE INDEX votes_by_age ON votes (account, lamport, digest);
    CREATE TABLE reps (account BLOB PRIMARY KEY, credence REAL NOT NULL, rep TEXT NOT NULL)
    """,
    """
    CREATE INDEX deals_complaints ON deals (provider, downloader, content, lamport) WHERE outcome = 'bad';
    CREATE TABLE balances (
        provider BLOB NOT NULL, rater BLOB NOT NULL, balance INTEGER NOT NULL, PRIMARY KEY (provider, rater)
    );
    CREATE TABLE departed (member BLOB PRIMARY KEY, successor BLOB NOT NULL, banned INTEGER NOT NULL);
    CREATE TABLE restored (id BLOB PRIMARY KEY, restoration BLOB NOT NULL);
    CREATE TABLE sightings (admin BLOB PRIMARY KEY, time REAL NOT NULL, seen INTEGER NOT NULL);
    ALTER TABLE deals ADD COLUMN good_part INTEGER NOT NULL DEFAULT 0;
    CREATE INDEX votes_by_rater ON votes (rater, lamport) WHERE service ISNULL;
    CREATE TABLE complaints (content BLOB NOT NULL, rater BLOB NOT NULL, ticket BLOB NOT NULL);
    CREATE INDEX complaints_by_content ON complaints (content, rater);
    CREATE INDEX complaints_by_ticket ON complaints (ticket);
    CREATE TABLE recounts (ticket BLOB PRIMARY KEY);
    INSERT INTO recounts SELECT ticket FROM deals WHERE outcome = 'bad' OR (outcome ISNULL AND NOT moved)
    """,
]


@dataclass
class EntryTable:
    """The entries in their order of arrival, and the tips: those entries that no other follows."""

    _db: Database

    def add(self, signed: Signed, entry: Entry, ticket_id: bytes | None, counts: bool) -> None:
        digest, signer = signed.digest, signed.signer
        place = {"digest": digest, "signer": signer, "authority": entry.grant, "number": entry.number}
        self._db.insert(
            "entries", **place, previous=entry.previous, ticket=ticket_id, counts=counts, signed=signed.pack()
        )
        self._db.write("DELETE FROM tips WHERE digest = ? AND signer = ?", entry.previous, signer)
        if not self._db.row("SELECT 1 FROM entries WHERE previous = ? AND signer = ?", digest, signer):
            self._db.insert("tips", **place, lamport=entry.lamport)

    def holds(self, digest: bytes) -> bool:
        return self._db.row("SELECT 1 FROM entries WHERE digest = ?", digest) is not None

    def any_under(self, grant: bytes) -> bool:
        return self._db.row("SELECT 1 FROM tips WHERE authority = ?", grant) is not None

    def precedes_one_that_counts(self, signed: Signed) -> bool:
        query = "SELECT 1 FROM entries WHERE previous = ? AND signer = ? AND counts"
        return self._db.row(query, signed.digest, signed.signer) is not None

    def lamport(self) -> int:
        return int(self._db.value("SELECT max(lamport) FROM tips") or 0)

    def tips(self, signer: NodeId | None = None, *, counting: bool = False) -> tuple[Tip, ...]:
        query = (
            "SELECT tips.authority, tips.number, digest FROM tips JOIN entries USING (digest) "
            "WHERE (?1 IS NULL OR tips.signer = ?1) AND (counts OR NOT ?2) ORDER BY digest"
        )
        rows = self._db.rows(query, signer, counting)
        return tuple(Tip(grant=grant, number=number, digest=digest) for grant, number, digest in rows)

    def counting_on(self, ticket_id: bytes) -> dict[bytes, Entry]:
        rows = self._db.rows("SELECT digest, signed FROM entries WHERE ticket = ? AND counts", ticket_id)
        return {digest: Signed.unpack(packed).peek(Entry) for digest, packed in rows}

    def digests_counting_on(self, ticket_id: bytes) -> list[bytes]:
        return self._db.column("SELECT digest FROM entries WHERE ticket = ? AND counts", ticket_id)

    def tickets_past(self, grant: bytes, number: int, member: NodeId) -> dict[bytes, bytes]:
        """By digest, the ticket of each later entry that counts and bears on one of the member's deals."""
        query = (
            "SELECT entries.digest, ticket FROM entries CROSS JOIN deals USING (ticket) "
            "WHERE authority = ? AND number > ? AND counts AND ? IN (provider, downloader)"
        )
        return {row["digest"]: row["ticket"] for row in self._db.rows(query, grant, number, member)}

    def miscounted(self, authority: bytes, grant: Grant | None) -> dict[int, bytes | None]:
        """By position, the ticket of each entry that counts and should not, or should and does not.

        A revoked grant's entries count only if they lead to one that its revocation accepted.
        """
        holder = grant.holder if grant else None
        in_force = grant is not None and grant.accepted is None
        accepted = sorted(grant.accepted) if grant and grant.accepted else []
        seeds = "SELECT NULL" + " UNION SELECT ?" * len(accepted)
        query = (
            f"WITH RECURSIVE accepted (digest) AS ({seeds} UNION "
            "SELECT previous FROM entries JOIN accepted USING (digest) WHERE signer = ? AND authority = ?) "
            "SELECT position, ticket FROM entries WHERE authority = ? "
            "AND counts != (signer IS ? AND (? OR ifnull(digest IN accepted, 0)))"
        )
        rows = self._db.rows(query, *accepted, holder, authority, authority, holder, in_force)
        return {row["position"]: row["ticket"] for row in rows}

    def toggle_counting(self, position: int) -> None:
        self._db.write("UPDATE entries SET counts = NOT counts WHERE position = ?", position)

    def last_position(self) -> int:
        return int(self._db.value("SELECT max(position) FROM entries") or 0)

    def last_position_on(self, ticket_id: bytes) -> int:
        query = "SELECT max(position) FROM entries WHERE ticket = ? AND counts"
        return int(self._db.value(query, ticket_id) or 0)

    def position_of(self, cursor: Cursor) -> int:
        """0 if the cursor is from a log that this one has replaced."""
        digest = self._db.value("SELECT digest FROM entries WHERE position = ?", cursor.position)
        return cursor.position if digest and digest == cursor.digest else 0

    def after(self, position: int, limit: int) -> tuple[tuple[Signed, ...], Cursor]:
        """The entry at `position` is read too, to be the cursor if none follows it."""
        query = "SELECT position, digest, signed FROM entries WHERE position >= ? ORDER BY position LIMIT ?"
        rows = self._db.rows(query, position, limit + 1 if position else limit)
        cursor = Cursor(position=rows[-1]["position"], digest=rows[-1]["digest"]) if rows else Cursor()
        return tuple(Signed.unpack(row["signed"]) for row in rows if row["position"] > position), cursor


@dataclass
class CursorTable:
    _db: Database

    def get(self, supernode: NodeId) -> Cursor:
        row = self._db.row("SELECT position, digest FROM cursors WHERE supernode = ?", supernode)
        return Cursor(**row) if row else Cursor()

    def set(self, supernode: NodeId, cursor: Cursor) -> None:
        self._db.replace("cursors", supernode=supernode, position=cursor.position, digest=cursor.digest)


@dataclass
class GrantTable:
    _db: Database

    def all(self) -> dict[bytes, Grant]:
        return {
            digest: Grant(holder, None if accepted is None else _split(accepted))
            for digest, holder, accepted in self._db.rows("SELECT digest, holder, accepted FROM grants")
        }

    def set(self, digest: bytes, grant: Grant | None) -> None:
        self._db.write("DELETE FROM grants WHERE digest = ?", digest)
        if grant:
            accepted = None if grant.accepted is None else b"".join(sorted(grant.accepted))
            self._db.insert("grants", digest=digest, holder=grant.holder, accepted=accepted)


def _split(digests: bytes) -> frozenset[bytes]:
    return frozenset(digests[start : start + 32] for start in range(0, len(digests), 32))


@dataclass(frozen=True)
class Sighting:
    admin: NodeId
    time: float
    seen: bool  # or else this is only when we began to look


@dataclass
class SightingTable:
    _db: Database

    def all(self) -> dict[NodeId, Sighting]:
        return {each.admin: each for each in self._db.select(Sighting, "sightings")}

    def put(self, sighting: Sighting) -> None:
        self._db.replace("sightings", **asdict(sighting))
