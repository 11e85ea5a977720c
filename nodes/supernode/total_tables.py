"""The tables of `ledger.db` that follow from its entries. Reads never scan history."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from typing import NamedTuple

from overlay.database import Database, marks
from overlay.identity import NodeId
from protocols.blend import credence
from protocols.ledger.settlements import Account, Restoration
from protocols.proposals import Latest
from protocols.rep import Deal, Judgement, Rep
from protocols.standing import MAX_EVIDENCE, MAX_SERVICES, MAX_VOTES, Exhibit, Rating, Ratings, Vote
from protocols.votes import VOTES_PER_RATER, Change

_IDS_AT_ONCE = 500  # an older SQLite takes 999 values in a statement
RECENT_TICKETS = 2000  # of a searcher, among which its providers' votes are looked for
REPS_REMEMBERED = 2048  # more than a supernode has peers, each of whose heartbeats reads one

_NO_REP = Rep()
_COMPLAINTS = "provider = ? AND downloader = ? AND content = ? AND outcome = 'bad'"


class Parties(NamedTuple):
    provider: NodeId
    downloader: NodeId
    content: bytes
    service: str | None


class StoredDeal(NamedTuple):
    ticket: bytes
    parties: Parties
    deal: Deal


class RoleVote(NamedTuple):
    lamport: int
    voter: NodeId
    good: bool


@dataclass
class DealTable:
    _db: Database

    def get(self, ticket_id: bytes) -> StoredDeal | None:
        return next(iter(self._where("ticket = ?", ticket_id)), None)

    def complaints_that_count(self, parties: Parties) -> list[StoredDeal]:
        return self._where(f"{_COMPLAINTS} AND at_stake > 0", *parties[:3])

    def latest_complaint(self, parties: Parties) -> StoredDeal | None:
        latest = f"{_COMPLAINTS} AND moved > 0 ORDER BY lamport DESC, digest DESC LIMIT 1"
        return next(iter(self._where(latest, *parties[:3])), None)

    def _where(self, condition: str, *values: object) -> list[StoredDeal]:
        columns = f"ticket, {', '.join(Parties._fields)}, size, moved, outcome, grounds, judgement, at_stake"
        stored = []
        for row in self._db.rows(f"SELECT {columns}, good_part FROM deals WHERE {condition}", *values):
            parties = Parties(row["provider"], row["downloader"], row["content"], row["service"])
            judgement, void = Judgement.unpack(row["judgement"]), not row["at_stake"]
            deal = Deal(
                row["size"], row["moved"], row["outcome"], row["grounds"], judgement, void, row["good_part"]
            )
            stored.append(StoredDeal(row["ticket"], parties, deal))
        return stored

    def set_stake(self, ticket_id: bytes, at_stake: int) -> None:
        self._db.write("UPDATE deals SET at_stake = ? WHERE ticket = ?", at_stake, ticket_id)

    def balance(self, provider: NodeId, rater: NodeId) -> int:
        """Bytes rated good, less those rated bad."""
        query = (
            "SELECT sum(CASE outcome WHEN 'good' THEN at_stake ELSE good_part - at_stake END) "
            "FROM deals INDEXED BY deals_by_pair WHERE provider = ? AND downloader = ? AND at_stake > 0"
        )
        return int(self._db.value(query, provider, rater) or 0)

    def tickets_of(self, member: NodeId) -> list[bytes]:
        """All that bear on its REP, or that it rated."""
        query = (
            "SELECT ticket FROM deals WHERE downloader = ?1 "
            "UNION SELECT ticket FROM deals WHERE provider = ?1 AND at_stake > 0 "
            "UNION SELECT ticket FROM deals WHERE provider = ?1 AND outcome = 'bad'"
        )
        return self._db.column(query, member)

    def add(self, ticket_id: bytes, parties: Parties, account: Account, deal: Deal) -> None:
        lamport, digest = account.order
        self._db.insert(
            "deals",
            ticket=ticket_id,
            **parties._asdict(),
            issued=account.ticket.issued,
            size=deal.size,
            moved=deal.moved,
            outcome=deal.outcome,
            grounds=deal.grounds,
            judgement=deal.judgement.pack(),
            at_stake=deal.at_stake,
            good_part=deal.good_part,
            lamport=lamport,
            digest=digest,
        )

    def remove(self, ticket_id: bytes) -> None:
        self._db.write("DELETE FROM deals WHERE ticket = ?", ticket_id)

    def evidence(self, provider: NodeId) -> tuple[Exhibit, ...]:
        query = (
            "SELECT ticket, downloader AS rater, content, service, at_stake AS size, outcome, grounds, "
            "judgement FROM deals WHERE provider = ? AND outcome = ? AND at_stake > 0 "
            "ORDER BY lamport DESC, digest DESC LIMIT ?"
        )
        exhibits = []
        for outcome in ("bad", "good"):
            for row in map(dict, self._db.rows(query, provider, outcome, MAX_EVIDENCE // 2)):
                judgement = Judgement.unpack(row.pop("judgement"))
                exhibits.append(Exhibit(**row, suspicious=judgement.suspicious))
        return tuple(exhibits)

    def providers_votes(self, downloader: NodeId, since: int, until: float, overdue: float) -> list[RoleVote]:
        """Newest first: good for a ticket that it rated, bad for an unrated one issued before `overdue`."""
        query = (
            "SELECT lamport, provider, outcome NOTNULL FROM deals "
            "WHERE downloader = ? AND lamport > ? AND lamport <= ? "
            "AND (at_stake OR moved OR outcome ISNULL) AND (outcome NOTNULL OR issued < ?) "
            "ORDER BY lamport DESC LIMIT ?"
        )
        return [
            RoleVote(*row) for row in self._db.rows(query, downloader, since, until, overdue, RECENT_TICKETS)
        ]

    def ratings(self, after: int, limit: int) -> Ratings:
        """The good and bad verdicts that stand, for export. `after` is the last row number seen."""
        query = (
            "SELECT rowid, downloader, provider, outcome, lamport FROM deals "
            "WHERE rowid > ? AND at_stake > 0 ORDER BY rowid LIMIT ?"
        )
        rows = self._db.rows(query, after, limit)
        ratings = tuple(
            Rating(rater=rater, provider=provider, good=outcome == "good", lamport=lamport)
            for _, rater, provider, outcome, lamport in rows
        )
        return Ratings(ratings=ratings, last=rows[-1]["rowid"] if rows else after)


@dataclass
class VoteTable:
    """Each rater's latest verdict on each account."""

    _db: Database

    def renew(self, account: bytes, parties: Parties) -> None:
        self._db.write("DELETE FROM votes WHERE account = ? AND rater = ?", account, parties.downloader)
        statement = (
            "INSERT INTO votes (account, rater, provider, service, good, examined, lamport, digest) "
            "SELECT ?, downloader, provider, service, outcome = 'good', grounds != 'hashes', lamport, digest "
            "FROM deals INDEXED BY deals_by_pair WHERE provider = ? AND downloader = ? AND service IS ? "
            "AND at_stake > 0 ORDER BY lamport DESC, digest DESC LIMIT 1"
        )
        self._db.write(statement, account, parties.provider, parties.downloader, parties.service)

    def latest(self, account: bytes) -> tuple[Vote, ...]:
        query = (
            "SELECT rater, good, examined, credence FROM votes JOIN reps ON reps.account = rater "
            "WHERE votes.account = ? ORDER BY lamport DESC, digest DESC LIMIT ?"
        )
        rows = self._db.rows(query, account, MAX_VOTES)
        return tuple(
            Vote(rater, float(good), bool(examined), belief) for rater, good, examined, belief in rows
        )

    def between(self, provider: NodeId, since: int, until: float) -> list[RoleVote]:
        query = "SELECT lamport, rater, good FROM votes WHERE provider = ? AND lamport > ? AND lamport <= ?"
        return [RoleVote(*row) for row in self._db.rows(query, provider, since, until)]

    def all(self) -> list[Latest]:
        """One for each pair, whatever the service."""
        rows = self._db.rows("SELECT rater, provider, good FROM votes ORDER BY lamport, digest")
        return list(
            {
                (rater, provider): Latest(rater, provider, bool(good)) for rater, provider, good in rows
            }.values()
        )

    def on_files(self, rater: NodeId, provider: NodeId) -> Change:
        good = self._db.value("SELECT good FROM votes WHERE account = ? AND rater = ?", provider, rater)
        return Change(rater, provider, None if good is None else bool(good))

    def latest_by(self, rater: NodeId) -> list[Change]:
        """On files, oldest first."""
        query = "SELECT provider, good FROM votes WHERE rater = ? AND service ISNULL"
        rows = self._db.rows(f"{query} ORDER BY lamport DESC LIMIT ?", rater, VOTES_PER_RATER)
        return [Change(rater, provider, bool(good)) for provider, good in reversed(rows)]

    def next_rater(self, after: NodeId) -> NodeId | None:
        return self._db.blob("SELECT min(rater) FROM votes WHERE rater > ? AND service ISNULL", after)

    def services(self, provider: NodeId) -> tuple[str, ...]:
        query = "SELECT DISTINCT service FROM votes WHERE provider = ? AND service NOTNULL ORDER BY 1 LIMIT ?"
        return tuple(self._db.column(query, provider, MAX_SERVICES))


