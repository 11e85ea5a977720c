"""Lets waiting requests through one at each turn of the event loop, the better standing first.

When nobody else waits, that costs one turn. A head start is bounded, so nobody starves, and each
request that a searcher already has waiting puts its next one further back.
"""

import asyncio
import heapq
from collections import Counter
from itertools import count

from overlay.errors import Refused
from overlay.identity import NodeId

HEAD_START_S = 1  # for a priority of 1 over one of 0
SETBACK_S = 0.1
MAX_WAITING = 2048


class Turnstile:
    def __init__(self) -> None:
        self._waiting: list[tuple[float, int, asyncio.Future[None]]] = []
        self._of: Counter[NodeId] = Counter()
        self._arrivals = count()

    async def wait(self, searcher: NodeId, priority: float) -> None:
        if len(self._waiting) >= MAX_WAITING:
            raise Refused("rate", "the supernode is too busy to search", retry_after=1.0)
        loop = asyncio.get_running_loop()
        if not self._waiting:
            loop.call_soon(self._admit)
        turn = loop.create_future()
        rank = loop.time() - priority * HEAD_START_S + self._of[searcher] * SETBACK_S
        heapq.heappush(self._waiting, (rank, next(self._arrivals), turn))
        self._of[searcher] += 1
        try:
            await turn
        finally:
            self._of -= Counter([searcher])

    def _admit(self) -> None:
        *_, turn = heapq.heappop(self._waiting)
        if not turn.done():
            turn.set_result(None)
        if self._waiting:
            turn.get_loop().call_soon(self._admit)
