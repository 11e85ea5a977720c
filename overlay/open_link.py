"""The caller's end of a link that stays open."""

import asyncio
import math
import time
from contextlib import suppress
from itertools import count

import aiohttp

from overlay import limits
from overlay.contact import Address
from overlay.dialler import BROKEN
from overlay.errors import Malformed, Unreachable
from overlay.frames import Frame, Kind


class OpenLink:
    def __init__(self, socket: aiohttp.ClientWebSocketResponse, address: Address) -> None:
        self._socket, self._address = socket, address
        self._numbers = count()
        self._waiting: dict[int, asyncio.Future[bytes | None]] = {}
        self._used = self._heard = time.monotonic()
        self._pinged = math.inf  # when, if nothing has come since
        self._sending = asyncio.Lock()  # aiohttp's senders share one wait, and cancelling one cancels all
        self._is_stuck = False
        self._is_retired = False

    @property
    def takes_more(self) -> bool:
        if time.monotonic() - self._pinged >= limits.SILENT_LINK_S:
            self.retire()
        return not self._is_retired

    def retire(self) -> None:
        """What is on its way may still be answered."""
        self._is_retired = True

    async def challenge(self) -> bytes:
        try:
            return Frame.unpack((await self._socket.receive()).data).payload
        except (Malformed, *BROKEN):
            raise self._broken() from None

    async def send(self, kind: Kind, payload: bytes, number: int = 0) -> None:
        self._used = time.monotonic()
        try:
            async with self._sending:
                if self._is_stuck:
                    raise self._broken()
                self._is_stuck = True  # and it stays so, if this is given up
                await self._socket.send_bytes(Frame(kind, number, payload).pack())
                if kind == Kind.NOTE:
                    await self._ask_for_a_sign_of_life()
                self._is_stuck = False
        except BROKEN:
            self.retire()
            raise self._broken() from None
        except asyncio.CancelledError:  # the other side does not read, so nothing more must pile up here
            self.retire()
            raise

    async def _ask_for_a_sign_of_life(self) -> None:
        """Notes get no reply, so a frozen node would swallow them unnoticed."""
        now = time.monotonic()
        if self._pinged == math.inf and now - self._heard >= limits.SILENT_LINK_S:
            self._pinged = now
            await self._socket.ping()

    async def exchange(self, kind: Kind, payload: bytes) -> bytes:
        number, asked = next(self._numbers) % 2**32, time.monotonic()
        reply: asyncio.Future[bytes | None] = asyncio.get_running_loop().create_future()
        self._waiting[number] = reply
        try:
            await self.send(kind, payload, number)
            answer = await reply
        except asyncio.CancelledError:
            if self._heard < asked and time.monotonic() - asked >= limits.SILENT_LINK_S:
                self.retire()  # it may be dead, and the node alive at another address
            raise
        finally:
            del self._waiting[number]
        if not answer:
            raise self._broken()
        return answer

    async def run(self) -> None:
        """Hand each reply to its caller, until the link ends."""
        try:
            with suppress(Malformed, *BROKEN):
                while True:
                    message = await self._socket.receive()
                    self._heard, self._pinged = time.monotonic(), math.inf
                    if message.type == aiohttp.WSMsgType.PONG:
                        continue
                    frame = Frame.unpack(message.data)
                    if (reply := self._waiting.get(frame.number)) and not reply.done():
                        reply.set_result(frame.payload)
        finally:
            await self.close()

    @property
    def is_done_with(self) -> bool:
        is_idle = time.monotonic() - self._used > limits.IDLE_LINK_S
        return not self._waiting and (is_idle or not self.takes_more)

    async def close(self) -> None:
        self.retire()
        for reply in self._waiting.values():
            if not reply.done():
                reply.set_result(None)
        with suppress(TimeoutError, *BROKEN):
            async with asyncio.timeout(0):  # say goodbye, and wait for none
                await self._socket.close()

    def _broken(self) -> Unreachable:
        return Unreachable(f"the link to {self._address} broke (it hung up)")
