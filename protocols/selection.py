"""Choosing among providers. A policy is a score, and a list of whom it takes asking; the rest is shared."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from random import Random
from typing import ClassVar, Literal, TypeVar, cast

from overlay.identity import NodeId
from protocols import blend, flow, rep
from protocols.blend import AGENT, AGENT_CREDENCE, NEW_CREDENCE, RECOMMENDER, Advice, Experience
from protocols.hirep.panel import Panel
from protocols.rep import Measure, Tally
from protocols.sort.circle import Circle
from protocols.standing import Standing, Vote
from protocols.votes import VoteGraph

T = TypeVar("T")

Source = Literal["votes", "acquaintances", "agents"]


@dataclass
class Knowledge:
    """All that one peer knows of its own, or has been told."""

    experience: Experience
    circle: Circle = field(default_factory=Circle)
    panel: Panel = field(default_factory=Panel)
    ledger: flow.Views | None = None  # all its votes; none while only a released supernode has been asked
    inviter: NodeId | None = None

    def view(self) -> flow.View | None:
        experience = self.experience

        def standpoint() -> flow.Standpoint:
            return flow.Standpoint(experience.me, experience.last_files(), self.inviter)

        as_of = experience.me, experience.edits, self.inviter
        return self.ledger.view(as_of, standpoint) if self.ledger else None

    def hearsay(self, subject: NodeId, graph: VoteGraph) -> flow.Hearsay | None:
        """What acquaintances and agents have said that the ledger lacks."""
        unrecorded = [
            (recommender, claim.cb > 0.5)
            for recommender, claim, _ in self.circle.heard.get(subject, ())
            if not graph.has_vote(recommender, subject)
        ]
        estimate = self.panel.estimate(subject) if subject in self.panel.heard else None
        return flow.Hearsay(unrecorded, estimate) if unrecorded or estimate is not None else None

    def recommendations(self, subject: NodeId) -> list[Vote]:
        return [
            Vote(RECOMMENDER + recommender, claim.cb, examined, NEW_CREDENCE)
            for recommender, claim, examined in self.circle.heard.get(subject, ())
        ]

    def agents_votes(self, subject: NodeId) -> list[Vote]:
        return [
            Vote(AGENT + agent, value, examined, AGENT_CREDENCE)
            for agent, value, examined in self.panel.knowing(subject)
        ]

    def other_votes(self, subject: NodeId) -> tuple[list[Vote], ...]:
        if subject not in self.circle.heard and subject not in self.panel.heard:
            return ()
        return self.recommendations(subject), self.agents_votes(subject)

    def advice(self, standing: Standing) -> Advice:
        return self.experience.advice(standing, self.other_votes(standing.subject))

    def grade_agents(self, advice: Advice, good: bool, examined: bool) -> None:
        for vote in advice.votes:
            if vote.rater[:-32] == AGENT and not blend.knew_better(vote, good, examined):
                self.panel.grade(vote.rater[-32:], vote.value, good)


class Policy(ABC):
    """Higher scores are better. Each policy has a scale of its own."""

    margin: ClassVar[float] = 0.0  # scores this close to the best are as good
    sources: ClassVar[tuple[Source, ...]] = ()  # asked about the shortlist before it is scored
    is_public: ClassVar[bool] = True  # a supernode can work out a score on the same scale

    def __init__(self, knowledge: Knowledge, measure: Measure = "size") -> None:
        self.knowledge = knowledge
        self.measure = measure

    @abstractmethod
    def score(self, standing: Standing) -> float: ...

    def learn(self, provider: NodeId, good: bool) -> None:  # noqa: B027 - most policies need not
        """Told of each of this peer's own downloads, and again if its verdict is changed."""

    def tie_break(self, provider: NodeId) -> tuple[float, ...]:
        return ()

    def avoids(self, provider: NodeId) -> bool:
        """Whether to go without the file rather than ask this provider."""
        return False

    def shortlist(self, providers: Sequence[T], chance: Random) -> Sequence[T]:
        """Those worth asking around about."""
        return providers

    def select(self, standings: Sequence[Standing], chance: Random, threshold: float | None) -> list[NodeId]:
        """The best providers, or all that reach the threshold. Best first, with ties broken by chance."""
        scores = {standing.subject: self.score(standing) for standing in standings}
        if not scores:
            return []
        good_enough = max(scores.values()) - self.margin
        lowest = good_enough if threshold is None else threshold
        ranks = {
            provider: (min(score, good_enough), self.tie_break(provider))
            for provider, score in scores.items()
            if score >= lowest
        }
        order = sorted(chance.sample(list(ranks), len(ranks)), key=ranks.__getitem__, reverse=True)
        return [each for each in order if threshold is not None or ranks[each] == ranks[order[0]]]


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


