"""What the settlements add up to. Reads never scan history.

A deal counts for its provider, and also for the provider's account in that service. Votes are kept
by account, so that wrong answers from a service are not votes on its provider's files.
"""

import sqlite3

from overlay.database import Database
from overlay.identity import NodeId
from protocols.blend import credence
from protocols.earning import MAX_RATERS, Count
from protocols.ledger.settlements import Account
from protocols.rep import Deal, Judgement, Rep, judge
from protocols.services import account_of
from protocols.standing import MAX_EVIDENCE, MAX_SERVICES, MAX_VOTES, Exhibit, Vote

RECENT_TICKETS = 2000  # of a searcher, among which its providers' votes are looked for


class Totals:
    def __init__(self, db: Database) -> None:
        self._db = db
        self.touched: set[NodeId] = set()  # whose votes may have changed; for their reviewer to empty

    def rep(self, account: bytes) -> Rep:
        stored = self._db.value("SELECT rep FROM reps WHERE account = ?", account)
        return Rep.model_validate_json(stored) if stored else Rep()

    def votes(self, account: bytes) -> tuple[Vote, ...]:
        rows = self._db.rows(
            "SELECT rater, good, examined, credence FROM votes JOIN reps ON reps.account = rater "
            "WHERE votes.account = ? ORDER BY lamport DESC, digest DESC LIMIT ?",
            *(account, MAX_VOTES),
        )
        return tuple(
            Vote(rater, float(good), bool(examined), belief) for rater, good, examined, belief in rows
        )

    def services(self, provider: NodeId) -> tuple[str, ...]:
        query = "SELECT DISTINCT service FROM votes WHERE provider = ? AND service NOTNULL ORDER BY 1 LIMIT ?"
        return tuple(service for (service,) in self._db.rows(query, provider, MAX_SERVICES))

    def evidence(self, provider: NodeId) -> tuple[Exhibit, ...]:
        query = (
            "SELECT * FROM deals WHERE provider = ? AND outcome = ? AND at_stake > 0 "
            "ORDER BY lamport DESC, digest DESC LIMIT ?"
        )
        return tuple(
            Exhibit(
                ticket=row["ticket"],
                rater=row["downloader"],
                content=row["content"],
                service=row["service"],
                size=row["at_stake"],
                outcome=row["outcome"],
                grounds=row["grounds"],
                suspicious=_deal(row).judgement.suspicious,
            )
            for outcome in ("bad", "good")
            for row in self._db.rows(query, provider, outcome, MAX_EVIDENCE // 2)
        )

    def raters(self, member: NodeId, since: int, until: float, overdue: float | None) -> Count:
        """One vote from each of the latest raters between two Lamport counts.

        With `overdue`, the member's own providers vote too: for a ticket that it rated, and against one
        issued before then that it did not.
        """
        rows = self._db.rows(
            "SELECT lamport, rater, good FROM votes WHERE provider = ? AND lamport > ? AND lamport <= ?",
            *(member, since, until),
        )
        latest = {rater: (lamport, good) for lamport, rater, good in sorted(map(tuple, rows))}
        if overdue is not None:
            for lamport, provider, rated in self._db.rows(
                "SELECT lamport, provider, outcome NOTNULL FROM deals "
                "WHERE downloader = ? AND lamport > ? AND lamport <= ? "
                "AND (at_stake OR moved OR outcome ISNULL) AND (outcome NOTNULL OR issued < ?) "
                "ORDER BY lamport DESC LIMIT ?",
                *(member, since, until, overdue, RECENT_TICKETS),
            ):
                latest.setdefault(provider, (lamport, rated))
        votes = [good for _, good in sorted(latest.values())[-MAX_RATERS:]]
        return Count(sum(votes), len(votes) - sum(votes))

    def judge(self, ticket_id: bytes, account: Account) -> Judgement:
        """A revised verdict is judged as if the first had never been given."""
        ticket, verdict = account.ticket, account.verdict
        if verdict is None or verdict.outcome == "neutral":
            return Judgement()
        provider, rater = self.rep(account_of(ticket.provider, ticket.service)), self.rep(ticket.downloader)
        if earlier := self._db.row("SELECT * FROM deals WHERE ticket = ?", ticket_id):
            provider = provider.plus(_deal(earlier).for_provider(), -1)
            rater = rater.plus(_deal(earlier).for_downloader(), -1)
        return judge(provider, rater, verdict.outcome == "good", verdict.grounds)

    def take_out(self, ticket_id: bytes) -> None:
        if old := self._db.row("SELECT * FROM deals WHERE ticket = ?", ticket_id):
            self._db.write("DELETE FROM deals WHERE ticket = ?", ticket_id)
            self._count(old["provider"], old["downloader"], old["service"], _deal(old), -1)

    def put_in(self, ticket_id: bytes, account: Account, deal: Deal) -> None:
        ticket = account.ticket
        self._db.write(
            "INSERT INTO deals VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            *(
                ticket_id,
                ticket.provider,
                ticket.downloader,
                ticket.service,
                ticket.content.id,
                ticket.issued,
            ),
            *(deal.size, deal.moved, deal.outcome, deal.grounds, deal.judgement.pack(), deal.at_stake),
            *account.order,
        )
        self._count(ticket.provider, ticket.downloader, ticket.service, deal, +1)

    def _count(
        self, provider: NodeId, downloader: NodeId, service: str | None, deal: Deal, times: int
    ) -> None:
        account = account_of(provider, service)
        terms = dict.fromkeys((provider, account), deal.for_provider()) | {downloader: deal.for_downloader()}
        for key, term in terms.items():
            rep = self.rep(key).plus(term, times)
            stored = rep.model_dump_json(exclude_defaults=True)  # JSON, whose integers have no limit
            self._db.write("REPLACE INTO reps VALUES (?, ?, ?)", key, credence(rep), stored)
        self._db.write("DELETE FROM votes WHERE account = ? AND rater = ?", account, downloader)
        self._db.write(
            "INSERT INTO votes "
            "SELECT ?, downloader, provider, service, outcome = 'good', grounds != 'hashes', lamport, digest "
            "FROM deals INDEXED BY deals_by_pair WHERE provider = ? AND downloader = ? AND service IS ? "
            "AND at_stake > 0 ORDER BY lamport DESC, digest DESC LIMIT 1",
            *(account, provider, downloader, service),
        )
        self.touched |= {provider, downloader}

    def ratings(self, after: int, limit: int) -> list[sqlite3.Row]:
        """The good and bad verdicts that stand, for export. `after` is the last row number seen."""
        return self._db.rows(
            "SELECT rowid, downloader, provider, outcome, lamport FROM deals "
            "WHERE rowid > ? AND at_stake > 0 ORDER BY rowid LIMIT ?",
            *(after, limit),
        )


def _deal(row: sqlite3.Row) -> Deal:
    return Deal(row["size"], row["moved"], row["outcome"], row["grounds"], Judgement.unpack(row["judgement"]))
