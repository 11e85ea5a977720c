"""Section 5 of Amoretti et al.: how much slander can a peer of each role bear?

As in the paper, honest votes keep a peer at its role's printed ratio and every vote counts for ever.
A live network counts only the latest raters and judges after each vote, so that is measured beside it.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from random import Random

from pydantic import Field

from nodes.lab.base import Outcome, Parameters, Plot, Scenario
from overlay.errors import LocalError
from protocols import earning
from protocols.earning import FULL_SIZE, MAX_RATERS, Count, Terms
from protocols.roles import ROLES, Role, rank

BRAKED, UNBRAKED = "braked", "unbraked"
HALVINGS = 14  # finds a rate to within 0.01%
POINTS = 50  # of a curve
MIDDLE_RATE = 0.2  # of slander: what Table 1 allows every role without a brake
PRINTED_RATIOS: dict[Role, float] = {"admin": 0.8}  # 9.6 good votes in 12, though it starts with 50 in 60

Draws = Sequence[tuple[float, bool]]  # a vote is false if the first is under the rate, else it is the second


class RolesParameters(Parameters):
    role: Role = Field("admin", description="The role of the slandered peer.")
    honest: float | None = Field(None, gt=0, le=1, description="Its honest votes' ratio, if not the paper's.")
    votes_per_minute: int = Field(12, ge=1, description="Votes that it receives.")
    minutes: int = Field(5000, ge=1, description="The length of the emulation.")
    live_peers: int = Field(100, ge=1, description="Peers followed under a live network's rule.")
    live_votes: int = Field(500, ge=1, description="Votes that each of those receives, all from new raters.")


def _draws(votes: int, honest: float, chance: Random) -> Draws:
    return [(chance.random(), chance.random() < honest) for _ in range(votes)]


def _votes(draws: Draws, slander: float) -> Iterator[bool]:
    return (good and luck >= slander for luck, good in draws)


def _count(draws: Draws, slander: float) -> Count:
    good = sum(_votes(draws, slander))
    return Count(good, len(draws) - good)


def _most_slander(draws: Draws, bearable: Callable[[Count], bool]) -> float:
    """The same draws serve every rate, so more slander never helps, and bisection is sound."""
    low, high = 0.0, 1.0
    for _ in range(HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if bearable(_count(draws, middle)) else (low, middle)
    return low


def _falls_live(role: Role, terms: Terms, draws: Draws, slander: float) -> bool:
    """Whether its first change of role is downward."""
    latest: deque[bool] = deque(maxlen=MAX_RATERS)
    for vote in _votes(draws, slander):
        latest.append(vote)
        good = latest.count(True)
        if move := earning.move(role, terms, Count(good, len(latest) - good), FULL_SIZE):
            return rank(move.to) < rank(role)
    return False


def _curves(given: RolesParameters, terms: Terms, draws: Draws, rates: Sequence[float]) -> Plot:
    series = {}
    step = max(1, len(draws) // POINTS)
    for rate in rates:
        minute, rep = 0.0, float(terms.good - terms.bad)
        points = [(minute, rep)]
        for start in range(0, len(draws), step):
            count = _count(draws[start : start + step], rate)
            minute += count.total / given.votes_per_minute
            rep += count.good - count.bad
            points.append((minute, rep))
        series[f"{rate:.0%} slander"] = points
    least = 2 * (terms.threshold - terms.brake) - 1
    series["least that keeps the role"] = [
        (minute, least * (terms.good + terms.bad + minute * given.votes_per_minute))
        for minute in (0, given.minutes)
    ]
    return Plot("Reputation under slander", "minute", "good less bad", series)


def run(given: RolesParameters, policy: str, seed: int) -> Outcome:
    if policy not in (BRAKED, UNBRAKED):
        cause = f"the roles scenario chooses no providers, so it cannot run {policy}"
        raise LocalError(f"{cause}; use {BRAKED} or {UNBRAKED}")
    terms = earning.PAPER[given.role]
    terms = terms if policy == BRAKED else terms.model_copy(update={"brake": 0.0})
    honest = given.honest or PRINTED_RATIOS.get(given.role) or earning.ratio(terms, Count())
    chance = Random(f"roles {given.role} {seed}")
    draws = _draws(given.minutes * given.votes_per_minute, honest, chance)
    lives = [_draws(given.live_votes, honest, chance) for _ in range(given.live_peers)]
    printed = earning.slander_that_lowers_reputation(terms)
    metrics = {
        "table_1_share": printed,
        "derived_share": max(0.0, earning.slander_that_costs_the_role(terms, honest)),
        "tolerated_share": _most_slander(draws, lambda n: earning.holds(terms, earning.ratio(terms, n))),
    }
    for name, rate in ("live_falls_unslandered_share", 0.0), ("live_falls_slandered_share", MIDDLE_RATE):
        metrics[name] = sum(_falls_live(given.role, terms, each, rate) for each in lives) / len(lives)
    return Outcome(metrics=metrics, plots=[_curves(given, terms, draws, (0.0, MIDDLE_RATE, printed))])


SCENARIOS = [
    Scenario(
        name="roles",
        about="The share of false votes that each role bears, with and without braking (Amoretti et al.).",
        parameters=RolesParameters,
        policies=(UNBRAKED, BRAKED),
        run=run,
        rows=[{"role": role} for role in reversed(ROLES)],
        reduced={"minutes": 2000, "live_peers": 40},
    )
]
