"""The called end of a link that stays open. Whatever breaks its rules ends it.

Frames are not read while a reply waits to be taken, and a reply that is not taken in time ends the link.
So a caller who never reads holds little, and not for long.
"""

import asyncio
import secrets
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import count

from aiohttp import web

from overlay import limits
from overlay.envelope import Answer
from overlay.errors import Malformed
from overlay.frames import HEAD_BYTES, Frame, Hello, Kind
from overlay.identity import NodeId
from overlay.signed import Signed
from overlay.tasks import Tasks

FRAMES_A_TURN = 8  # after which the other links get theirs

Send = Callable[[bytes], Awaitable[None]]


@dataclass(eq=False)
class ServedLink:
    _http: web.Request
    _network: bytes
    _me: NodeId
    _answer: Callable[[bytes, Send], Awaitable[None]]  # an envelope
    _answer_unsigned: Callable[[NodeId, bytes], Awaitable[Answer | None]]  # a note or a question

    def __post_init__(self) -> None:
        self._socket = web.WebSocketResponse(
            compress=False, max_msg_size=limits.MAX_FRAME_BYTES + HEAD_BYTES + 1
        )
        self._sending = asyncio.Lock()  # aiohttp alone lets most senders past a full buffer
        self._unanswered = 0
        self._heard = self._sent = time.monotonic()  # the last frame each way; a ping is none

    async def serve(self) -> web.StreamResponse:
        try:
            await self._socket.prepare(self._http)
        except ConnectionError:
            return web.Response(status=400)
        async with Tasks() as tasks:
            try:
                with suppress(Malformed, ConnectionError):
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
        for number in count(1):
            frame = await self._next_frame()
            if frame.kind == Kind.ENVELOPE:
                self._unanswered += 1
                tasks.start(self._reply(frame))
            elif frame.kind == Kind.NOTE and caller:
                await self._answer_unsigned(caller, frame.payload)
            elif frame.kind == Kind.QUESTION and caller:
                answer = await self._answer_unsigned(caller, frame.payload)
                await self._send(frame.number, answer.pack() if answer else b"")
            else:
                raise Malformed("that frame has no place here")
            if number % FRAMES_A_TURN == 0:
                await asyncio.sleep(0)
                async with self._sending:
                    pass

    async def _next_frame(self) -> Frame:
        frame = Frame.unpack((await self._socket.receive()).data)
        self._heard = time.monotonic()
        return frame

    async def _reply(self, request: Frame) -> None:
        try:
            await self._answer(request.payload, partial(self._send, request.number))
        finally:
            self._unanswered -= 1

    async def _send(self, number: int, payload: bytes) -> None:
        try:
            async with self._sending:
                self._sent = time.monotonic()
                await self._socket.send_bytes(Frame(Kind.REPLY, number, payload).pack())
        except ConnectionError:
            self.end()

    def end_if_overdue(self) -> None:
        now = time.monotonic()
        is_unread = self._sending.locked() and now - self._sent > limits.REPLY_READ_S
        is_idle = not self._unanswered and now - max(self._heard, self._sent) > limits.SERVED_IDLE_S
        if is_unread or is_idle:
            self.end()

    def end(self) -> None:
        if transport := self._http.transport:
            transport.abort()
