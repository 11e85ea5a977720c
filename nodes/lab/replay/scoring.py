"""Real ratings, one after another: could a policy have seen the bad ones coming?

No rating is learned before it is scored, nor before any other of the same time is.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from hashlib import sha256
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

from nodes.lab.engines.policies import advice_of, inputs_of, policy_class, set_up
from nodes.lab.engines.recommendations import Recommendations
from nodes.lab.replay.ratings import Rating
from overlay.errors import LocalError
from overlay.identity import NodeId
from protocols.blend import Advice, Experience
from protocols.selection import Blend, Flow, Knowledge, Policy
from protocols.sort.circle import Interaction

POLICIES = ("flow", "blend", "mda", "ida", "db", "beta")
SIZE = 10**9  # every rating weighs the same; the ledger rounds to whole bytes, so one byte would not do


class Scored(NamedTuple):
    score: float
    good: bool


@dataclass(frozen=True)
class Result:
    """A figure is none unless both good and bad ratings were scored."""

    policy: str
    auc: float | None
    average_precision: float | None
    public_auc: float | None  # of `blend`'s score for someone with no experience
    scored: int
    bad: int


def usable(ratings: Sequence[Rating]) -> list[Rating]:
    """A rating of 0 is neither good nor bad, and one of oneself counts for nothing."""
    return [each for each in ratings if each.value and each.rater != each.target]


def _ties(scored: Sequence[Scored]) -> list[tuple[int, int]]:
    """How many good and bad ratings have each score, lowest first."""
    groups = ([good for _, good in group] for _, group in groupby(sorted(scored), key=itemgetter(0)))
    return [(sum(group), len(group) - sum(group)) for group in groups]


def auc(scored: Sequence[Scored]) -> float | None:
    """The chance that a bad rating's target scored below a good one's, ties counting half."""
    goods, bads, wins = 0, 0, 0.0
    for good, bad in _ties(scored):
        wins += good * (bads + bad / 2)
        goods, bads = goods + good, bads + bad
    return wins / (goods * bads) if goods and bads else None


def average_precision(scored: Sequence[Scored]) -> float | None:
    """The share of bad ratings among those scored no higher than a bad one, averaged over the bad ones."""
    seen, bads, total = 0, 0, 0.0
    for good, bad in _ties(scored):
        seen, bads = seen + good + bad, bads + bad
        total += bad * bads / seen
    return total / bads if 0 < bads < seen else None


def check(policy: str) -> None:
    if policy_class(policy).sources == ("agents",):
        raise LocalError(f"{policy} asks only hiREP's agents, and ratings have none; choose another policy")
    set_up(policy)


class _Network:
    def __init__(self, policy: str, ask_around: bool) -> None:
        self._make, self.ledger = set_up(policy)
        self._inputs = inputs_of(policy)
        has_the_ledger = "votes" in policy_class(policy).sources
        self._asks = self._inputs.recommendations and (ask_around or not has_the_ledger)
        self._recommendations = Recommendations(liars={})
        self._members: dict[NodeId, Policy] = {}

    def _member(self, me: NodeId) -> Policy:
        if me not in self._members:
            self._members[me] = self._make(Knowledge(Experience(me)))
        return self._members[me]

    def score(self, rater: NodeId, target: NodeId, time: float) -> tuple[float, Advice | None]:
        policy = self._member(rater)
        if self._asks:
            self._recommendations.ask(rater, policy.knowledge.circle, [target], self._members, time)
        standing = self.ledger.standing(target, self._inputs.votes)
        advice = (
            advice_of(policy.knowledge, standing, self._inputs.votes) if self._inputs.experience else None
        )
        return policy.score(standing), advice

    def learn(self, rater: NodeId, target: NodeId, time: float, good: bool, advice: Advice | None) -> None:
        policy = self._member(rater)
        knowledge = policy.knowledge
        policy.learn(target, good)
        if advice:
            knowledge.experience.learn(advice, good, True)
        if self._inputs.circle:
            interaction = Interaction(float(good), 1.0, time, inauthentic=not good, examined=True)
            self._recommendations.interact(rater, knowledge.circle, target, interaction)
        if self._inputs.ledger:
            self.ledger.settle(rater, target, good, SIZE, "owner")


def replay(
    ratings: Sequence[Rating],
    policy: str,
    score_last: float = 1.0,
    ask_around: bool = False,
    advance: Callable[[int], None] = lambda _: None,
) -> Result:
    """`ratings` are usable and in time order. All are learned, and the last `score_last` of them count."""
    check(policy)
    network = _Network(policy, ask_around)
    names = {name for each in ratings for name in (each.rater, each.target)}
    ids = {name: sha256(name.encode(errors="surrogatepass")).digest() for name in names}
    personal: list[Scored] = []
    public: list[Scored] = []
    for time, group in groupby(ratings, key=lambda each: each.time):
        batch = [(ids[each.rater], ids[each.target], each.value > 0) for each in group]
        scores = [network.score(rater, target, time) for rater, target, _ in batch]
        for (rater, target, good), (score, advice) in zip(batch, scores, strict=True):
            personal.append(Scored(score, good))
            if advice:
                public.append(Scored(advice.public, good))
            network.learn(rater, target, time, good, advice)
        advance(len(batch))
    first = len(ratings) - max(1, round(len(ratings) * score_last))
    scored = personal[first:]
    kind = policy_class(policy)
    public_auc = auc(public[first:]) if issubclass(kind, Blend) and not issubclass(kind, Flow) else None
    bad = sum(not each.good for each in scored)
    return Result(policy, auc(scored), average_precision(scored), public_auc, len(scored), bad)
