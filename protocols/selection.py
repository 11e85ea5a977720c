"""Choosing among providers. A policy is a score; the rest is shared."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from random import Random
from typing import ClassVar, TypeVar

from overlay.identity import NodeId
from protocols import blend, rep
from protocols.blend import Experience
from protocols.rep import Measure, Tally
from protocols.standing import Standing

T = TypeVar("T")


class Policy(ABC):
    """Higher scores are better. Each policy has a scale of its own."""

    margin: ClassVar[float] = 0.0  # scores this close to the best are as good
    wants_votes: ClassVar[bool] = False

    def __init__(self, experience: Experience, measure: Measure = "size") -> None:
        self.experience = experience
        self.measure = measure

    @abstractmethod
    def score(self, standing: Standing) -> float: ...

    def avoids(self, provider: NodeId) -> bool:
        """Whether to go without the file rather than ask this provider."""
        return False

    def shortlist(self, providers: Sequence[T], chance: Random) -> Sequence[T]:
        """Those worth asking around about."""
        return providers

    def select(self, standings: Sequence[Standing], chance: Random, threshold: float | None) -> list[NodeId]:
        """The best providers, or all that reach the threshold. Best first, with ties broken by chance."""
        scored = [(self.score(standing), standing.subject) for standing in standings]
        if not scored:
            return []
        best = max(score for score, _ in scored) - self.margin
        chance.shuffle(scored)
        scored.sort(key=lambda pair: -min(pair[0], best))
        return [subject for score, subject in scored if score >= (best if threshold is None else threshold)]


class Blind(Policy):
    def score(self, standing: Standing) -> float:
        return 0.0


def _by(rule: Callable[[Tally], float]) -> type[Policy]:
    class ByRule(Policy):
        def score(self, standing: Standing) -> float:
            return float(rule(standing.rep.by(self.measure)))

    return ByRule


class Difference(Policy):
    def score(self, standing: Standing) -> float:
        unit = 1 if self.measure == "size" else rep.ONE_FILE
        return rep.difference(standing.rep.by(self.measure)) / unit


class Blend(Policy):
    margin = blend.MARGIN
    wants_votes = True

    def score(self, standing: Standing) -> float:
        return self.experience.score(standing)

    def avoids(self, provider: NodeId) -> bool:
        return self.experience.shunned_for(provider) > 0

    def shortlist(self, providers: Sequence[T], chance: Random) -> Sequence[T]:
        return providers if len(providers) <= blend.SHORTLIST else chance.sample(providers, blend.SHORTLIST)


POLICIES: dict[str, type[Policy]] = {
    "blend": Blend,
    "mda": _by(rep.authentic_behaviour),
    "ida": _by(rep.ida_behaviour),
    "ida-weighted": _by(rep.weighted_behaviour),
    "db": Difference,
    "kazaa": _by(rep.participation),
    "random": Blind,
}


def public_policy(name: str, measure: Measure) -> Policy:
    """A policy as a supernode applies it for a searcher: with no experience, and `blend` if unknown."""
    return POLICIES.get(name, Blend)(Experience(me=b""), measure)
