"""Asking others about providers: cached, shared between those who ask at once, and never late."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Sequence

from overlay.identity import NodeId
from overlay.tasks import Tasks

KNOWN_S = 30  # for which an answer serves
UNKNOWN_S = 2  # for which it serves that nobody knew

Ask = Callable[[Sequence[NodeId], float], Awaitable[set[NodeId]]]


class Hearsay:
    """`ask(subjects, deadline_s)` keeps what it hears, and returns the subjects that somebody knew."""

    def __init__(self, ask: Ask, tasks: Tasks) -> None:
        self._ask = ask
        self._tasks = tasks
        self._fresh_until: dict[NodeId, float] = {}
        self._asking: dict[NodeId, asyncio.Task[None]] = {}

    async def about(self, subjects: Sequence[NodeId], deadline_s: float, *, afresh: bool = False) -> None:
        now = time.monotonic()
        stale = [each for each in subjects if afresh or self._fresh_until.get(each, 0) <= now]
        if new := [each for each in stale if afresh or each not in self._asking]:
            self._asking |= dict.fromkeys(new, self._tasks.start(self._refresh(new, deadline_s)))
        if stale:
            await asyncio.wait({self._asking[each] for each in stale})

    async def _refresh(self, subjects: Sequence[NodeId], deadline_s: float) -> None:
        try:
            known = await self._ask(subjects, deadline_s)
            now = time.monotonic()
            self._fresh_until |= {each: now + (KNOWN_S if each in known else UNKNOWN_S) for each in subjects}
        finally:
            self._asking = {
                each: task for each, task in self._asking.items() if task is not asyncio.current_task()
            }
