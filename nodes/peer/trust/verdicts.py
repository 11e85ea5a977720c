"""The tickets that this peer has used, and its verdict on each.

A verdict is learned from and queued in one transaction. It stays queued, across restarts, until
the ledger holds it safely; sending it twice does no harm.
"""

import asyncio
import math
import sqlite3
import time
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import structlog

from nodes.base.conduct import Conduct
from nodes.base.context import Context
from nodes.peer.supernode_link import Uplink
from nodes.peer.trust.scores import Advisor, Lesson
from nodes.peer.trust.sort import Transfer
from overlay.errors import LocalError, Refused, StorageError, Unreachable
from overlay.identity import NodeId
from overlay.signed import Signed
from overlay.tasks import together
from protocols.blend import Advice
from protocols.content import Content
from protocols.rep import Grounds, Outcome
from protocols.tickets import (
    MAX_REVISIONS,
    NEVER_SETTLES,
    Agreement,
    Claim,
    Countersignature,
    Settle,
    Ticket,
    Verdict,
)

log = structlog.get_logger()

PAGE = 64
SETTLE_WAIT_S = 5  # that a command waits for the ledger, before it calls the verdict queued
CONFIRM_S = 2  # between asking whether a second supernode holds our verdicts yet
STAND_IN_S = 30  # between looks for tickets that have been unrated for long
QUEUED, SETTLED = "queued", "settled"  # a ticket's delivery; none once it is safe


@dataclass(frozen=True)
class Source:
    """A provider that has been chosen."""

    contact: Signed
    advice: Advice
    uploaders: int  # who offer the same content


