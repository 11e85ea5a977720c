"""Pulling one content from several providers at once, each on a ticket of its own.

Every chunk is checked as it comes, so a wrong one is blamed on its sender alone.
"""

import asyncio
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from nodes.context import Context
from nodes.peer.job import Job
from nodes.peer.pace import Pace
from nodes.peer.partial import Partial
from nodes.peer.threads import in_thread
from nodes.peer.uplink import Uplink
from nodes.peer.verdicts import Source, Verdicts
from overlay.contact import Endpoint
from overlay.errors import Malformed, Misconduct, Refused, Unreachable
from overlay.identity import NodeId
from overlay.signed import Signed
from overlay.tasks import together
from protocols.tickets import Agreement, AskTicket, CloseTransfer, GetChunk, GetHashes, OpenTransfer, Receipt

LANES = 4  # chunks asked of one provider at a time; well inside its window
CHUNK_DEADLINE_S = 30
CLOSE_DEADLINE_S = 1
PACED_TRIES = 30

Failure = Misconduct | Refused | Unreachable


@dataclass
class _Session:
    provider: Endpoint
    ticket: bytes
    total: int = 0
    failure: Failure | None = None
    seconds: float = 0  # with a request outstanding, so that our own pauses are not the provider's
    counted_until: float = 0


class Swarm:
    def __init__(self, context: Context, uplink: Uplink, verdicts: Verdicts) -> None:
        self._context = context
        self._uplink = uplink
        self._verdicts = verdicts
        self._pace = Pace(context.settings.download_limit)

    async def pull(
        self, job: Job, want: int, file: Partial, sources: Sequence[Source]
    ) -> dict[NodeId, Failure]:
        """Fetch until the file is whole or all these providers have failed. Returns who failed."""
        preparing = asyncio.Lock()
        failures = await together(self._pull_from(source, job, want, file, preparing) for source in sources)
        return {
            source.advice.provider: failure
            for source, failure in zip(sources, failures, strict=True)
            if failure
        }

    async def _pull_from(
        self, source: Source, job: Job, want: int, file: Partial, preparing: asyncio.Lock
    ) -> Failure | None:
        granted = await self._uplink.call(AskTicket(provider=source.advice.provider, content=file.content))
        try:
            provider, agreement = await self._open(source, granted.ticket)
        except (Refused, Unreachable) as failure:
            return failure
        session = _Session(provider, agreement.id)
        try:
            await job.store(lambda: self._verdicts.opened(agreement, source, want, file))
            async with preparing:
                await self._prepare(session, job, file)
            await together(self._lane(session, job, file) for _ in range(min(LANES, len(file.missing))))
            if session.failure:
                raise session.failure
        except Misconduct as failure:
            await job.store(lambda: self._verdicts.blame(session.ticket))
            return failure
        except (Refused, Unreachable) as failure:
            return failure
        finally:
            with suppress(Refused, Unreachable):
                close = CloseTransfer(ticket=session.ticket, receipt=self._receipt(session))
                await self._context.links.call(provider, close, CLOSE_DEADLINE_S)
        return None

    async def _open(self, source: Source, ticket: Signed) -> tuple[Endpoint, Agreement]:
        try:
            provider = Endpoint.of(source.contact)
            opened = await self._context.links.call(provider, OpenTransfer(ticket=ticket))
            agreement = Agreement(ticket=ticket, countersignature=opened.countersignature)
            agreement.open()
        except Malformed as error:
            raise Refused("forged", str(error)) from None
        return provider, agreement

    async def _prepare(self, session: _Session, job: Job, file: Partial) -> None:
        if file.ready:
            return
        hashes = b""
        if file.content.chunks > 1:
            request = GetHashes(ticket=session.ticket, chunks=file.content.chunks)
            hashes = await self._context.links.call(session.provider, request, CHUNK_DEADLINE_S)
            if not file.content.has_hashes(hashes):
                raise Misconduct("it sent hashes that are not the file's")
        await job.when_there_is_room(lambda: in_thread(partial(file.prepare, hashes)))

    async def _lane(self, session: _Session, job: Job, file: Partial) -> None:
        """When one lane fails the others finish their chunks, so that none is counted and then dropped."""
        while file.missing and not session.failure:
            index = file.missing.popleft()
            try:
                await self._fetch(session, job, file, index)
            except BaseException as error:
                file.missing.appendleft(index)
                if not isinstance(error, Failure):
                    raise
                if not isinstance(session.failure, Misconduct):
                    session.failure = error

    async def _fetch(self, session: _Session, job: Job, file: Partial, index: int) -> None:
        await self._pace.wait(file.content.chunk_bytes(index))
        asked = time.monotonic()
        chunk = await self._chunk(session, index)
        session.seconds += time.monotonic() - max(asked, session.counted_until)
        session.counted_until = time.monotonic()
        session.total += min(len(chunk), file.content.chunk_bytes(index))
        await job.store(lambda: self._verdicts.received(session.ticket, session.total, session.seconds))
        if not await job.when_there_is_room(lambda: in_thread(lambda _: file.write(index, chunk))):
            raise Misconduct("it sent bytes that are not the file's")
        file.held += len(chunk)
        job.advance()

    async def _chunk(self, session: _Session, index: int) -> bytes:
        for _ in range(PACED_TRIES):
            request = GetChunk(ticket=session.ticket, index=index, receipt=self._receipt(session))
            try:
                return await self._context.links.call(session.provider, request, CHUNK_DEADLINE_S)
            except Refused as refusal:
                if refusal.reason != "paced":
                    raise
                await asyncio.sleep(min(max(refusal.retry_after or 0, 1), CHUNK_DEADLINE_S))
        raise Refused("busy", "its upload rate limit leaves no room for us", retry_after=1.0)

    def _receipt(self, session: _Session) -> Signed | None:
        if not session.total:
            return None
        return Receipt(ticket=session.ticket, total=session.total).signed_by(self._context.identity)
