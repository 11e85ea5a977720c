"""A limit on bytes a second, kept by spacing whole chunks."""

import asyncio
import time

from overlay.errors import Refused


class Pace:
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
