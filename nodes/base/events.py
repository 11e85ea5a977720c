"""What happens in a node, for whoever listens. A slow listener misses events, and holds up nothing."""

import asyncio
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from kith.models import Event

MAX_BACKLOG = 1000


class Events:
    def __init__(self) -> None:
        self._queues: list[asyncio.Queue[Event]] = []
        self.counts: Counter[str] = Counter()

    def emit(self, kind: str, **details: str | None) -> None:
        self.counts[kind] += 1
        for queue in self._queues:
            with suppress(asyncio.QueueFull):
                queue.put_nowait(Event(kind=kind, time=time.time(), details=details))

    @contextmanager
    def listening(self) -> Iterator[asyncio.Queue[Event]]:
        queue: asyncio.Queue[Event] = asyncio.Queue(MAX_BACKLOG)
        queue.put_nowait(Event(kind="listening", time=time.time(), details={}))
        self._queues.append(queue)
        try:
            yield queue
        finally:
            self._queues.remove(queue)
