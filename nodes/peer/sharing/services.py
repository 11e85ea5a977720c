"""Services that the owner's own programs answer. A program asks us for calls; we never run its code.

A service is on offer for as long as its program keeps asking.
"""

import asyncio
import secrets
import time
from contextlib import suppress
from dataclasses import dataclass, field

from kith import calls, models
from nodes.base.context import Context
from nodes.peer.sharing.offers import OfferedFile, Offers
from overlay.errors import LocalError, Refused
from protocols.services import PREFIX, service_content

POLL_S = 2
GONE_S = 2 * POLL_S  # without a poll


@dataclass
class _Service:
    terms: calls.Offer
    waiting: asyncio.Queue[models.Work] = field(default_factory=asyncio.Queue)
    answers: dict[str, asyncio.Future[bytes | None]] = field(default_factory=dict)
    polled: float = field(default_factory=time.monotonic)


@dataclass
class HostedServices:
    _context: Context
    _offers: Offers
    _services: dict[str, _Service] = field(default_factory=dict)

    async def offer(self, terms: calls.Offer) -> None:
        await self._context.acts.admit(self._context.id, "publisher")
        self._services.setdefault(terms.name, _Service(terms)).terms = terms
        content = service_content(terms.name)
        self._offers.put(PREFIX + terms.name, OfferedFile("", content.id, content.size, 0))
        await self._offers.publish()

    async def withdraw(self, name: str) -> None:
        if service := self._services.pop(name, None):
            for answer in service.answers.values():
                if not answer.done():
                    answer.set_result(None)
            self._offers.drop(PREFIX + name)
            await self._offers.keep_published()

    async def next(self, name: str) -> models.Work | None:
        if (service := self._services.get(name)) is None:
            raise LocalError(f"the service {name} is not on offer here; offer it first")
        service.polled = time.monotonic()
        with suppress(TimeoutError):
            async with asyncio.timeout(POLL_S):
                while (work := await service.waiting.get()).id not in service.answers:
                    pass  # its caller has given up
                return work
        return None

    def answer(self, name: str, work: str, data: bytes | None) -> None:
        answer = self._services[name].answers.get(work) if name in self._services else None
        if answer and not answer.done():
            answer.set_result(data)

    async def call(self, name: str, data: bytes) -> bytes:
        """A failure is the service's own, and costs nobody trust."""
        if (service := self._services.get(name)) is None:
            raise Refused("changed", "the service is no longer offered there")
        terms = service.terms
        if len(data) > terms.max_bytes:
            raise Refused("oversized", f"the service takes at most {terms.max_bytes} bytes")
        if len(service.answers) >= terms.concurrency:
            raise Refused("busy", "the service has all the calls that it takes at once", retry_after=0.5)
        work = models.Work(id=secrets.token_hex(8), data=data)
        answer: asyncio.Future[bytes | None] = asyncio.get_running_loop().create_future()
        service.answers[work.id] = answer
        service.waiting.put_nowait(work)
        try:
            result = await asyncio.wait_for(answer, terms.timeout)
        except TimeoutError:
            raise Refused("service-failed", f"the service took more than {terms.timeout:g} s") from None
        finally:
            del service.answers[work.id]
        if result is None:
            raise Refused("service-failed", "the service failed on this request")
        return result

    async def sweep(self) -> None:
        for name, service in list(self._services.items()):
            if time.monotonic() - service.polled > GONE_S:
                await self.withdraw(name)
