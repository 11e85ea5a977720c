"""Service by contribution (Mekouar, Iraqi and Boutaba, on free riders).

D counts every download, bad ones too, or a free rider would call them all bad.
"""

from collections.abc import Sequence
from hashlib import sha256
from random import Random
from typing import Literal

from overlay.identity import NodeId, labelled
from protocols.rep import Rep, Tally, authentic_behaviour
from protocols.standing import Standing

Service = Literal["fair", "cbsd", "rbsd", "nosd"]

EXPLORATION = 0.05  # of choices under `fair`
UNRATED_GRACE = 5  # verdicts that everyone is assumed to have given
EVEN_START_BYTES = 2**20  # given and taken by everyone, so that a newcomer's priority is a half


def given(tally: Tally) -> int:
    return tally.mda_good - tally.mda_bad


def earned(tally: Tally) -> int:
    """Credit as `fair` has it. A rater can take back only what it gave, and cannot cheapen another's word."""
    return max(0, tally.uploaded_good - tally.uploaded_bad + tally.bad_beyond_good)


def contribution(tally: Tally, allowance: int) -> float:
    """CTB as people see it. The allowance in the divisor keeps eq. 2 a ratio when little was downloaded."""
    return given(tally) / max(tally.downloaded, allowance, 1)


def service_chance(service: Service, tally: Tally, allowance: int) -> float:
    """That a request is served (section 4). `fair` is ours: its allowance counts as given, for good."""
    if service == "nosd":
        return 1.0
    if service == "rbsd":
        return (1 + authentic_behaviour(tally)) / 2
    if not tally.downloaded or (service == "cbsd" and tally.downloaded <= allowance):
        return 1.0
    credit = earned(tally) + allowance if service == "fair" else given(tally)
    return min(1.0, max(0.0, credit / tally.downloaded))


def roll(peer: NodeId, content_id: bytes, now: float, period_s: int) -> tuple[float, float]:
    """A number in [0, 1) for this request, and the seconds until it is drawn again.

    It is a hash, so every supernode draws the same one and none has to remember it.
    """
    request = labelled("service", peer + content_id)
    period, elapsed = divmod(now + _fraction(request) * period_s, period_s)
    return _fraction(request + int(period).to_bytes(8, "big")), period_s - elapsed


def _fraction(data: bytes) -> float:
    return int.from_bytes(sha256(data).digest()[:6], "big") / 2**48


def contributes(tally: Tally, allowance: int, minimum: float | None) -> bool:
    """Whether a provider that asks for this ratio serves the peer. Within the allowance, everyone does."""
    return minimum is None or tally.downloaded <= allowance or earned(tally) >= minimum * tally.downloaded


def priority(rep: Rep) -> float:
    """A peer's place in queues, from 0 to 1: its share of giving, less its share of unrated tickets."""
    gave = earned(rep.size) + EVEN_START_BYTES
    rated = rep.verdicts + UNRATED_GRACE
    return gave / (gave + rep.size.downloaded + EVEN_START_BYTES) * rated / (rated + rep.unrated)


def explore(standings: Sequence[Standing], allowance: int, chance: Random) -> Standing | None:
    """Now and then, an unrated provider who is running out of allowance. Unchosen, it could never earn."""
    needy = [
        each for each in standings if not each.rep.size.uploaded and 2 * each.rep.size.downloaded > allowance
    ]
    return chance.choice(needy) if needy and chance.random() < EXPLORATION else None
