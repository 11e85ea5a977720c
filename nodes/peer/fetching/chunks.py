"""Pulling a file's chunks. Several providers may share the work.

Every chunk is checked as it comes, so a wrong one is blamed on its sender alone.
"""

import asyncio
import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass, field
from functools import partial

from nodes.base.context import Context
from nodes.peer.fetching.attempts import is_a_change
from nodes.peer.fetching.stalls import Stalls
from nodes.peer.fetching.tickets import OpenTicket, Tickets
from nodes.peer.fetching.window import Room, RunLength
from nodes.peer.keeping.partial import Partial
from overlay import awake
from overlay.errors import Misconduct, Refused, Unreachable
from overlay.identity import NodeId
from overlay.messages import Request
from overlay.rates import SpeedLimit
from overlay.signed import Signed
from overlay.tasks import in_thread, together
from protocols.content import CHUNK_BYTES, Content
from protocols.tickets import MAX_RUN, MAX_UPLOADS_TO_ONE, WINDOW_BYTES, GetChunk, GetFiles, GetHashes

REQUESTS_AT_ONCE = (
    7  # for one file, or one folder's small files; with a chunk each, they leave room for another
)
CHUNKS_AHEAD = WINDOW_BYTES // CHUNK_BYTES  # asked of one provider, and not yet here
CHUNKS_UNWRITTEN = CHUNKS_AHEAD + MAX_RUN  # of one provider, so that it goes on sending while we write
CHUNKS_AT_ONCE = 32  # of all large files together, which bounds their memory
CHUNK_DEADLINE_S = 30
KEEP_OPEN_S = 1.5  # sooner than a provider takes its unsigned bytes for lost
LEAST_PAUSE_S = 0.05
STALL_RETRY_S = 1.0  # before a provider that stalled is asked again, if there is no other


@dataclass
class _Source:
    """One provider, whose window is shared by all our tickets with it."""

    window: Room = field(default_factory=lambda: Room(CHUNKS_AHEAD))
    unwritten: Room = field(default_factory=lambda: Room(CHUNKS_UNWRITTEN))
    to_sign: dict[bytes, OpenTicket] = field(default_factory=dict)  # with bytes since their last receipt
    last_sent: float = 0


