"""Limits on requests, and on bytes, a second."""

import asyncio
import time
from collections.abc import Hashable

from overlay.errors import Refused
from overlay.limits import BURST_S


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
    """A limit on bytes a second, kept by spacing whole chunks."""

    def __init__(self, bytes_per_second: int | None) -> None:
        self._rate = bytes_per_second
        self._free_at = 0.0

    async def wait(self, count: int, at_most_s: float | None = None) -> None:
        """Until these bytes may go. Past `at_most_s` it refuses instead, and reserves nothing."""
        if self._rate:
            now = time.monotonic()
            delay = max(0.0, self._free_at - now)
            if at_most_s is not None and delay > at_most_s:
                raise Refused("paced", "it limits its upload rate", retry_after=delay - at_most_s)
            self._free_at = now + delay + count / self._rate
            await asyncio.sleep(delay)
