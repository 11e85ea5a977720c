"""What a policy or an attacker of your own is written against. It alone in `kith` loads the rules."""

from nodes.testbed.attackers import UNFAIRLY_HIGH, UNFAIRLY_LOW
from nodes.testbed.decisions import Attacker, Situation
from overlay.identity import NodeId
from protocols.selection import Knowledge, Policy
from protocols.sort.metrics import Claim
from protocols.standing import Standing, Vote

__all__ = [
    "UNFAIRLY_HIGH",
    "UNFAIRLY_LOW",
    "Attacker",
    "Claim",
    "Knowledge",
    "NodeId",
    "Policy",
    "Situation",
    "Standing",
    "Vote",
]
