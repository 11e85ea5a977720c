"""What `kith transfers` shows of uploads: the running, the queued and the latest ended. In memory."""

import time
from collections import deque
from dataclasses import dataclass, field

from kith import models
from nodes.base.context import Context
from overlay.identity import NodeId
from overlay.rates import Speedometer
from protocols.slots import GIVEN_UP_S

ENDED_KEPT = 50


@dataclass
class _Entry:
    peer: NodeId
    name: str
    size: int
    started: float = field(default_factory=time.time)
    meter: Speedometer = field(default_factory=Speedometer)
    place: int | None = None  # in the queue
    asked: float = field(default_factory=time.monotonic)


@dataclass
class UploadLog:
    _context: Context
    _open: dict[bytes, _Entry] = field(default_factory=dict)  # by ticket
    _queued: dict[NodeId, _Entry] = field(default_factory=dict)
    _ended: deque[_Entry] = field(default_factory=lambda: deque(maxlen=ENDED_KEPT))

    def queued(self, peer: NodeId, name: str, size: int, place: int) -> None:
        started = self._queued[peer].started if peer in self._still_queued() else time.time()
        self._queued[peer] = _Entry(peer, name, size, started, place=place)

    def opened(self, ticket: bytes, peer: NodeId, name: str, size: int) -> None:
        self._queued.pop(peer, None)
        self._open[ticket] = _Entry(peer, name, size)

    def sent(self, ticket: bytes, count: int) -> None:
        if entry := self._open.get(ticket):
            entry.meter.add(count, time.monotonic())

    def closed(self, ticket: bytes) -> None:
        self._ended.append(self._open.pop(ticket))

    def _still_queued(self) -> dict[NodeId, _Entry]:
        since = time.monotonic() - GIVEN_UP_S
        self._queued = {peer: each for peer, each in self._queued.items() if each.asked >= since}
        return self._queued

    def views(self) -> list[models.Upload]:
        queue = sorted(self._still_queued().values(), key=lambda each: each.place or 0)
        groups = {"sending": self._open.values(), "queued": queue, "ended": reversed(self._ended)}
        return [self._view(each, state) for state, entries in groups.items() for each in entries]

    def _view(self, entry: _Entry, state: str) -> models.Upload:
        return models.Upload(
            peer=entry.peer.hex(),
            peer_name=self._context.roster.name_of(entry.peer),
            name=entry.name,
            state=state,
            size=entry.size,
            sent=entry.meter.total,
            speed=entry.meter.speed(time.monotonic()) if state == "sending" else None,
            place=entry.place,
            started=entry.started,
        )
