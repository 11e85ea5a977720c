"""The downloader's side of one ticket: get it, have it countersigned, do the work, and close."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass

from nodes.base.context import Context
from nodes.peer.fetching.providers import RETRY_S, Attempt, Failure
from nodes.peer.supernode_link import Uplink
from nodes.peer.trust.verdicts import Source, Verdicts
from overlay.contact import Endpoint
from overlay.errors import Malformed, Misconduct, Refused, Unreachable
from overlay.signed import Signed
from protocols.content import Content
from protocols.session import SUPERNODE_WAIT_S
from protocols.tickets import DEFERRED, Agreement, AskTicket, CloseTransfer, OpenTransfer, Receipt

CLOSE_DEADLINE_S = 1


@dataclass
class Session:
    attempt: Attempt
    provider: Endpoint
    ticket: bytes
    total: int = 0
    failure: Failure | None = None
    seconds: float = 0  # with a request outstanding, so that our own pauses are not the provider's
    counted_until: float = 0


class Ticketing:
    def __init__(self, context: Context, uplink: Uplink, verdicts: Verdicts) -> None:
        self._context = context
        self._uplink = uplink
        self._verdicts = verdicts

    async def deal(
        self,
        attempt: Attempt,
        source: Source,
        content: Content,
        part_of: str,
        work: Callable[[Session], Awaitable[None]],
    ) -> None:
        """A failure goes into the attempt. Tickets that are `part_of` one thing share its verdict."""
        provider = source.contact.signer
        ticket = await self._ticket(
            attempt, AskTicket(provider=provider, content=content, service=attempt.service)
        )
        try:
            endpoint, agreement = await self._open(source, ticket)
        except (Refused, Unreachable) as failure:
            attempt.failures[provider] = failure
            return
        session = Session(attempt, endpoint, agreement.id)
        try:
            await attempt.job.store(
                lambda: self._verdicts.opened(agreement, source, attempt.want, content, part_of)
            )
            await work(session)
        except (Misconduct, Refused, Unreachable) as failure:
            attempt.failures[provider] = failure
            if isinstance(failure, Misconduct):
                await attempt.job.store(lambda: self._verdicts.blame(session.ticket))
        finally:
            with suppress(Refused, Unreachable):
                close = CloseTransfer(ticket=session.ticket, receipt=self.receipt(session))
                await self._context.call(endpoint, close, CLOSE_DEADLINE_S)

    async def _ticket(self, attempt: Attempt, request: AskTicket) -> Signed:
        job = attempt.job
        while True:
            try:
                return (
                    await self._uplink.call(request, max(SUPERNODE_WAIT_S, self._patience_left_s(attempt)))
                ).ticket
            except Refused as refusal:
                job.deferrals += refusal.reason == DEFERRED
                if refusal.reason != DEFERRED or attempt.has_waited_s() >= job.max_wait_s:
                    raise
                job.waiting = f"waiting: {refusal}"
                await asyncio.sleep(refusal.retry_after or RETRY_S)

    def _patience_left_s(self, attempt: Attempt) -> float:
        progressed = attempt.job.progressed
        return 0 if progressed is None else progressed + self._context.settings.patience - time.monotonic()

    async def _open(self, source: Source, ticket: Signed) -> tuple[Endpoint, Agreement]:
        try:
            provider = Endpoint.of(source.contact)
            opened = await self._context.call(provider, OpenTransfer(ticket=ticket))
            agreement = Agreement(ticket=ticket, countersignature=opened.countersignature)
            agreement.open()
        except Malformed as error:
            raise Refused("forged", str(error)) from None
        return provider, agreement

    async def received(self, session: Session, count: int, asked: float) -> None:
        session.seconds += time.monotonic() - max(asked, session.counted_until)
        session.counted_until = time.monotonic()
        session.total += count
        await session.attempt.job.store(
            lambda: self._verdicts.received(session.ticket, session.total, session.seconds)
        )

    def receipt(self, session: Session) -> Signed | None:
        if not session.total:
            return None
        return Receipt(ticket=session.ticket, total=session.total).signed_by(self._context.identity)
