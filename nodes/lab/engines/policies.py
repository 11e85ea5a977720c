"""Any policy for a simulated peer: those that a daemon can run, and three baselines that it cannot."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from nodes.base.policies import find_policy
from nodes.lab.engines.eigentrust import EigenTrust
from nodes.lab.engines.ledger import Ledger
from overlay.errors import LocalError
from overlay.identity import NodeId
from protocols.blend import Advice
from protocols.flow import SHIPPED, Constants, Views
from protocols.rep import ONE_FILE, Measure
from protocols.selection import POLICIES, Flow, Knowledge, Policy, Sort
from protocols.standing import Standing

BASELINES = ("oracle", "beta", "eigentrust")
_ON_TOTALS = ("mda", "ida", "ida-weighted", "db", "kazaa", "beta")

Truth = Callable[[NodeId, NodeId], float]  # the chance that a provider, second, sends the first a good file
Maker = Callable[[Knowledge], Policy]


class Beta(Policy):
    """The mean of a Beta distribution over the counts of good and bad verdicts."""

    def score(self, standing: Standing) -> float:
        tally = standing.rep.number
        return (tally.uploaded_good + ONE_FILE) / (tally.uploaded + 2 * ONE_FILE)


class _Outside(Policy):
    """Its scores come from outside the peer."""

    def __init__(self, knowledge: Knowledge, tell: Truth) -> None:
        super().__init__(knowledge)
        self._tell = tell

    def score(self, standing: Standing) -> float:
        return self._tell(self.knowledge.experience.me, standing.subject)


class _Cached(Policy):
    """A rule on the ledger's totals scores alike for everyone, so its peers can share the scores."""

    def __init__(self, rule: Policy, scores: dict[NodeId, float]) -> None:
        super().__init__(rule.knowledge, rule.measure)
        self._rule, self._scores = rule, scores

    def score(self, standing: Standing) -> float:
        if standing.subject not in self._scores:
            self._scores[standing.subject] = self._rule.score(standing)
        return self._scores[standing.subject]


def policy_class(name: str) -> type[Policy]:
    """To check a name, or to read a policy's `sources`. `set_up` makes them."""
    if name in BASELINES:
        return Beta if name == "beta" else _Outside
    return find_policy(name, BASELINES)


class Inputs(NamedTuple):
    """What a policy reads, so that a run need not keep up the rest. A user's own policy may read anything."""

    ledger: bool = False
    votes: bool = False
    experience: bool = False
    circle: bool = False
    recommendations: bool = False


def inputs_of(policy: str) -> Inputs:
    kind = policy_class(policy)
    votes, asks = "votes" in kind.sources, "acquaintances" in kind.sources
    if policy not in (*POLICIES, *BASELINES):
        return Inputs(ledger=True, votes=votes, experience=True, circle=True, recommendations=asks)
    if kind is Flow:  # it reads the whole graph, and no standing's own list
        return Inputs(ledger=True, experience=True, circle=True, recommendations=True)
    local = issubclass(kind, Sort)
    ledger = not local and policy != "oracle"
    return Inputs(ledger, votes, experience=votes, circle=local or asks, recommendations=asks)


def advice_of(knowledge: Knowledge, standing: Standing, reads_votes: bool) -> Advice:
    """What to learn from after a download. Without the ledger's votes, only agents are graded."""
    if reads_votes:
        return knowledge.advice(standing)
    return Advice(
        provider=standing.subject, public=0.5, votes=tuple(knowledge.agents_votes(standing.subject))
    )


def set_up(
    name: str, truth: Truth | None = None, measure: Measure = "size", constants: Constants = SHIPPED
) -> tuple[Maker, Ledger]:
    """For one network: what makes each peer's policy, and the ledger that keeps those policies up to date."""
    if name == "oracle":
        if truth is None:
            raise LocalError("oracle needs to know who cheats, which only a simulation does; choose another")
        return partial(_Outside, tell=truth), Ledger()
    if name == "eigentrust":
        shared = EigenTrust()
        return partial(_Outside, tell=lambda _, provider: shared.trust(provider)), Ledger(shared.record)
    kind = policy_class(name)
    if issubclass(kind, Flow):
        views = Views(constants)
        return lambda knowledge: kind(replace(knowledge, ledger=views), measure), Ledger(views.graph.record)
    if name not in _ON_TOTALS:
        return lambda knowledge: kind(knowledge, measure), Ledger()
    scores: dict[NodeId, float] = {}

    def forget(rater: NodeId, provider: NodeId, good: bool) -> None:
        scores.pop(rater, None)
        scores.pop(provider, None)

    return lambda knowledge: _Cached(kind(knowledge, measure), scores), Ledger(forget)
