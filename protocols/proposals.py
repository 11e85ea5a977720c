"""Whom the ratings propose to the admins. They take nothing away by themselves.

A head count would let any few members pick a victim. So each rater is weighed from the admins outward: it
counts as far as those who already count have had good files from it.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from overlay.identity import NodeId
from protocols.earning import MIN_RATERS, Count, Terms, holds, ratio

ADMIN_WEIGHT = 4
FREE_COMPLAINTS = 5  # one who makes more weighs less, in proportion
ROUNDS = 4  # steps from an admin that weight can travel
LEAST_BLAME, MOST_BLAME = 4, 6  # the weight of complaints that it takes: a third of the members, within these
FULL_SIZE = 10  # members; the role's initial votes are scaled as if there were no more
SMALL_NETWORK = 50  # members, up to which any two raters can second an admin's complaint


class Latest(NamedTuple):
    """A rater's latest verdict on a provider."""

    rater: NodeId
    provider: NodeId
    good: bool


def weigh_raters(verdicts: Sequence[Latest], admins: Collection[NodeId]) -> dict[NodeId, float] | None:
    """Those left out weigh nothing. None while no admin has given a verdict, and nobody can be weighed."""
    praised: defaultdict[NodeId, list[NodeId]] = defaultdict(list)  # this and the next by rater
    blamed: defaultdict[NodeId, list[NodeId]] = defaultdict(list)
    for rater, provider, good in verdicts:
        (praised if good else blamed)[rater].append(provider)
    raters = list(praised | blamed)
    admins_praised = {provider for admin in admins for provider in praised[admin]}
    admins_blamed = {provider for admin in admins for provider in blamed[admin]}
    if not admins_praised and not admins_blamed:
        return None
    good_to_admins, bad_to_admins = admins_praised - admins_blamed, admins_blamed - admins_praised
    contradicted = {
        rater
        for rater in raters
        if bad_to_admins.intersection(praised[rater]) or good_to_admins.intersection(blamed[rater])
    }
    weights = dict.fromkeys(admins, float(ADMIN_WEIGHT))
    for _ in range(ROUNDS):
        balances: defaultdict[NodeId, float] = defaultdict(float)
        for rater in raters:
            if weight := weights.get(rater):
                for provider in praised[rater]:
                    balances[provider] += weight
                for provider in blamed[rater]:
                    balances[provider] -= weight
        weights = {
            member: min(1.0, balance) * FREE_COMPLAINTS / max(FREE_COMPLAINTS, len(blamed[member]))
            for member, balance in balances.items()
            if balance > 0 and member not in contradicted
        }
        weights |= dict.fromkeys(admins, float(ADMIN_WEIGHT))
    return weights


class Case(NamedTuple):
    """What the raters say of one member."""

    heads: Count
    praise: float  # this and the next by weight
    blame: float
    admins: tuple[NodeId, ...]  # those among the complainers
    is_weighed: bool

    @classmethod
    def of(
        cls, votes: Mapping[NodeId, bool], weights: Mapping[NodeId, float] | None, admins: Collection[NodeId]
    ) -> "Case":
        by_heads = weights is None
        weights = dict.fromkeys(votes, 1.0) if weights is None else weights
        praisers = [rater for rater, good in votes.items() if good]
        complainers = [rater for rater, good in votes.items() if not good]
        return cls(
            heads=Count(len(praisers), len(complainers)),
            praise=sum(weights.get(rater, 0.0) for rater in praisers),
            blame=sum(weights.get(rater, 0.0) for rater in complainers),
            admins=tuple(rater for rater in complainers if rater in admins),
            is_weighed=not by_heads,
        )

    def proposes(self, terms: Terms, members: int) -> bool:
        """That the member lose its role. With an admin among the complainers, that admin has said yes.

        In a large network anyone's raters include two cheats. They would make a demotion of every accident
        that an admin meets, so there the complaints must weigh enough even with an admin's among them.
        """
        needed = min(max(members / 3, LEAST_BLAME), MOST_BLAME)
        is_seconded = bool(self.admins) and members <= SMALL_NETWORK
        weighs_enough = self.blame >= needed or is_seconded or not self.is_weighed
        r = ratio(terms, (self.praise, self.blame), min(members, FULL_SIZE))
        return self.heads.bad >= MIN_RATERS and weighs_enough and not holds(terms, r)
