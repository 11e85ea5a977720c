"""SORT's histories, kept on disk and fed from real transfers."""

import time
from dataclasses import dataclass

from nodes.base.context import Context
from overlay.codec import Model
from overlay.identity import NodeId
from overlay.signed import Signed
from protocols.sort import metrics
from protocols.sort.circle import Acquaintance, Circle, Graded, Interaction, Reputation

EXPIRY_S = 90 * 86_400
OBSERVE_S = 30
OBSERVATIONS_PER_SAVE = 20
LATENCY_GRACE_S = 0.5  # of a transfer, which is not held against the promised bandwidth


@dataclass(frozen=True)
class Transfer:
    """One provider's part in a download, as measured."""

    ticket: bytes
    moved: int
    seconds: float  # for which we were waiting on the provider
    promised: int  # bytes a second
    weight: float


class _Stored(Model):
    service: tuple[Interaction, ...]
    advice: tuple[Graded, ...]
    reputation: Reputation
    online: float
    offline: float
    bandwidth: float
    contact: Signed | None = None


class Acquaintances:
    def __init__(self, context: Context, circle: Circle) -> None:
        self._context = context
        self._db = context.db
        self._observations = 0
        self.circle = circle
        self.contacts: dict[NodeId, Signed] = {}  # where each was last found
        self.reload()

    def reload(self) -> None:
        circle = self.circle
        circle.acquaintances.clear()
        for member, packed in self._db.rows("SELECT member, history FROM acquaintances ORDER BY rowid"):
            stored = _Stored.unpack(packed)
            known = Acquaintance(list(stored.service), list(stored.advice), stored.online, stored.offline)
            circle.derive(known)
            circle.acquaintances[member], circle.reputations[member] = known, stored.reputation
            circle.bandwidths[member] = stored.bandwidth
            if stored.contact:
                self.contacts[member] = stored.contact
        self._most_uploaders: int = (
            self._db.value("SELECT value FROM facts WHERE name = 'most uploaders'") or 1
        )

    def weigh(self, size: int, uploaders: int) -> float:
        """The most popular file is the most popular that this peer has met."""
        if uploaders > self._most_uploaders:
            self._db.write("REPLACE INTO facts VALUES ('most uploaders', ?)", uploaders)
            self._most_uploaders = uploaders
        return metrics.weight(size, uploaders, self._most_uploaders)

    def interact(self, provider: NodeId, transfer: Transfer, good: bool, examined: bool) -> None:
        known = self.circle.acquaintances.get(provider) or Acquaintance()
        late_s = transfer.seconds - LATENCY_GRACE_S
        measured = transfer.moved / late_s if late_s > 0 else transfer.promised
        satisfaction = metrics.satisfaction(measured, transfer.promised, known.online, known.offline, good)
        before = set(self.circle.acquaintances)
        self.circle.interact(
            provider,
            Interaction(satisfaction, transfer.weight, time.time(), transfer.ticket, not good, examined),
        )
        self.circle.bandwidths[provider] = transfer.promised
        self.save(provider, *(before - self.circle.acquaintances.keys()))

    async def observe(self) -> None:
        """Note who is online, while we can tell, and forget what is too old."""
        directory = self._context.online
        changed = self.circle.expire(time.time() - EXPIRY_S)
        if self.circle.acquaintances and await directory.refresh():
            for member, known in self.circle.acquaintances.items():
                contact = directory.present.get(member)
                known.online += OBSERVE_S * bool(contact)
                known.offline += OBSERVE_S * (not contact)
                if contact and contact != self.contacts.get(member):
                    self.contacts[member] = contact
                    changed.append(member)
            self._observations += 1
            if self._observations % OBSERVATIONS_PER_SAVE == 0:
                changed += self.circle.acquaintances
        if changed:
            self.save(*changed)

    def save(self, *members: NodeId) -> None:
        circle = self.circle
        with self._db.transaction():
            for member in members:
                if (known := circle.acquaintances.get(member)) is None:
                    self._db.write("DELETE FROM acquaintances WHERE member = ?", member)
                    continue
                stored = _Stored(
                    service=tuple(known.service),
                    advice=tuple(known.advice),
                    reputation=circle.reputations.get(member, Reputation()),
                    online=known.online,
                    offline=known.offline,
                    bandwidth=circle.bandwidths.get(member, 0),
                    contact=self.contacts.get(member),
                )
                self._db.write("REPLACE INTO acquaintances VALUES (?, ?)", member, stored.pack())