class Sort(Policy):
    """Service trust. An acquaintance with an inauthentic file in its history is never chosen."""

    sources: ClassVar[tuple[Source, ...]] = ("acquaintances",)
    is_public = False

    def score(self, standing: Standing) -> float:
        return self.knowledge.circle.rank(standing.subject, with_reputation=bool(self.sources))[0]

    def tie_break(self, provider: NodeId) -> tuple[float, ...]:
        return self.knowledge.circle.rank(provider)[1:]

    def avoids(self, provider: NodeId) -> bool:
        return self.knowledge.circle.is_known_bad(provider)


class SortLocal(Sort):
    sources = ()


class Hirep(Policy):
    """The trusted agents' estimate; a half for a provider that none of them knows."""

    sources = ("agents",)
    is_public = False

    def score(self, standing: Standing) -> float:
        estimate = self.knowledge.panel.estimate(standing.subject)
        return 0.5 if estimate is None else estimate


class Blend(Policy):
    margin = blend.MARGIN
    sources: ClassVar[tuple[Source, ...]] = ("votes", "acquaintances", "agents")

    def score(self, standing: Standing) -> float:
        return self.knowledge.experience.score(standing, self.knowledge.other_votes(standing.subject))

    def avoids(self, provider: NodeId) -> bool:
        return self.knowledge.experience.shunned_for(provider) > 0

    def shortlist(self, providers: Sequence[T], chance: Random) -> Sequence[T]:
        return providers if len(providers) <= blend.SHORTLIST else chance.sample(providers, blend.SHORTLIST)


class Flow(Blend):
    """With a supernode that cannot send all the votes, it is `blend`."""

    margin = flow.MARGIN
    is_public = False

    def score(self, standing: Standing) -> float:
        if (view := self.knowledge.view()) is None:
            return super().score(standing)
        return view.score(standing.subject, self.knowledge.hearsay(standing.subject, view.graph))

    def shortlist(self, providers: Sequence[T], chance: Random) -> Sequence[T]:
        """The best of all, since a ring cannot crowd them out."""
        if len(providers) <= blend.SHORTLIST or (view := self.knowledge.view()) is None:
            return super().shortlist(providers, chance)
        scores = [view.score(_subject(each)) for each in providers]
        good_enough = max(scores) - self.margin
        places = chance.sample(range(len(providers)), len(providers))
        places.sort(key=lambda place: -min(scores[place], good_enough))
        return [providers[place] for place in places[: blend.SHORTLIST]]


def _subject(provider: object) -> NodeId:
    return provider.subject if isinstance(provider, Standing) else cast(NodeId, provider)


POLICIES: dict[str, type[Policy]] = {
    "flow": Flow,
    "blend": Blend,
    "mda": _by(rep.authentic_behaviour),
    "ida": _by(rep.ida_behaviour),
    "ida-weighted": _by(rep.weighted_behaviour),
    "db": Difference,
    "kazaa": _by(rep.participation),
    "sort": Sort,
    "sort-local": SortLocal,
    "hirep": Hirep,
    "random": Blind,
}


def public_policy(name: str, measure: Measure) -> Policy:
    """A policy as a supernode applies it for a searcher: with no experience, and `blend` if unknown."""
    return POLICIES.get(name, Blend)(Knowledge(Experience(me=b"")), measure)
