"""A provider's upload slots. A slot is one downloader's, for all its files.

Contributors start ahead in the queue, but by a bounded time, and a slot is held for a bounded turn
while others wait. So everyone who keeps asking is served.
"""

from dataclasses import dataclass

from overlay.identity import NodeId

HEAD_START_S = 60  # for a priority of 1 over one of 0
TURN_S = 60
ASK_AGAIN_S = 0.5
GIVEN_UP_S = 5  # without asking again, after which a place is lost


@dataclass
class _Waiter:
    rank: float
    heard: float


class Slots:
    def __init__(self, count: int) -> None:
        self._count = count
        self._holders: dict[NodeId, float] = {}  # since when; the longest first
        self._waiters: dict[NodeId, _Waiter] = {}

    def request(self, downloader: NodeId, priority: float, now: float) -> int:
        """0 if the downloader holds a slot now; otherwise its place in the queue."""
        if downloader in self._holders:
            return 0
        self._waiters = {node: each for node, each in self._waiters.items() if now - each.heard <= GIVEN_UP_S}
        waiter = self._waiters.setdefault(downloader, _Waiter(now - priority * HEAD_START_S, now))
        waiter.heard = now
        ahead = sum(each.rank < waiter.rank for each in self._waiters.values())
        overdue = [node for node, since in self._holders.items() if now - since >= TURN_S]
        free = self._count - len(self._holders)
        if ahead >= free + len(overdue):
            return ahead + 1
        if not free:
            del self._holders[overdue[0]]
        del self._waiters[downloader]
        self._holders[downloader] = now
        return 0

    def holds(self, downloader: NodeId) -> bool:
        return downloader in self._holders

    def release(self, downloader: NodeId) -> None:
        self._holders.pop(downloader, None)
