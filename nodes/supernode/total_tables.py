"""The tables of `ledger.db` that follow from its entries. Reads never scan history."""

from dataclasses import dataclass
from typing import NamedTuple

from overlay.database import Database
from overlay.identity import NodeId
from protocols.blend import credence
from protocols.ledger.settlements import Account
from protocols.rep import Deal, Judgement, Rep
from protocols.standing import MAX_EVIDENCE, MAX_SERVICES, MAX_VOTES, Exhibit, Rating, Ratings, Vote

RECENT_TICKETS = 2000  # of a searcher, among which its providers' votes are looked for


class Parties(NamedTuple):
    provider: NodeId
    downloader: NodeId
    service: str | None


class RoleVote(NamedTuple):
    lamport: int
    voter: NodeId
    good: bool


@dataclass
class DealTable:
    _db: Database

    def get(self, ticket_id: bytes) -> tuple[Parties, Deal] | None:
        columns = "provider, downloader, service, size, moved, outcome, grounds, judgement"
        if not (row := self._db.row(f"SELECT {columns} FROM deals WHERE ticket = ?", ticket_id)):
            return None
        deal = Deal(
            row["size"], row["moved"], row["outcome"], row["grounds"], Judgement.unpack(row["judgement"])
        )
        return Parties(row["provider"], row["downloader"], row["service"]), deal

    def add(self, ticket_id: bytes, account: Account, deal: Deal) -> None:
        lamport, digest = account.order
        self._db.insert(
            "deals",
            ticket=ticket_id,
            provider=account.ticket.provider,
            downloader=account.ticket.downloader,
            service=account.ticket.service,
            content=account.ticket.content.id,
            issued=account.ticket.issued,
            size=deal.size,
            moved=deal.moved,
            outcome=deal.outcome,
            grounds=deal.grounds,
            judgement=deal.judgement.pack(),
            at_stake=deal.at_stake,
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

    def services(self, provider: NodeId) -> tuple[str, ...]:
        query = "SELECT DISTINCT service FROM votes WHERE provider = ? AND service NOTNULL ORDER BY 1 LIMIT ?"
        return tuple(self._db.column(query, provider, MAX_SERVICES))


@dataclass
class RepTable:
    _db: Database

    def get(self, account: bytes) -> Rep:
        stored = self._db.value("SELECT rep FROM reps WHERE account = ?", account)
        return Rep.model_validate_json(stored) if stored else Rep()

    def set(self, account: bytes, rep: Rep) -> None:
        stored = rep.model_dump_json(exclude_defaults=True)  # JSON, whose integers have no limit
        self._db.replace("reps", account=account, credence=credence(rep), rep=stored)
