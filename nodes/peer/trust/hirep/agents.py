"""The agents that this peer knows: their expertise, their latest onions, and what each has been told."""

import time
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress

from nodes.peer.trust.hirep.tables import AgentTable, KnownAgent
from overlay.errors import StorageError
from overlay.onion.wire import Onion
from overlay.signed import Signed
from protocols.hirep.messages import ancestors
from protocols.hirep.panel import Panel

MISSES = 3  # letters unanswered in a row, after which an agent counts as offline


class Agents:
    def __init__(self, table: AgentTable, panel: Panel, dropped: Counter[str]) -> None:
        self._table = table
        self._dropped = dropped
        self._misses: Counter[bytes] = Counter()
        self._stored: list[KnownAgent] = []
        self.panel = panel
        self.onions: dict[bytes, tuple[Signed, Onion]] = {}
        self.told: dict[bytes, int] = {}  # the serial of the last report that each has acknowledged
        for each in table.all():
            self._groups()[each.state][each.pseudonym] = each.expertise
            self.told[each.pseudonym] = each.told
            if each.onion:
                signed = Signed.unpack(each.onion)
                self.onions[each.pseudonym] = signed, signed.peek(Onion)

    def _groups(self) -> dict[str, dict[bytes, float]]:
        return {"trusted": self.panel.trusted, "backup": self.panel.backup, "evicted": self.panel.evicted}

    def states(self) -> list[tuple[bytes, str, float]]:
        return [
            (agent, name, expertise)
            for name, group in self._groups().items()
            for agent, expertise in group.items()
        ]

    def hear_of(self, signed: Signed, lineage: Sequence[Signed] = ()) -> None:
        """Take an agent on if there is room, and its onion if that is newer than ours."""
        agent, onion = signed.signer, Onion.of(signed)
        for ancestor in ancestors(agent, lineage):
            self.panel.rename(ancestor, agent)
            self.onions.pop(ancestor, None)
            if ancestor in self.told:
                self.told[agent] = self.told.pop(ancestor)
        held = self.onions.get(agent)
        is_superseded = held and onion.sequence < held[1].sequence and held[1].expires > time.time()
        if onion.expires < time.time() or is_superseded:
            self._dropped["outdated"] += 1
            return
        is_news = held is None or held[0] != signed
        if (is_news and self.panel.admit(agent)) or agent in self.panel.backup:
            self.onions[agent] = signed, onion
            del self._misses[agent]
        self.save()

    def answered(self, agent: bytes) -> None:
        del self._misses[agent]
        self.panel.admit(agent)

    def missed(self, agent: bytes) -> None:
        self._misses[agent] += 1
        if self._misses[agent] >= MISSES:
            self.panel.move_to_backup(agent)
            self.save()

    def save(self) -> None:
        kept = self.panel.trusted.keys() | self.panel.backup.keys()
        self.onions = {agent: each for agent, each in self.onions.items() if agent in kept}
        self.told = {agent: serial for agent, serial in self.told.items() if agent in kept}
        self._misses = Counter({agent: count for agent, count in self._misses.items() if agent in kept})
        onions = {agent: signed.pack() for agent, (signed, _) in self.onions.items()}
        known = [
            KnownAgent(agent, state, expertise, self.told.get(agent, 0), onions.get(agent))
            for agent, state, expertise in self.states()
        ]
        if known != self._stored:
            with suppress(StorageError):  # the next change saves this one too
                self._table.replace_all(known)
                self._stored = known
