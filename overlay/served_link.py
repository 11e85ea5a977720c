"""The called end of a link that stays open. Whatever breaks its rules ends it.

Frames are not read while too many wait for their replies, and a reply that is not read in time ends the link.
So a caller who never reads holds little, and not for long.
"""

import asyncio
import secrets
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from aiohttp import web

from overlay import limits
from overlay.errors import Malformed
from overlay.frames import HEAD_BYTES, Frame, Hello, Kind
from overlay.identity import NodeId
from overlay.signed import Signed
from overlay.tasks import Tasks

Send = Callable[[bytes], Awaitable[None]]


@dataclass(eq=False)
class ServedLink:
    _http: web.Request
    _network: bytes
    _me: NodeId
    _answer: Callable[[bytes, Send], Awaitable[None]]  # an envelope
    _take_note: Callable[[NodeId, bytes], Awaitable[None]]

    def __post_init__(self) -> None:
        self._socket = web.WebSocketResponse(
            compress=False,
            max_msg_size=limits.MAX_FRAME_BYTES + HEAD_BYTES + 1,
            receive_timeout=limits.IDLE_LINK_S + 15,
        )
        self._room = asyncio.Semaphore(2 * limits.MAX_REQUESTS_IN_PROGRESS)  # past one half, it is told so

    async def serve(self) -> web.StreamResponse:
        try:
            await self._socket.prepare(self._http)
        except ConnectionError:
            return web.Response(status=400)
        async with Tasks() as tasks:
            try:
                with suppress(Malformed, TimeoutError, ConnectionError):
                    await self._read_frames(await self._greet(), tasks)
            finally:
                self.end()
            await tasks.finish()  # as by POST, a request goes on when its caller hangs up
        return self._socket

    async def _greet(self) -> NodeId:
        challenge = secrets.token_bytes(16)
        await self._socket.send_bytes(Frame(Kind.CHALLENGE, 0, challenge).pack())
        frame = await self._next_frame()
        signed = Signed.unpack(frame.payload)
        hello = signed.peek(Hello)
        if (frame.kind, hello.challenge) != (Kind.HELLO, challenge):
            raise Malformed("that is not the answer to this link's challenge")
        signed.check(Hello)
        is_for_us = (hello.network, hello.recipient) == (self._network, self._me)
        return signed.signer if is_for_us else b""  # its envelopes get refusals that say what is wrong

    async def _read_frames(self, caller: NodeId, tasks: Tasks) -> None:
        while True:
            frame = await self._next_frame()
            if frame.kind == Kind.ENVELOPE:
                await self._room.acquire()
                tasks.start(self._reply(frame))
            elif frame.kind == Kind.NOTE and caller:
                await self._take_note(caller, frame.payload)
            else:
                raise Malformed("that frame has no place here")

    async def _next_frame(self) -> Frame:
        return Frame.unpack((await self._socket.receive()).data)

    async def _reply(self, request: Frame) -> None:
        try:
            await self._answer(request.payload, partial(self._send, request.number))
        finally:
            self._room.release()

    async def _send(self, number: int, payload: bytes) -> None:
        try:
            async with asyncio.timeout(limits.REPLY_READ_S):
                await self._socket.send_bytes(Frame(Kind.REPLY, number, payload).pack())
        except (TimeoutError, ConnectionError):
            self.end()

    def end(self) -> None:
        if transport := self._http.transport:
            transport.abort()
