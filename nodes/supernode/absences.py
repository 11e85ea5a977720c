"""When each admin was last seen, here or at another supernode."""

import math
import time
from collections.abc import Iterable
from dataclasses import dataclass

from nodes.base.context import Context
from nodes.supernode.entry_tables import Sighting, SightingTable
from nodes.supernode.other_supernodes import OtherSupernodes
from nodes.supernode.sessions import Sessions
from overlay.identity import NodeId
from protocols.ledger import sync

SAVE_S = 60
LOOKING_S = 3600  # after a start, at most, before anyone is called absent: it may be we who were away


@dataclass
class Absences:
    _context: Context
    _table: SightingTable
    _sessions: Sessions
    _others: OtherSupernodes

    def __post_init__(self) -> None:
        self._started = time.monotonic()
        self._saved = self._table.all()
        self._latest = dict(self._saved)

    async def look(self) -> None:
        roster, now = self._context.roster, time.time()
        for admin in roster.admins:
            if self._sessions.is_online(admin):
                self.saw(admin, now)
            latest = self._latest.setdefault(admin, Sighting(admin, now, seen=False))
            saved = self._saved.get(admin)
            if not saved or abs(latest.time - saved.time) > min(SAVE_S, roster.rules.absence / 4):
                self._table.put(latest)
                self._saved[admin] = latest

    def saw(self, admin: NodeId, when: float) -> None:
        held = self._latest.get(admin)
        if not held or not held.seen or when > held.time or held.time > time.time():
            self._latest[admin] = Sighting(admin, when, seen=True)

    def absent(self) -> list[NodeId]:
        roster, now = self._context.roster, time.time()
        has_looked = time.monotonic() - self._started >= min(roster.rules.absence, LOOKING_S)
        if not has_looked or self._others.still_copying():
            return []
        away = (self._latest.get(each) for each in roster.admins if not self._sessions.is_online(each))
        return [each.admin for each in away if each and now - each.time >= roster.rules.absence]

    def to_tell(self) -> tuple[sync.Sighting, ...]:
        now, roster = time.time(), self._context.roster
        return tuple(
            sync.Sighting(admin=each.admin, ago_s=max(0, math.ceil(now - each.time)))
            for each in self._latest.values()
            if each.seen and roster.may(each.admin, "admin")
        )

    def hear(self, sightings: Iterable[sync.Sighting], asked: float) -> None:
        """Counted from when we asked, so that passing a sighting back and forth never makes it newer."""
        for each in sightings:
            if self._context.roster.may(each.admin, "admin"):
                self.saw(each.admin, asked - each.ago_s)