@dataclass
class ComplaintTable:
    """Who examined which content, and found it bad."""

    _db: Database
    edits: int = 0  # since the start

    def add(self, ticket: bytes, rater: NodeId, contents: Iterable[bytes]) -> None:
        for content in contents:
            self.edits += 1
            self._db.insert("complaints", content=content, rater=rater, ticket=ticket)

    def remove(self, ticket: bytes) -> None:
        if self._db.row("SELECT 1 FROM complaints WHERE ticket = ?", ticket):
            self.edits += 1
            self._db.write("DELETE FROM complaints WHERE ticket = ?", ticket)

    def among(self, contents: Sequence[bytes]) -> Iterator[bytes]:
        """Those with any complaint."""
        for start in range(0, len(contents), _IDS_AT_ONCE):
            ids = contents[start : start + _IDS_AT_ONCE]
            query = f"SELECT DISTINCT content FROM complaints WHERE content IN ({marks(ids)})"
            yield from self._db.column(query, *ids)

    def raters(self, content: bytes, limit: int) -> tuple[NodeId, ...]:
        query = "SELECT DISTINCT rater FROM complaints WHERE content = ? LIMIT ?"
        return tuple(self._db.column(query, content, limit))


@dataclass
class RepTable:
    _db: Database

    def __post_init__(self) -> None:
        self._committed: dict[bytes, Rep] = {}  # read lately, and never inside a transaction that may fail
        self._unwritten: dict[bytes, Rep] | None = None

    def get(self, account: bytes) -> Rep:
        if self._unwritten and account in self._unwritten:
            return self._unwritten[account]
        if account in self._committed:
            return self._committed[account]
        stored = self._db.value("SELECT rep FROM reps WHERE account = ?", account)
        rep = Rep.model_validate_json(stored) if stored else _NO_REP
        if not self._db.in_transaction:
            if len(self._committed) >= REPS_REMEMBERED:
                self._committed.clear()
            self._committed[account] = rep
        return rep

    def set(self, account: bytes, rep: Rep) -> None:
        self._committed.pop(account, None)
        if self._unwritten is None:
            self._write(account, rep)
        else:
            self._unwritten[account] = rep

    @contextmanager
    def written_once(self) -> Iterator[None]:
        """A transaction, at whose end each REP that has changed is written."""
        self._unwritten = {}
        try:
            with self._db.transaction():
                yield
                for account, rep in self._unwritten.items():
                    self._write(account, rep)
        finally:
            self._unwritten = None

    def _write(self, account: bytes, rep: Rep) -> None:
        stored = rep.model_dump_json(exclude_defaults=True)  # JSON, whose integers have no limit
        self._db.replace("reps", account=account, credence=credence(rep), rep=stored)


