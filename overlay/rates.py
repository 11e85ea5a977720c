"""Limits on requests, and on bytes, a second."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Callable, Hashable

from overlay.errors import Refused
from overlay.limits import BURST_S

_LOOK_S = 0.5  # at whether a limit has changed
_BURST_GAP_S = 0.25  # chunks that come within this count as one
_SPEED_OVER_S, _FEWEST_MARKS = 5, 4


class RateLimit:
    """A bucket for each key, kept as the moment at which it is full again. Time must not run backwards."""

    def __init__(self, per_second: float, burst_s: float = BURST_S) -> None:
        self._per_second = per_second
        self._burst_s = burst_s
        self._full_at: dict[Hashable, float] = {}
        self._swept = 0.0

    def spend(self, key: Hashable, now: float, cost: float = 1) -> None:
        if now - self._swept > self._burst_s:
            self._full_at = {key: full for key, full in self._full_at.items() if full > now}
            self._swept = now
        full_at = max(self._full_at.get(key, now), now) + cost / self._per_second
        wait = full_at - now - self._burst_s
        if wait > 0:
            raise Refused("rate", "too many requests; slow down", retry_after=wait)
        self._full_at[key] = full_at


class SpeedLimit:
    """A limit on bytes a second, kept by spacing whole chunks. It may change while they wait."""

    def __init__(self, bytes_per_second: Callable[[], int | None]) -> None:
        self._rate = bytes_per_second
        self._reserved = self._passed = self._looked = 0.0

    async def wait(self, count: int, at_most_s: float | None = None) -> None:
        """Until these bytes may go. Past `at_most_s` it refuses instead, and reserves nothing."""
        place = self._reserved
        if (delay := self._delay_s(place)) > (math.inf if at_most_s is None else at_most_s):
            raise Refused("paced", "it limits its upload rate", retry_after=min(delay - (at_most_s or 0), 5))
        self._reserved += count
        try:
            while delay:
                await asyncio.sleep(min(delay, _LOOK_S))
                delay = self._delay_s(place)
        except asyncio.CancelledError:
            self._passed += count  # those behind it move up
            raise

    def _delay_s(self, place: float) -> float:
        now, rate = time.monotonic(), self._rate()
        allowed = self._passed + (now - self._looked) * rate if rate else math.inf
        self._passed, self._looked = min(self._reserved, allowed), now
        return max(0.0, place - self._passed) / rate if rate else 0.0


class Speedometer:
    """Bytes a second, from chunks that may come many seconds apart. The first one only starts the clock."""

    def __init__(self) -> None:
        self.total = 0
        self._marks: deque[tuple[float, int]] = deque()  # a time, and the total by then
        self._burst_began = -math.inf

    def add(self, count: int, now: float) -> None:
        self.total += count
        if now - self._burst_began < _BURST_GAP_S:
            self._marks.pop()
        else:
            self._burst_began = now
        self._marks.append((now, self.total))
        while len(self._marks) > _FEWEST_MARKS and now - self._marks[1][0] > _SPEED_OVER_S:
            self._marks.popleft()

    def speed(self, now: float) -> float | None:
        """None until it can be told. It falls once the next chunk is overdue."""
        if len(self._marks) < 2:
            return None
        (first, before), (last, _) = self._marks[0], self._marks[-1]
        usual_gap_s = (last - first) / (len(self._marks) - 1)
        seconds = max(last, now - usual_gap_s) - first
        return (self.total - before) / seconds if seconds >= _BURST_GAP_S else None
