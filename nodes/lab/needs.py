"""What a policy reads, so that a run need not keep up the rest. A user's own policy may read anything."""

from typing import NamedTuple

from nodes.lab.policies import BASELINES, policy_class
from protocols.selection import POLICIES, Sort


class Needs(NamedTuple):
    ledger: bool = False
    votes: bool = False
    experience: bool = False
    circle: bool = False
    recommendations: bool = False


def needs_of(policy: str) -> Needs:
    kind = policy_class(policy)
    votes, recommendations = "votes" in kind.sources, "acquaintances" in kind.sources
    if policy not in (*POLICIES, *BASELINES):
        return Needs(True, votes, True, True, recommendations)
    local = issubclass(kind, Sort)
    return Needs(not local and policy != "oracle", votes, votes, local or recommendations, recommendations)
