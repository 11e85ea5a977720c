"""Calling a service: the choice, ticket and verdict of a download, with one exchange in place of chunks."""

import secrets
from dataclasses import dataclass

from kith import models
from nodes.base.context import Context
from nodes.peer.fetching.attempts import Attempt, RunningTransfer
from nodes.peer.fetching.providers import Providers
from nodes.peer.fetching.search import Searches
from nodes.peer.fetching.tickets import OpenTicket, Tickets
from nodes.peer.trust.verdicts import Verdicts
from overlay import awake
from overlay.identity import NodeId
from protocols.services import MAX_CALL_S, Invoke, service_content

QUEUE_S = 30  # that a call waits for a busy provider, or for the service policy
LATENCY_S = 5


@dataclass
class ServiceCalls:
    _context: Context
    _searches: Searches
    _providers: Providers
    _tickets: Tickets
    _verdicts: Verdicts

    async def call(self, service: str, data: bytes, provider: NodeId | None) -> models.Answer:
        """An answer is `good` for having come, until its caller says otherwise."""
        context, want = self._context, -secrets.randbelow(2**62) - 1  # no download's
        wait_s = min(QUEUE_S, context.settings.max_wait)
        attempt = Attempt(RunningTransfer("call", context.home.folder, provider, None, wait_s), want, service)
        contents, part_of, answers = [service_content(service)], f"call {want}", []

        async def invoke(ticket: OpenTicket) -> None:
            asked, who = awake.now(), ticket.provider.id
            result = await context.call(
                ticket.provider, Invoke(ticket=ticket.id, data=data), MAX_CALL_S + LATENCY_S
            )
            await self._tickets.received(ticket, max(1, len(result)), asked)  # an empty answer is rated too
            name = context.roster.name_of(who)
            answers.append(
                models.Answer(data=result, provider=who.hex(), provider_name=name, ticket=ticket.id.hex())
            )

        async def try_the_best() -> None:
            offers = await self._searches.offers_of(contents, provider)
            choice = await self._providers.choose(attempt, contents, offers)
            await self._tickets.use(attempt, choice, part_of, invoke)

        try:
            while not answers:
                await self._providers.patiently(attempt, try_the_best)
            self._verdicts.conclude(part_of, None, "good", "hashes")
        finally:
            self._verdicts.release(want)
            self._verdicts.tickets.detach_from_part(part_of)
        return answers[0]
