"""How much is asked of a provider at once."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass

from protocols.tickets import MAX_RUN

QUICK_S = 0.25  # for an answer; on a link that takes longer, the cost of a request does not matter


class Room:
    """For so many chunks. Those who wait are served in order, so a long run is not starved by short ones."""

    def __init__(self, chunks: int) -> None:
        self._free = chunks
        self._line = asyncio.Lock()
        self._freed = asyncio.Event()

    @asynccontextmanager
    async def taken(self, chunks: int) -> AsyncIterator[None]:
        async with self._line:
            while self._free < chunks:
                self._freed.clear()
                await self._freed.wait()
            self._free -= chunks
        try:
            yield
        finally:
            self._free += chunks
            self._freed.set()


@dataclass
class RunLength:
    """Chunks to ask for in one request: several while answers are quick, if the provider gives them."""

    longest: int = MAX_RUN
    now: int = 1

    def answered(self, asked: int, sent: int, seconds: float) -> None:
        if sent < asked:
            self.longest = min(self.longest, sent)
        self.now = self.longest if seconds < QUICK_S else 1
