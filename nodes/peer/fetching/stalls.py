"""Providers that took a ticket and then sent nothing. A busy one may do so too, so it costs no trust.

They are asked last for a while. Each time we come back to one we wait longer, so a slow one still gets there.
"""

from dataclasses import dataclass, field
from itertools import groupby

from overlay import awake
from overlay.identity import NodeId

FIRST_PATIENCE_S, LAST_PATIENCE_S = 10, 320
MEMORY_S = 3600


@dataclass
class Stalls:
    _times: dict[NodeId, list[float]] = field(default_factory=dict)

    def note(self, provider: NodeId, asked: float) -> None:
        """Requests that were waiting together are one stall."""
        times = self._recent(provider)
        if not times or times[-1] < asked:
            self._times[provider] = [*times, awake.now()]

    def count(self, provider: NodeId) -> int:
        return len(self._recent(provider))

    def fewest_first(self, providers: list[NodeId]) -> list[list[NodeId]]:
        """In groups that have stalled equally often."""
        return [list(group) for _, group in groupby(sorted(providers, key=self.count), key=self.count)]

    def patience_s(self, provider: NodeId) -> float:
        return min(FIRST_PATIENCE_S << self.count(provider), LAST_PATIENCE_S)

    def _recent(self, provider: NodeId) -> list[float]:
        since = awake.now() - MEMORY_S
        return [when for when in self._times.get(provider, ()) if when > since]