@dataclass
class BalanceTable:
    """`DealTable.balance`, kept up for each rater who has ever complained of that provider."""

    _db: Database

    def get(self, provider: NodeId, rater: NodeId) -> int | None:
        balance = self._db.value(
            "SELECT balance FROM balances WHERE provider = ? AND rater = ?", provider, rater
        )
        return None if balance is None else int(balance)

    def set(self, provider: NodeId, rater: NodeId, balance: int) -> None:
        self._db.replace("balances", provider=provider, rater=rater, balance=balance)


@dataclass(frozen=True)
class Departed:
    member: NodeId
    successor: NodeId  # itself, unless it was replaced
    banned: bool


@dataclass
class DepartedTable:
    """The keys that are no longer members, as the totals have them."""

    _db: Database

    def all(self) -> dict[NodeId, Departed]:
        return {each.member: each for each in self._db.select(Departed, "departed")}

    def get(self, member: NodeId) -> Departed | None:
        return next(iter(self._db.select(Departed, "departed", "WHERE member = ?", member)), None)

    def set(self, member: NodeId, departed: Departed | None) -> None:
        self._db.write("DELETE FROM departed WHERE member = ?", member)
        if departed:
            self._db.insert("departed", **asdict(departed))


@dataclass
class RestoredTable:
    """Each restoration that counts, under the key to whose REP it was added."""

    _db: Database

    def get(self, key: bytes) -> Restoration | None:
        packed = self._db.blob("SELECT restoration FROM restored WHERE id = ?", key)
        return Restoration.unpack(packed) if packed else None

    def set(self, key: bytes, restoration: Restoration | None) -> None:
        self._db.write("DELETE FROM restored WHERE id = ?", key)
        if restoration:
            self._db.insert("restored", id=key, restoration=restoration.pack())


@dataclass
class RecountTable:
    """Tickets whose part in the totals is out of date."""

    _db: Database

    def add(self, tickets: Iterable[bytes]) -> None:
        for ticket in tickets:
            self._db.replace("recounts", ticket=ticket)

    def page(self, limit: int) -> list[bytes]:
        return self._db.column("SELECT ticket FROM recounts LIMIT ?", limit)

    def remove(self, ticket: bytes) -> None:
        self._db.write("DELETE FROM recounts WHERE ticket = ?", ticket)
