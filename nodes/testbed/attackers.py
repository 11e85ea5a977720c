"""The papers' ways of cheating. Pure, so that the built-in attackers and the simulations share them.

Can and Bhargava (section 4.2) have four manners, each alone or in a ring, with or without new identities.
"""

from collections.abc import Container
from dataclasses import dataclass
from hashlib import sha256
from random import Random
from typing import Literal, get_args

from overlay.identity import NodeId
from protocols.sort.metrics import ETA_MAX, SH_MAX, Claim

Manner = Literal["naive", "discriminatory", "hypocritical", "oscillatory"]

MANNERS: tuple[Manner, ...] = get_args(Manner)
UNFAIRLY_LOW = Claim(r=0.0, cb=0.0, ib=0.0, sh=SH_MAX, eta=ETA_MAX)
UNFAIRLY_HIGH = Claim(r=1.0, cb=1.0, ib=1.0, sh=SH_MAX, eta=ETA_MAX)
GOOD_CYCLES, BAD_CYCLES = 1000, 100
# The share of peers that are victims, of occasions, and of the time.
SHARES = {
    "naive": 1.0,
    "discriminatory": 0.1,
    "hypocritical": 0.2,
    "oscillatory": BAD_CYCLES / (GOOD_CYCLES + BAD_CYCLES),
}


@dataclass(frozen=True)
class Offender:
    manner: Manner
    secret: bytes  # decides the victims and the timing; a ring has one for all
    ring: Container[NodeId] = ()
    share: float | None = None  # in place of the paper's

    def _draw(self, about: bytes) -> float:
        return int.from_bytes(sha256(self.secret + about).digest()[:6], "big") / 2**48

    def _is_hostile(self, target: NodeId, cycle: float, chance: Random) -> bool:
        share = SHARES[self.manner] if self.share is None else self.share
        if self.manner == "discriminatory":
            return self._draw(target) < share
        if self.manner == "oscillatory":
            return (cycle / (GOOD_CYCLES + BAD_CYCLES) + self._draw(b"")) % 1 < share
        return chance.random() < share

    def sends_a_bad_file(self, downloader: NodeId, cycle: float, chance: Random) -> bool:
        return downloader not in self.ring and self._is_hostile(downloader, cycle, chance)

    def recommends(self, asker: NodeId, subject: NodeId, fair: Claim, cycle: float, chance: Random) -> Claim:
        if asker in self.ring:
            return fair
        if subject in self.ring:
            return UNFAIRLY_HIGH
        return UNFAIRLY_LOW if self._is_hostile(subject, cycle, chance) else fair


@dataclass(frozen=True)
class Liar:
    """What a rater reports of a download (Mekouar, Iraqi and Boutaba, section 7.2)."""

    share: float = 1.0  # of its verdicts, which it turns round
    ring: Container[NodeId] = ()  # always praised
    condemns: bool = False  # everyone outside the ring

    def reports(self, provider: NodeId, good: bool, chance: Random) -> bool:
        if provider in self.ring:
            return True
        if self.condemns:
            return False
        lies = chance.random() < self.share
        return not good if lies else good
