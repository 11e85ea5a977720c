"""What this supernode last heard from the others. A supernode that is lost is not waited for."""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass

from nodes.base.context import Context
from overlay.identity import NodeId
from overlay.signed import Signed
from protocols.ledger.sync import Presence

FIRST_COPY_S = 3600  # at most, so that a supernode cannot put off its revocation by never finishing


@dataclass
class OtherSupernodes:
    _context: Context

    def __post_init__(self) -> None:
        self._presence: dict[NodeId, Presence] = {}
        self._peers: dict[NodeId, dict[NodeId, Signed | None]] = {}
        self._all_peers: dict[NodeId, Signed | None] = {}
        self._all_peers_as_of = b""
        self._lost: set[NodeId] = set()
        self._copied: dict[NodeId, float] = {}  # when each had nothing that we lacked
        self._started = time.monotonic()
        self._holds: dict[NodeId, int] = {}  # how far into our log each has stored

    @property
    def ids(self) -> list[NodeId]:
        return [each for each in self._context.roster.supernodes if each != self._context.id]

    @property
    def digest(self) -> bytes:
        return b"".join(self._presence[each].digest for each in self.ids if each in self._presence)

    def heard(self, supernode: NodeId, presence: Presence) -> None:
        self._presence[supernode] = presence
        reachable = {contact.signer: contact for contact in presence.reachable}
        self._peers[supernode] = dict.fromkeys(presence.unreachable) | reachable
        self._lost.discard(supernode)
        self._copied.setdefault(supernode, -math.inf)

    def has_stored(self, supernode: NodeId, position: int) -> None:
        self._holds[supernode] = position

    def copied(self, supernode: NodeId, as_of: float) -> None:
        self._copied[supernode] = as_of

    def in_step(self, since: float) -> bool:
        """Whether we hold all that the others held then."""
        return all(self._copied.get(each, -math.inf) >= since for each in self._known())

    def still_copying(self) -> list[NodeId]:
        """Those that we have not caught up with since we started, unless they have been off all along."""
        if time.monotonic() - self._started > FIRST_COPY_S:
            return []
        off = self._lost - self._copied.keys()
        return [each for each in self._known() - off if self._copied.get(each, -math.inf) < self._started]

    def _known(self) -> set[NodeId]:
        """One that was appointed and has never run holds nothing."""
        return {each.id for each in self._context.contacts.supernodes()} - {self._context.id}

    def lost(self, supernode: NodeId) -> None:
        self._presence.pop(supernode, None)
        self._peers.pop(supernode, None)
        self._lost.add(supernode)

    def is_lost(self, supernode: NodeId) -> bool:
        return supernode in self._lost

    def peers(self) -> Mapping[NodeId, Signed | None]:
        """Those attached elsewhere, with a contact if they can be called."""
        if self._all_peers_as_of != self.digest:
            self._all_peers, self._all_peers_as_of = {}, self.digest
            for each in self.ids:
                self._all_peers |= self._peers.get(each, {})
        return self._all_peers

    def has_peer(self, peer: NodeId) -> bool:
        return any(peer in self._peers.get(each, ()) for each in self.ids)

    def emptiest(self) -> tuple[NodeId, int] | None:
        """The supernode with room that has the fewest peers, and how many."""
        heard = {each: self._presence[each] for each in self.ids if each in self._presence}
        loads = [(each, presence.load) for each, presence in heard.items() if presence.room]
        return min(loads, key=lambda pair: pair[1], default=None)

    def has_copy(self, position: int) -> bool:
        """Whether a second supernode has stored our log this far, or there is no second one."""
        return not self.ids or any(self._holds.get(each, 0) >= position for each in self.ids)
