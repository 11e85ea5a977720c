"""Pulling one content from several providers at once, each on a ticket of its own.

Every chunk is checked as it comes, so a wrong one is blamed on its sender alone.
"""

import asyncio
import time
from collections.abc import Sequence
from contextlib import nullcontext
from functools import partial

from nodes.base.context import Context
from nodes.peer.fetching.providers import Attempt, Failure
from nodes.peer.fetching.tickets import Session, Ticketing
from nodes.peer.keeping.partial import Partial
from nodes.peer.pace import Pace
from nodes.peer.trust.verdicts import Source
from overlay.errors import Misconduct, Refused
from overlay.tasks import in_thread, together
from protocols.tickets import GetChunk, GetHashes

LANES = 7  # chunks asked of one provider at a time; just inside its window
CHUNKS_AT_ONCE = 32  # of all large files together, which bounds their memory
CHUNK_DEADLINE_S = 30
PACED_TRIES = 30


class Swarm:
    def __init__(self, context: Context, ticketing: Ticketing) -> None:
        self._call = context.call
        self._ticketing = ticketing
        self._in_memory = asyncio.Semaphore(CHUNKS_AT_ONCE)
        self._pace = Pace(context.settings.download_limit)

    async def pull(self, attempt: Attempt, file: Partial, sources: Sequence[Source]) -> None:
        """Fetch until the file is whole or all these providers have failed."""
        preparing = asyncio.Lock()

        async def work(session: Session) -> None:
            async with preparing:
                await self._prepare(session, file)
            await together(self._lane(session, file) for _ in range(min(LANES, len(file.missing))))
            if session.failure:
                raise session.failure

        await together(
            self._ticketing.deal(attempt, each, file.content, str(file.folder), work) for each in sources
        )

    async def _prepare(self, session: Session, file: Partial) -> None:
        if file.ready:
            return
        hashes = b""
        if file.content.chunks > 1:
            request = GetHashes(ticket=session.ticket, chunks=file.content.chunks)
            hashes = await self._call(session.provider, request, CHUNK_DEADLINE_S)
            if not file.content.has_hashes(hashes):
                raise Misconduct("it sent hashes that are not the file's")
        await session.attempt.job.when_there_is_room(lambda: in_thread(partial(file.prepare, hashes)))

    async def _lane(self, session: Session, file: Partial) -> None:
        """When one lane fails the others finish their chunks, so that none is counted and then dropped."""
        while file.missing and not session.failure:
            index = file.missing.popleft()
            try:
                async with self._in_memory if file.content.chunks > 1 else nullcontext():
                    await self._fetch(session, file, index)
            except BaseException as error:
                file.missing.appendleft(index)
                if not isinstance(error, Failure):
                    raise
                if not isinstance(session.failure, Misconduct):
                    session.failure = error

    async def _fetch(self, session: Session, file: Partial, index: int) -> None:
        job, expected = session.attempt.job, file.content.chunk_bytes(index)
        await self._pace.wait(expected)
        asked = time.monotonic()
        chunk = await self._chunk(session, index, expected)
        await self._ticketing.received(session, min(len(chunk), expected), asked)
        if not await job.when_there_is_room(lambda: in_thread(lambda _: file.write(index, chunk))):
            raise Misconduct("it sent bytes that are not the file's")
        file.held += len(chunk)
        job.advance()

    async def _chunk(self, session: Session, index: int, size: int) -> bytes:
        for _ in range(PACED_TRIES):
            request = GetChunk(
                ticket=session.ticket, index=index, size=size, receipt=self._ticketing.receipt(session)
            )
            try:
                return await self._call(session.provider, request, CHUNK_DEADLINE_S)
            except Refused as refusal:
                if refusal.reason != "paced":
                    raise
                await asyncio.sleep(min(max(refusal.retry_after or 0, 1), CHUNK_DEADLINE_S))
        raise Refused("busy", "its upload rate limit leaves no room for us", retry_after=1.0)
