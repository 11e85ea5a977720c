"""Calling a service: the choice, ticket and verdict of a download, with one exchange in place of chunks."""

import secrets
import time

from kith import models
from nodes.base.context import Context
from nodes.peer.fetching.progress import Job
from nodes.peer.fetching.providers import Attempt, Chooser
from nodes.peer.fetching.tickets import Session, Ticketing
from nodes.peer.trust.verdicts import Verdicts
from overlay.identity import NodeId
from protocols.services import MAX_CALL_S, Invoke, service_content

QUEUE_S = 30  # that a call waits for a busy provider, or for the service policy
LATENCY_S = 5


class Caller:
    def __init__(self, context: Context, chooser: Chooser, ticketing: Ticketing, verdicts: Verdicts) -> None:
        self._context = context
        self._chooser = chooser
        self._ticketing = ticketing
        self._verdicts = verdicts

    async def call(self, service: str, data: bytes, provider: NodeId | None) -> models.Answer:
        """An answer is `good` for having come, until its caller says otherwise."""
        settings, want = self._context.settings, -secrets.randbelow(2**62) - 1  # no download's
        job = Job("call", self._context.home.folder, provider, None, min(QUEUE_S, settings.max_wait))
        attempt, part_of, answers = Attempt(job, want, service), f"call {want}", []

        async def invoke(session: Session) -> None:
            asked, request = time.monotonic(), Invoke(ticket=session.ticket, data=data)
            result = await self._context.call(session.provider, request, MAX_CALL_S + LATENCY_S)
            await self._ticketing.received(
                session, max(1, len(result)), asked
            )  # an empty answer is rated too
            name = self._context.roster.name_of(session.provider.id)
            answers.append(
                models.Answer(
                    data=result,
                    provider=session.provider.id.hex(),
                    provider_name=name,
                    ticket=session.ticket.hex(),
                )
            )

        try:
            while not answers:
                content, sources = await self._chooser.next(attempt, [service_content(service)])
                await self._ticketing.deal(attempt, sources[0], content, part_of, invoke)
            self._verdicts.conclude(part_of, None, "good", "hashes")
        finally:
            self._verdicts.release(want)
            self._verdicts.forget(part_of)
        return answers[0]
