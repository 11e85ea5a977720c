"""Token buckets. Time is an argument, and must not run backwards."""

from collections.abc import Hashable

from overlay.errors import Refused
from overlay.limits import BURST_S


class RateLimit:
    """A bucket for each key, kept as the moment at which it is full again."""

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