class Verdicts:
    def __init__(self, context: Context, uplink: Uplink, advisor: Advisor, conduct: Conduct) -> None:
        self._context = context
        self._db = context.db
        self._uplink = uplink
        self._advisor = advisor
        self._conduct = conduct
        self._delivering = asyncio.Lock()
        self._confirmed = self._stood_in = -math.inf
        self.due = asyncio.Event()
        self._settled_in = b""  # the session whose supernode holds the verdicts that are settled but not safe
        uplink.on_attach(self.due.set)

    def opened(self, agreement: Agreement, source: Source, want: int, content: Content, part_of: str) -> None:
        provider, acquaintances = source.contact.signer, self._advisor.acquaintances
        acquaintances.contacts[provider] = source.contact
        self._db.write(
            "INSERT INTO tickets (id, provider, want, partial, weight, agreement, advice) "
            "VALUES (?, ?, ?, ?, ?, ?, ?)",
            *(
                agreement.id,
                provider,
                want,
                part_of,
                acquaintances.weigh(content.size, source.uploaders),
            ),
            *(agreement.pack(), source.advice.pack()),
        )

    def received(self, ticket: bytes, total: int, seconds: float) -> None:
        self._db.write(
            "UPDATE tickets SET total = max(total, ?), seconds = ? WHERE id = ?", total, seconds, ticket
        )

    def blame(self, ticket: bytes) -> None:
        """Its provider sent bytes that are not the file's."""
        self._give(self._select("id = ?", ticket), "bad", "hashes", "partial = NULL")

    def conclude(self, partial: Path | str, download: int | None, outcome: Outcome, grounds: Grounds) -> None:
        """Everyone whose bytes are in the file shares its verdict, even from an earlier attempt."""
        tickets = self._select("partial = ? AND total > 0", str(partial))
        self._give(tickets, outcome, grounds, f"partial = NULL, download = {download or 'NULL'}")

    def release(self, want: int) -> None:
        """Whatever else was tried for this file is nobody's fault."""
        self._give(self._select("want = ? AND outcome IS NULL", want), "neutral", "hashes")

    def forget(self, partial: Path | str) -> None:
        self._db.write("UPDATE tickets SET partial = NULL WHERE partial = ?", str(partial))

    def revise(self, tickets: Iterable[bytes], outcome: Outcome) -> None:
        """A wrong chunk already counts for more than the owner's `bad` would."""
        rows = [row for ticket in tickets for row in self._select("id = ?", ticket)]
        corrupt = ("bad", "hashes")
        self._give(
            [row for row in rows if outcome != "bad" or (row["outcome"], row["grounds"]) != corrupt],
            outcome,
            "owner",
        )

    def behind(self, download: int) -> list[tuple[bytes, NodeId]]:
        """The tickets, and providers, that a download's bytes came from."""
        rows = self._db.rows(
            "SELECT id, provider FROM tickets WHERE download = ? ORDER BY total DESC", download
        )
        return [(ticket, provider) for ticket, provider in rows]

    def blamed(self, want: int) -> list[tuple[bytes, NodeId]]:
        rows = self._db.rows("SELECT id, provider FROM tickets WHERE want = ? AND outcome = 'bad'", want)
        return [(ticket, provider) for ticket, provider in rows]

    def unconcluded(self, partial: Path) -> bool:
        return bool(self._select("partial = ? AND total > 0", str(partial)))

    def _select(self, where: str, *values: object) -> list[sqlite3.Row]:
        return self._db.rows(f"SELECT * FROM tickets WHERE {where}", *values)

    def _give(self, tickets: list[sqlite3.Row], outcome: Outcome, grounds: Grounds, also: str = "") -> None:
        if any(ticket["revision"] >= MAX_REVISIONS for ticket in tickets):
            raise LocalError(f"a verdict can be changed {MAX_REVISIONS} times, and this one has been")
        try:
            with self._db.transaction():
                for ticket in tickets:
                    if also:
                        self._db.write(f"UPDATE tickets SET {also} WHERE id = ?", ticket["id"])
                    if (ticket["outcome"], ticket["grounds"]) != (outcome, grounds):
                        self._change(ticket, outcome, grounds)
        except StorageError:
            self._advisor.reload()
            raise
        for ticket in tickets:
            self._context.events.emit(
                "verdict", ticket=ticket["id"].hex(), provider=ticket["provider"].hex(), verdict=outcome
            )
        self.due.set()

    def _change(self, ticket: sqlite3.Row, outcome: Outcome, grounds: Grounds) -> None:
        if outcome != "neutral":
            agreement = Agreement.unpack(ticket["agreement"])
            promised = agreement.countersignature.peek(Countersignature).bandwidth
            transfer = Transfer(ticket["id"], ticket["total"], ticket["seconds"], promised, ticket["weight"])
            lesson = Lesson(
                ticket["provider"],
                Advice.unpack(ticket["advice"]),
                transfer,
                outcome == "good",
                grounds != "hashes",
            )
            earlier = replace(
                lesson, good=ticket["outcome"] == "good", examined=ticket["grounds"] != "hashes"
            )
            self._advisor.learn(lesson, earlier if ticket["outcome"] in ("good", "bad") else None)
        self._db.write(
            "UPDATE tickets SET outcome = ?, grounds = ?, revision = revision + 1, delivery = ? WHERE id = ?",
            *(outcome, grounds, QUEUED, ticket["id"]),
        )

    @property
    def queued(self) -> int:
        return int(self._db.value("SELECT count(*) FROM tickets WHERE delivery = ?", QUEUED))

    async def flush(self) -> bool:
        """Make every verdict so far durable here, and say whether the ledger has them too."""
        await self._db.sync()
        try:
            async with asyncio.timeout(SETTLE_WAIT_S):
                return await self._deliver(QUEUED)
        except (TimeoutError, Unreachable, Refused):
            return False

    async def deliver(self) -> None:
        if self._settled_in != (session := self._uplink.session):
            self._db.write("UPDATE tickets SET delivery = ? WHERE delivery = ?", QUEUED, SETTLED)
            self._settled_in = session
        await self._deliver(QUEUED)
        if time.monotonic() - self._confirmed >= CONFIRM_S:
            self._confirmed = time.monotonic()
            await self._deliver(SETTLED)
        grace = self._context.roster.rules.grace
        if time.monotonic() - self._stood_in >= min(STAND_IN_S, grace / 4):
            self._stood_in = time.monotonic()
            self._stand_in(issued_before=time.time() - grace / 2)

    def _stand_in(self, issued_before: float) -> None:
        """An unrated ticket counts against us in time. So a long download's are neutral until it ends."""
        late = [
            ticket
            for ticket in self._select("outcome IS NULL")
            if Agreement.unpack(ticket["agreement"]).ticket.peek(Ticket).issued < issued_before
        ]
        if late:
            self._give(late, "neutral", "hashes")

    async def _deliver(self, delivery: str) -> bool:
        async with self._delivering:
            last = self._db.value("SELECT max(rowid) FROM tickets WHERE delivery = ?", delivery) or 0
            position = 0
            page = (
                "SELECT rowid, * FROM tickets WHERE delivery = ? AND rowid > ? AND rowid <= ? "
                "ORDER BY rowid LIMIT ?"
            )
            while tickets := self._db.rows(page, delivery, position, last, PAGE):
                if not self._uplink.supernode:
                    return False
                safe = await together(self._settle(ticket) for ticket in tickets)
                if delivery == SETTLED and not all(safe):
                    break  # the later ones will not be either
                position = tickets[-1]["rowid"]
            return True

    async def _settle(self, ticket: sqlite3.Row) -> bool:
        safe, private = True, self._context.settings.private_verdicts
        if outcome := self._conduct.report(ticket["provider"], ticket["outcome"]):
            verdict = Verdict(
                ticket=ticket["id"],
                total=ticket["total"],
                outcome="neutral" if private else outcome,
                grounds="hashes" if private else ticket["grounds"],
                revision=1 if private else ticket["revision"],
            ).signed_by(self._context.identity)
            claim = Claim(agreement=Agreement.unpack(ticket["agreement"]), verdict=verdict)
            try:
                safe = (await self._uplink.call(Settle(claim=claim))).safe
            except Refused as refusal:
                if refusal.reason not in NEVER_SETTLES:
                    raise
                log.warning(
                    "the ledger will not take a verdict", ticket=ticket["id"].hex(), cause=str(refusal)
                )
        self._db.write(
            "UPDATE tickets SET delivery = ? WHERE id = ? AND revision = ?",
            *(None if safe else SETTLED, ticket["id"], ticket["revision"]),
        )
        return safe
