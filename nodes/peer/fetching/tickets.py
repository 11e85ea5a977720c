"""The downloader's side of one ticket: get it, have it countersigned, do the work, and close."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass

from nodes.base.context import Context
from nodes.peer.fetching.attempts import Attempt, Failure
from nodes.peer.fetching.providers import RETRY_S, Choice
from nodes.peer.supernode_link import SupernodeLink
from nodes.peer.tracing import steps
from nodes.peer.tracing.recorder import note
from nodes.peer.trust.sort import Acquaintances
from nodes.peer.trust.verdicts import Verdicts
from overlay import awake
from overlay.contact import Endpoint
from overlay.errors import Malformed, Misconduct, Refused, Unreachable
from overlay.signed import Signed
from overlay.tasks import together
from protocols.blend import Advice
from protocols.content import Content
from protocols.session import SUPERNODE_WAIT_S
from protocols.tickets import DEFERRED, Agreement, AskTicket, CloseTransfer, OpenTransfer, Receipt

CLOSE_DEADLINE_S = 1


@dataclass
class OpenTicket:
    attempt: Attempt
    provider: Endpoint
    id: bytes
    content: Content  # a file, a service or a folder
    total: int = 0
    failure: Failure | None = None
    seconds: float = 0  # with a request outstanding, so that our own pauses are not the provider's
    counted_until: float = 0

    def naming(self, file: Content) -> Content | None:
        """A request names its file only on a folder's ticket."""
        return None if file == self.content else file


Work = Callable[[OpenTicket], Awaitable[None]]


@dataclass
class Tickets:
    _context: Context
    _supernode: SupernodeLink
    _verdicts: Verdicts
    _acquaintances: Acquaintances

    async def use(self, attempt: Attempt, choice: Choice, part_of: str, work: Work) -> None:
        """Do the work with each chosen provider, on a ticket of its own. Failures go into the attempt."""
        await together(self._use(attempt, choice, *each, part_of, work) for each in choice.providers)

    async def _use(
        self, attempt: Attempt, choice: Choice, contact: Signed, advice: Advice, part_of: str, work: Work
    ) -> None:
        provider, roster = contact.signer, self._context.roster
        request = AskTicket(provider=provider, content=choice.content, service=attempt.service)
        signed = await self._ask(attempt, request)
        try:
            endpoint, agreement = await self._open(contact, signed)
        except (Refused, Unreachable) as failure:
            attempt.failures[provider] = failure
            note(steps.no_ticket(roster, provider, "the provider", failure))
            return
        note(steps.ticket(roster, agreement))

        def record() -> None:
            self._acquaintances.contacts[provider] = contact
            weight = self._acquaintances.weigh(choice.content.size, choice.uploaders)
            self._verdicts.tickets.add(agreement, advice, attempt.want, part_of, weight)

        ticket = OpenTicket(attempt, endpoint, agreement.id, choice.content)
        try:
            await attempt.transfer.store(record)
            await work(ticket)
            note(steps.transfer(roster, provider, ticket.id, ticket.total, ticket.seconds, None))
        except (Misconduct, Refused, Unreachable) as failure:
            attempt.failures[provider] = failure
            note(steps.transfer(roster, provider, ticket.id, ticket.total, ticket.seconds, failure))
            if isinstance(failure, Misconduct):
                await attempt.transfer.store(lambda: self._verdicts.blame(ticket.id))
        finally:
            with suppress(Refused, Unreachable):
                close = CloseTransfer(ticket=ticket.id, receipt=self.receipt(ticket))
                await self._context.call(endpoint, close, CLOSE_DEADLINE_S)

    async def _ask(self, attempt: Attempt, request: AskTicket) -> Signed:
        transfer = attempt.transfer
        while True:
            try:
                wait_s = max(SUPERNODE_WAIT_S, self._patience_left_s(attempt))
                return (await self._supernode.call(request, wait_s)).ticket
            except Refused as refusal:
                note(steps.no_ticket(self._context.roster, request.provider, "the supernode", refusal))
                transfer.deferrals += refusal.reason == DEFERRED
                if refusal.reason != DEFERRED or attempt.has_waited_s() >= transfer.max_wait_s:
                    raise
                transfer.waiting = f"waiting: {refusal}"
                await asyncio.sleep(refusal.retry_after or RETRY_S)

    def _patience_left_s(self, attempt: Attempt) -> float:
        progressed = attempt.transfer.progressed
        return 0 if progressed is None else progressed + self._context.settings.patience - awake.now()

    async def _open(self, contact: Signed, ticket: Signed) -> tuple[Endpoint, Agreement]:
        try:
            provider = Endpoint.of(contact)
            opened = await self._context.call(provider, OpenTransfer(ticket=ticket))
            agreement = Agreement(ticket=ticket, countersignature=opened.countersignature)
            agreement.open()
        except Malformed as error:
            raise Refused("forged", str(error)) from None
        return provider, agreement

    async def received(self, ticket: OpenTicket, count: int, asked: float) -> None:
        ticket.seconds += awake.now() - max(asked, ticket.counted_until)
        ticket.counted_until = awake.now()
        ticket.total += count
        ticket.attempt.transfer.meter.add(count, awake.now())
        await ticket.attempt.transfer.store(
            lambda: self._verdicts.tickets.received(ticket.id, ticket.total, ticket.seconds)
        )

    def receipt(self, ticket: OpenTicket) -> Signed | None:
        if not ticket.total:
            return None
        return Receipt(ticket=ticket.id, total=ticket.total).signed_by(self._context.identity)
