"""Earning a role and losing it, by the share of good votes (Amoretti et al., sections 3 and 4).

The paper draws its braking curve without a formula, and gives no rule for promotion. Those here are ours.
"""

from math import ceil, sqrt
from typing import Annotated, NamedTuple

from pydantic import BaseModel, ConfigDict, Field

from overlay.codec import Fraction
from protocols.roles import BANNED, Role

MAX_RATERS = 100  # each with one vote: its latest
FULL_SIZE = 100  # members; in a smaller network all counts shrink in proportion
MIN_RATERS = 3  # but never below this, so that one or two slanderers decide nothing
BAN_CONFIDENCE = 2.33  # standard deviations: one chance in a hundred

Votes = Annotated[int, Field(ge=0, le=1000)]


class Terms(BaseModel):
    """One role's. The upper threshold's braking window mirrors the lower's."""

    model_config = ConfigDict(strict=True, frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    good: Votes  # n+ at the start
    bad: Votes  # n-
    threshold: Fraction = 0.6  # R_th
    window: Fraction  # R_w, where the brake begins
    brake: Fraction  # R_b at the threshold
    fall: Votes = 10  # votes before the role can be lost
    upper: Fraction = 1.0  # the threshold for the next role
    rise: Votes = 0  # votes before that can be reached


PAPER: dict[Role, Terms] = {
    "newbie": Terms(good=15, bad=10, window=0.65, brake=0.005),
    "searcher": Terms(good=25, bad=10, window=0.7, brake=0.025, fall=20, upper=0.75, rise=20),
    "publisher": Terms(good=35, bad=10, window=0.75, brake=0.04, upper=0.85, rise=50),
    "admin": Terms(good=50, bad=10, window=0.8, brake=0.075),
}


class Count(NamedTuple):
    """Real votes since the role was given."""

    good: int = 0
    bad: int = 0

    @property
    def total(self) -> int:
        return self.good + self.bad


class Move(NamedTuple):
    to: str
    reason: str


def _scale(members: int) -> float:
    return min(1.0, members / FULL_SIZE)


def needed(votes: int, members: int) -> int:
    return max(MIN_RATERS, ceil(round(votes * _scale(members), 6)))


def ratio(terms: Terms, count: tuple[float, float], members: int = FULL_SIZE) -> float:
    """R: the good share of the role's initial votes and the real ones."""
    good, bad = count
    total = (terms.good + terms.bad) * _scale(members) + good + bad
    return (terms.good * _scale(members) + good) / total if total else 1.0


def _brake(terms: Terms, distance: float) -> float:
    """|R_b| at this distance from a threshold: full there, and fading to nothing across the window."""
    width = terms.window - terms.threshold
    return terms.brake * min(1.0, max(0.0, 1 - distance / width)) ** 2 if width > 0 else 0.0


def holds(terms: Terms, r: float) -> bool:
    return r + _brake(terms, r - terms.threshold) >= terms.threshold


def reaches(terms: Terms, r: float) -> bool:
    return r - _brake(terms, terms.upper - r) >= terms.upper


def qualifies(terms: Terms, count: Count, members: int) -> bool:
    """For the next role."""
    return count.total >= needed(terms.rise, members) and reaches(terms, ratio(terms, count, members))


def move(role: Role, terms: Terms, count: Count, members: int) -> Move | None:
    """What the votes alone decide, under `paper`. It takes admins to admit a newbie, and to make an admin."""
    r = ratio(terms, count, members)
    votes = f"{count.good} of {count.total} raters voted good"
    if role == "searcher" and qualifies(terms, count, members):
        return Move("publisher", f"{votes}, for a ratio of {r:.2f}")
    if role == "newbie" or count.total < needed(terms.fall, members):
        return None
    if role == "searcher":
        surely_bad = count.good / count.total + BAN_CONFIDENCE * sqrt(0.25 / count.total) < 0.5
        return Move(BANNED, f"only {votes}") if surely_bad else None
    lower = "publisher" if role == "admin" else "searcher"
    return None if holds(terms, r) else Move(lower, f"only {votes}, for a ratio of {r:.2f}")


def slander_that_lowers_reputation(terms: Terms) -> float:
    """The paper's Table 1: the share of false votes above which n+ - n- falls, at the threshold (eq. 5)."""
    return 2 * (terms.threshold + terms.brake) - 1


def slander_that_costs_the_role(terms: Terms, honest_ratio: float) -> float:
    """The share of false votes above which the ratio settles under the braked threshold."""
    return 1 - (terms.threshold - terms.brake) / honest_ratio
