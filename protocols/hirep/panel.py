"""A peer's trusted agents: choosing them, weighing their answers and dropping the poor (section 3.4)."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from random import Random
from typing import NamedTuple, TypeVar

from overlay.identity import NodeId

ALPHA = 0.1  # the weight of the latest answer in an agent's expertise
MAX_BACKUP = 10
MAX_EVICTED = 1000
MAX_SUBJECTS = 4096

K = TypeVar("K")


class Answer(NamedTuple):
    agent: bytes
    value: float | None  # none if it does not know the subject
    examined: bool = False


def by_best_rank(lists: Iterable[Mapping[K, float]], wanted: int, chance: Random) -> list[K]:
    """A list's best agent has the rank `wanted`, and so on down to 0. Only an agent's best rank counts."""
    ranks: dict[K, int] = {}
    for weights in lists:
        order = sorted(chance.sample(list(weights), len(weights)), key=weights.__getitem__, reverse=True)
        for place, agent in enumerate(order):
            ranks[agent] = max(ranks.get(agent, 0), wanted - place)
    return sorted(chance.sample(list(ranks), len(ranks)), key=ranks.__getitem__, reverse=True)


@dataclass
class Panel:
    size: int = 5
    threshold: float = 0.6
    trusted: dict[bytes, float] = field(default_factory=dict)  # each one's expertise
    backup: dict[bytes, float] = field(default_factory=dict)  # gone offline; the latest comes last
    evicted: dict[bytes, float] = field(default_factory=dict)
    heard: dict[NodeId, Sequence[Answer]] = field(default_factory=dict)  # in the latest query about each

    def admit(self, agent: bytes) -> bool:
        """A new agent starts with an expertise of 1, and one back from the backup cache with its own."""
        if agent not in self.trusted and agent not in self.evicted and len(self.trusted) < self.size:
            self.trusted[agent] = self.backup.pop(agent, 1.0)
        return agent in self.trusted

    def move_to_backup(self, agent: bytes) -> None:
        if agent in self.trusted:
            _push(self.backup, agent, self.trusted.pop(agent), MAX_BACKUP)

    def rename(self, old: bytes, new: bytes) -> None:
        """The new name may have been met already. The two become one agent, with the lower expertise."""
        groups = self.evicted, self.trusted, self.backup  # it joins the first that holds either name
        if any(old in group for group in groups):
            known = [(group, group.pop(name)) for group in groups for name in (old, new) if name in group]
            first_group, _ = known[0]
            first_group[new] = min(expertise for _, expertise in known)

    def hear(self, subject: NodeId, answers: Sequence[Answer]) -> None:
        _push(self.heard, subject, answers, MAX_SUBJECTS)

    def knowing(self, subject: NodeId) -> list[tuple[bytes, float, bool]]:
        """The answers with a value, from agents that are still trusted."""
        return [
            (agent, value, examined)
            for agent, value, examined in self.heard.get(subject, ())
            if value is not None and agent in self.trusted
        ]

    def estimate(self, subject: NodeId) -> float | None:
        """The mean of the answers, weighted by expertise."""
        weighted = [(self.trusted[agent], value) for agent, value, _ in self.knowing(subject)]
        total = sum(expertise for expertise, _ in weighted)
        return sum(expertise * value for expertise, value in weighted) / total if total else None

    def grade(self, agent: bytes, value: float, good: bool) -> None:
        """An answer is accurate when it is on the right side of a half."""
        if agent in self.trusted:
            accurate = value > 0.5 if good else value < 0.5
            self.trusted[agent] = ALPHA * accurate + (1 - ALPHA) * self.trusted[agent]
            if self.trusted[agent] < self.threshold:
                _push(self.evicted, agent, self.trusted.pop(agent), MAX_EVICTED)


def _push(latest_last: dict[bytes, K], key: bytes, value: K, limit: int) -> None:
    latest_last.pop(key, None)
    latest_last[key] = value
    if len(latest_last) > limit:
        del latest_last[next(iter(latest_last))]
