"""This peer's verdict on each ticket that it has used.

A verdict is learned from and queued in one transaction. It stays queued, across restarts, until
the ledger holds it safely; sending it twice does no harm.
"""

import asyncio
import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from nodes.base.conduct import Conduct
from nodes.base.context import Context
from nodes.peer.supernode_link import SupernodeLink
from nodes.peer.tracing import steps
from nodes.peer.tracing.recorder import Traces
from nodes.peer.trust.learning import Learning
from nodes.peer.trust.ticket_table import QUEUED, SETTLED, TicketTable, UsedTicket
from overlay.errors import LocalError, Refused, StorageError, Unreachable
from overlay.tasks import together
from protocols.rep import Grounds, Outcome
from protocols.tickets import MAX_REVISIONS, MAX_VERDICTS, BadFiles, Claim, Verdict

PAGE = 64
SETTLE_WAIT_S = 5  # that a command waits for the ledger, before it calls the verdict queued
CONFIRM_S = 2  # between asking whether a second supernode holds our verdicts yet
OVERDUE_S = 30  # between looks for tickets that have been unrated for long


@dataclass
class Verdicts:
    _context: Context
    _supernode: SupernodeLink
    tickets: TicketTable
    _learning: Learning
    _conduct: Conduct
    _traces: Traces

    def __post_init__(self) -> None:
        self._delivering = asyncio.Lock()
        self._confirmed = self._looked_for_overdue = -math.inf
        self._settled_in = b""  # the session whose supernode holds the verdicts that are settled but not safe
        self.due = asyncio.Event()
        self._supernode.on_attach(self.due.set)
        self._supernode.on_loss(self.tickets.queue_all_again)

    def blame(self, ticket: bytes) -> None:
        """Its provider sent bytes that are not the file's."""
        with self._transaction():
            self.tickets.attach(ticket, None)
            self._give([self.tickets.get(ticket)], "bad", "hashes")

    def conclude(self, part_of: str, download: int | None, outcome: Outcome, grounds: Grounds) -> None:
        """Everyone whose bytes are in the file shares its verdict, even from an earlier attempt."""
        tickets = self.tickets.with_bytes_in(part_of)
        with self._transaction():
            for ticket in tickets:
                self.tickets.attach(ticket.id, download)
            self._give(tickets, outcome, grounds)

    def judge_folder(
        self, tickets: list[UsedTicket], outcome: Outcome, grounds: Grounds, files: BadFiles | None
    ) -> None:
        """Its files may be rated one by one, so only the first few such changes reach the ledger."""
        with self._transaction():
            for ticket in tickets:
                is_the_same = (ticket.outcome, ticket.grounds) == (outcome, grounds)
                most = MAX_VERDICTS // 2 if ticket.outcome == outcome else MAX_VERDICTS
                if ticket.revision >= most or (is_the_same and ticket.read_bad_files() == files):
                    continue
                self.tickets.name_bad_files(ticket, files)
                if is_the_same:
                    self.tickets.queue_verdict(ticket, outcome, grounds)
                    self.due.set()
                else:
                    self._give([ticket], outcome, grounds)

    def release(self, want: int) -> None:
        """Whatever else was tried for this file is nobody's fault."""
        with self._transaction():
            self._give([each for each in self.tickets.of_want(want) if not each.outcome], "neutral", "hashes")

    def revise(self, tickets: list[UsedTicket], outcome: Outcome, grounds: Grounds) -> None:
        if outcome == "bad":  # a wrong chunk already counts for more than the owner's word would
            tickets = [each for each in tickets if (each.outcome, each.grounds) != ("bad", "hashes")]
        with self._transaction():
            self._give(tickets, outcome, grounds)

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        try:
            with self._context.db.transaction():
                yield
        except StorageError:
            self._learning.reload()
            raise

    def _give(self, tickets: list[UsedTicket], outcome: Outcome, grounds: Grounds) -> None:
        changing = (each for each in tickets if (each.outcome, each.grounds) != (outcome, grounds))
        if any(ticket.revision >= MAX_VERDICTS for ticket in changing):
            raise LocalError(f"a download can be given {MAX_VERDICTS} verdicts, and this one has had them")
        for ticket in tickets:
            if (ticket.outcome, ticket.grounds) == (outcome, grounds):
                if grounds == "owner":  # after a restore, the ledger may hold a later one
                    self.tickets.queue_as(ticket, ticket.revision)
                continue
            if outcome != "neutral":
                self._learning.learn(ticket, good=outcome == "good", examined=grounds != "hashes")
            self.tickets.queue_verdict(ticket, outcome, grounds)
            step = steps.verdict(self._context.roster, ticket.provider, ticket.id, outcome, grounds)
            self._traces.add_by_ticket(ticket.id, step)
        for ticket in tickets:
            provider = ticket.provider.hex()
            self._context.events.emit("verdict", ticket=ticket.id.hex(), provider=provider, verdict=outcome)
        self.due.set()

    async def flush(self) -> bool:
        """Make every verdict so far durable here, and say whether the ledger has them too."""
        await self._context.db.sync()
        try:
            async with asyncio.timeout(SETTLE_WAIT_S):
                return await self._deliver(QUEUED)
        except (TimeoutError, Unreachable, Refused):
            return False

    async def deliver(self) -> None:
        if self._settled_in != (session := self._supernode.session):
            self.tickets.queue_the_settled_again()
            self._settled_in = session
        await self._deliver(QUEUED)
        if time.monotonic() - self._confirmed >= CONFIRM_S:
            self._confirmed = time.monotonic()
            await self._deliver(SETTLED)
        grace = self._context.roster.rules.grace
        if time.monotonic() - self._looked_for_overdue >= min(OVERDUE_S, grace / 4):
            self._looked_for_overdue = time.monotonic()
            self._rate_overdue(issued_before=time.time() - grace / 2)

    def _rate_overdue(self, issued_before: float) -> None:
        """An unrated ticket counts against us in time. So a long download's are neutral until it ends."""
        if late := [each for each in self.tickets.unrated() if each.issued() < issued_before]:
            with self._transaction():
                self._give(late, "neutral", "hashes")

    async def _deliver(self, delivery: str) -> bool:
        async with self._delivering:
            position, last = 0, self.tickets.last_row()
            while tickets := self.tickets.awaiting(delivery, position, last, PAGE):
                if not self._supernode.attached_to:
                    return False
                safe = await together(map(self._settle, tickets))
                if delivery == SETTLED and not all(safe):
                    break  # the later ones will not be either
                position = tickets[-1].rowid
            return True

    async def _settle(self, ticket: UsedTicket) -> bool:
        safe, private = True, self._context.settings.private_verdicts
        if outcome := self._conduct.report(ticket.provider, ticket.outcome or "neutral"):
            verdict = Verdict(
                ticket=ticket.id,
                total=ticket.total,
                outcome="neutral" if private else outcome,
                grounds="hashes" if private else ticket.grounds or "hashes",
                revision=1 if private else ticket.revision,
                bad_files=ticket.read_bad_files() if outcome == "bad" and not private else None,
            ).signed_by(self._context.identity)
            settled = await self._supernode.settle(Claim(agreement=ticket.read_agreement(), verdict=verdict))
            if ticket.grounds == "owner" and not private and 0 < settled.overruled_by < MAX_REVISIONS:
                self.tickets.queue_as(ticket, settled.overruled_by + 1)  # our count went back in a restore
                if (renumbered := self.tickets.get(ticket.id)).revision > ticket.revision:
                    return await self._settle(renumbered)
            safe = settled.safe
        self.tickets.delivered(ticket, safe)
        return safe
