"""Any policy for a simulated peer: those that a daemon can run, and three baselines that it cannot."""

from collections.abc import Callable

from nodes.base.policies import find_policy
from nodes.lab.book import Book
from overlay.errors import LocalError
from overlay.identity import NodeId
from protocols.rep import ONE_FILE, Measure
from protocols.selection import Knowledge, Policy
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


class _Told(Policy):
    """Its scores come from outside the peer."""

    def __init__(self, knowledge: Knowledge, tell: Truth) -> None:
        super().__init__(knowledge)
        self._tell = tell

    def score(self, standing: Standing) -> float:
        return self._tell(self.knowledge.experience.me, standing.subject)


class _Remembered(Policy):
    """A rule on the ledger's totals scores alike for everyone, so its peers can share the scores."""

    def __init__(self, rule: Policy, scores: dict[NodeId, float]) -> None:
        super().__init__(rule.knowledge, rule.measure)
        self._rule, self._scores = rule, scores

    def score(self, standing: Standing) -> float:
        score = self._scores.get(subject := standing.subject)
        if score is None:
            score = self._scores[subject] = self._rule.score(standing)
        return score


def policy_class(name: str) -> type[Policy]:
    """To check a name, or to read a policy's `sources`. `policy_maker` makes them."""
    if name in BASELINES:
        return Beta if name == "beta" else _Told
    return find_policy(name, BASELINES)


def policy_maker(name: str, book: Book, truth: Truth | None = None, measure: Measure = "size") -> Maker:
    """Call it once for a network, before anything is settled, and its result once for each peer."""
    if name == "oracle":
        if truth is None:
            raise LocalError("oracle needs to know who cheats, which only a simulation does; choose another")
        return lambda knowledge: _Told(knowledge, truth)
    if name == "eigentrust":
        from nodes.lab.eigentrust import EigenTrust

        shared = EigenTrust()
        book.listeners.append(shared.record)
        return lambda knowledge: _Told(knowledge, lambda _, provider: shared.trust(provider))
    kind = policy_class(name)
    if name not in _ON_TOTALS:
        return lambda knowledge: kind(knowledge, measure)
    scores: dict[NodeId, float] = {}

    def forget(rater: NodeId, provider: NodeId, good: bool) -> None:
        scores.pop(rater, None)
        scores.pop(provider, None)

    book.listeners.append(forget)
    return lambda knowledge: _Remembered(kind(knowledge, measure), scores)
