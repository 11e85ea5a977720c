"""Lets waiting requests through one at each turn of the event loop, the better standing first.

When nobody else waits, that costs one turn. A head start is bounded, so nobody starves.
"""

import asyncio
import heapq
from itertools import count

from overlay.errors import Refused

HEAD_START_S = 1  # for a priority of 1 over one of 0
MAX_WAITING = 2048


class Turnstile:
    def __init__(self) -> None:
        self._waiting: list[tuple[float, int, asyncio.Future[None]]] = []
        self._arrivals = count()

    async def wait(self, priority: float) -> None:
        if len(self._waiting) >= MAX_WAITING:
            raise Refused("rate", "the supernode is too busy to search", retry_after=1.0)
        loop = asyncio.get_running_loop()
        if not self._waiting:
            loop.call_soon(self._admit)
        turn = loop.create_future()
        heapq.heappush(self._waiting, (loop.time() - priority * HEAD_START_S, next(self._arrivals), turn))
        await turn

    def _admit(self) -> None:
        *_, turn = heapq.heappop(self._waiting)
        if not turn.done():
            turn.set_result(None)
        if self._waiting:
            turn.get_loop().call_soon(self._admit)