@dataclass
class Chunks:
    _context: Context
    _tickets: Tickets
    _stalls: Stalls

    def __post_init__(self) -> None:
        self._in_memory = Room(CHUNKS_AT_ONCE)
        self._sources: defaultdict[NodeId, _Source] = defaultdict(_Source)
        self._speed_limit = SpeedLimit(lambda: self._context.live.now.download_limit)

    async def pull(self, file: Partial, ticket: OpenTicket) -> None:
        """One provider's part: until no chunk is left to ask for, or the provider fails."""
        async with file.preparing:
            await self._prepare(ticket, file)
        pullers = min(REQUESTS_AT_ONCE, len(file.missing))
        length = RunLength()
        try:
            await together(self._pull_in_turn(ticket, file, length) for _ in range(pullers))
        finally:
            self._sources[ticket.provider.id].to_sign.pop(ticket.id, None)  # closing it does that
        if ticket.failure:
            raise ticket.failure

    async def _prepare(self, ticket: OpenTicket, file: Partial) -> None:
        if file.ready:
            return
        hashes = b""
        if file.content.chunks > 1:
            request = GetHashes(
                ticket=ticket.id, chunks=file.content.chunks, file=ticket.naming(file.content)
            )
            asked = awake.now()
            hashes = await self._context.call(ticket.provider, request, CHUNK_DEADLINE_S)
            if not file.content.has_hashes(hashes):
                await self._tickets.received(ticket, max(1, len(hashes)), asked)  # a complaint needs bytes
                raise Misconduct("it sent hashes that are not the file's")
        await ticket.attempt.transfer.when_there_is_room(lambda: in_thread(partial(file.prepare, hashes)))

    async def _pull_in_turn(self, ticket: OpenTicket, file: Partial, length: RunLength) -> None:
        """When one chunk fails the others are finished, so that none is counted and then dropped."""
        while file.missing and not ticket.failure:
            try:
                await self._pull_next(ticket, file, length)
            except Misconduct as misconduct:
                ticket.failure = misconduct
            except (Refused, Unreachable) as failure:
                if ticket.naming(file.content) and is_a_change(failure):
                    return  # the folder's other files go on
                ticket.failure = ticket.failure or failure

    async def _pull_next(self, ticket: OpenTicket, file: Partial, length: RunLength) -> None:
        source, stalls = self._sources[ticket.provider.id], self._stalls.count(ticket.provider.id)
        count = 1 if self._context.live.now.download_limit else min(length.now, len(file.missing))
        async with AsyncExitStack() as until_written, AsyncExitStack() as until_here:
            if file.content.chunks > 1:
                await until_written.enter_async_context(source.unwritten.taken(count))
                await until_here.enter_async_context(source.window.taken(count))
                await until_written.enter_async_context(self._in_memory.taken(count))
                if ticket.failure or not file.missing:
                    return
                if self._stalls.count(ticket.provider.id) > stalls:
                    raise Refused("busy", "it has stalled on another file", STALL_RETRY_S)
            run = file.take_run(count)
            try:
                data, sent = await self._fetch(ticket, file.content, run, length)
                file.put_back(run[sent:])
                run = run[:sent]
                await until_here.aclose()
                await self._write(ticket, file, run, data)
            except BaseException:
                file.put_back(run)
                raise

    async def _fetch(
        self, ticket: OpenTicket, content: Content, run: range, length: RunLength
    ) -> tuple[bytes, int]:
        """The answer, and how many of the run's chunks it stands for."""
        expected = content.run_bytes(run)
        await self._speed_limit.wait(expected)
        asked = awake.now()
        data = await self._ask(ticket, partial(self._chunk_request, ticket, content, run))
        count = max(1, min(len(data), expected))
        sent = math.ceil(count / CHUNK_BYTES)
        length.answered(len(run), sent, awake.now() - asked)
        await self._tickets.received(ticket, count, asked)
        source = self._sources[ticket.provider.id]
        source.last_sent = awake.now()
        if content.chunks > 1:
            source.to_sign[ticket.id] = ticket
        return data, sent

    async def _write(self, ticket: OpenTicket, file: Partial, run: range, data: bytes) -> None:
        transfer = ticket.attempt.transfer
        if not await transfer.when_there_is_room(lambda: in_thread(lambda _: file.write(run, data))):
            raise Misconduct("it sent bytes that are not the file's")
        file.held += len(data)
        transfer.advance()

    def _chunk_request(self, ticket: OpenTicket, content: Content, run: range) -> GetChunk:
        size = content.chunk_bytes(run.start)
        return GetChunk(
            ticket=ticket.id,
            index=run.start,
            size=size,
            receipt=self._tickets.receipt(ticket),
            other_receipts=self._other_receipts(self._sources[ticket.provider.id], ticket),
            file=ticket.naming(content),
            more=content.run_bytes(run) - size or None,
        )

    async def pull_small(self, ticket: OpenTicket, contents: Sequence[Content]) -> dict[Content, bytes]:
        """Files of one chunk in all, on a folder's ticket. Those that have changed there are left out."""

        def request() -> GetFiles:
            return GetFiles(ticket=ticket.id, files=tuple(contents), receipt=self._tickets.receipt(ticket))

        source = self._sources[ticket.provider.id]
        async with source.window.taken(1):
            await self._speed_limit.wait(sum(each.size for each in contents))
            asked = awake.now()
            answer = await self._ask(ticket, request)
            sent = [each for each, mark in zip(contents, answer, strict=False) if mark]
            if sent:
                await self._tickets.received(ticket, sum(each.size for each in sent), asked)
                source.last_sent = awake.now()
        files, start = {}, len(contents)
        for content in sent:
            files[content] = answer[start : start + content.size]
            start += content.size
            if not content.has_chunk(0, files[content], b""):
                raise Misconduct("it sent bytes that are not the file's")
        return files

    async def keep_open(self, ticket: OpenTicket) -> None:
        """A provider closes a ticket that is idle, as a folder's is while its files are being checked."""
        while not ticket.failure:
            await asyncio.sleep(KEEP_OPEN_S)
            with suppress(Refused, Unreachable):
                nothing = GetFiles(ticket=ticket.id, files=(), receipt=self._tickets.receipt(ticket))
                await self._context.call(ticket.provider, nothing)

    async def _ask(self, ticket: OpenTicket, request: Callable[[], Request[bytes]]) -> bytes:
        """A provider may put us off, but not for long without sending anything."""
        asked, source = awake.now(), self._sources[ticket.provider.id]
        patience_s = self._stalls.patience_s(ticket.provider.id)
        while True:
            try:
                return await self._context.call(ticket.provider, request(), CHUNK_DEADLINE_S)
            except Unreachable:
                if awake.now() - asked >= CHUNK_DEADLINE_S:
                    self._stalls.note(ticket.provider.id, asked)
                raise
            except Refused as refusal:
                if refusal.reason != "paced":
                    raise
                left_s = max(asked, source.last_sent) + patience_s - awake.now()
                if ticket.failure:
                    raise
                if left_s <= 0:
                    self._stalls.note(ticket.provider.id, asked)
                    raise Refused(
                        "busy", f"it has sent nothing for {patience_s:.0f} s", STALL_RETRY_S
                    ) from None
                await asyncio.sleep(min(max(refusal.retry_after or 0, LEAST_PAUSE_S), left_s))

    def _other_receipts(self, source: _Source, ticket: OpenTicket) -> tuple[Signed, ...]:
        """Those tickets' own next requests may be queued behind this one, for which it has no room."""
        source.to_sign.pop(ticket.id, None)
        others = [source.to_sign.pop(each) for each in list(source.to_sign)[:MAX_UPLOADS_TO_ONE]]
        return tuple(filter(None, map(self._tickets.receipt, others)))
