"""The decisions at which a member can cheat. They do no I/O, so the lab and a daemon ask the same code."""

from collections.abc import Container
from dataclasses import dataclass
from random import Random
from typing import ClassVar, Literal

from overlay.identity import NodeId
from protocols.sort.metrics import Claim
from protocols.standing import Standing

Activity = Literal["junk", "stuff", "stall"]  # what only a daemon can do


@dataclass(frozen=True)
class Situation:
    """All that an attacker knows when it decides."""

    asker: NodeId | None  # who wants the file or the recommendation
    subject: NodeId | None  # whom a verdict, recommendation or answer is about
    time: float  # seconds into the run
    age: float  # seconds under this identity
    ring: Container[NodeId]  # empty unless it is in the ring
    standing: Standing  # its own, as the ledger has it
    chance: Random
    secret: bytes  # the same all through a run, and for all of the ring


class Attacker:
    """An honest member. Override the decisions at which yours is not. Each node has one instance."""

    degrees: ClassVar[tuple[float, float] | None] = None  # the least and most that may follow its name
    degree: float = 1.0  # that number, where one is given
    in_ring: ClassVar[bool] = False
    activity: ClassVar[Activity | None] = None

    def accepts(self, situation: Situation) -> bool:
        """Whether to upload to the asker at all."""
        return True

    def corrupts(self, situation: Situation) -> bool:
        """Whether to send the asker wrong bytes. Asked once for each upload."""
        return False

    def reports(self, situation: Situation, good: bool) -> bool | None:
        """What to call the subject's file, or `None` to give no verdict."""
        return good

    def recommends(self, situation: Situation, fair: Claim) -> Claim:
        """What to tell the asker about the subject, in SORT."""
        return fair

    def answers(self, situation: Situation, fair: float) -> float:
        """The subject's trust value from 0 to 1, as a hiREP agent."""
        return fair

    def lists_agent(self, situation: Situation, fair: float) -> float:
        """The weight from 0 to 1 at which to recommend the subject, an agent."""
        return fair

    def relays(self, situation: Situation) -> bool:
        """Whether to pass on an onion packet."""
        return True

    def renews(self, situation: Situation) -> bool:
        """Whether to leave, and join again under a new key."""
        return False
