"""The equations of sections 3 and 4.1. Every result is in 0..1.

A history is a sequence of (satisfaction, weight), oldest first.
"""

from collections.abc import Mapping, Sequence
from math import sqrt
from typing import NamedTuple, TypeVar

SH_MAX = 10  # interactions remembered of one acquaintance
RH_MAX = 20  # recommendations remembered of one
ETA_MAX = 10  # recommendations collected about one peer
LARGE_FILE_BYTES = 100_000_000  # all larger files matter alike
_ROUNDING = 1e-12

K = TypeVar("K", str, bytes)
T = TypeVar("T")


class Claim(NamedTuple):
    """What a recommender says of a peer."""

    r: float
    cb: float
    ib: float
    sh: int
    eta: int


class Estimate(NamedTuple):
    r: float
    er: float
    ecb: float
    eib: float
    mu_sh: int
    eta: int


def clamp(value: float) -> float:
    return min(1.0, max(0.0, value))


def appended(history: Sequence[T], item: T, limit: int) -> list[T]:
    return [*history, item][-limit:]


def beliefs(history: Sequence[tuple[float, float]], literal: bool = False) -> tuple[float, float]:
    """Competence and integrity: the mean and the deviation of satisfaction, by weight and fading (eqs. 1-4).

    `literal` gives eq. 3 as printed, under which even a perfect peer seems erratic.
    """
    size = len(history)
    faded = [(satisfaction, weight * k / size) for k, (satisfaction, weight) in enumerate(history, start=1)]
    total = sum(weight for _, weight in faded)
    if not total:
        return 0.0, 0.0
    cb = clamp(sum(satisfaction * weight for satisfaction, weight in faded) / total)
    if literal:
        scale = sum(weight for _, weight in history) / size * (size + 1) / (2 * size)
        variance = sum((satisfaction * scale - cb) ** 2 for satisfaction, _ in history) / size
    else:
        variance = sum(weight * (satisfaction - cb) ** 2 for satisfaction, weight in faded) / total
    return cb, clamp(sqrt(variance)) if variance > _ROUNDING**2 else 0.0


def trust(cb: float, ib: float, size: int, size_max: int, r: float) -> float:
    """Own history as far as it goes, and reputation for the rest (eqs. 6, 10 and 15)."""
    own = size / size_max
    return clamp(own * (cb - ib / 2) + (1 - own) * r)


def whom_to_ask(rt: Mapping[K, float]) -> list[K]:
    """Algorithm 1's order: the best recommenders first, down to the mean less one standard deviation."""
    if not rt:
        return []
    mean = sum(rt.values()) / len(rt)
    floor = mean - sqrt(sum((each - mean) ** 2 for each in rt.values()) / len(rt)) - _ROUNDING
    return [name for _, name in sorted((-each, name) for name, each in rt.items() if each >= floor)]


def influence(answers: Sequence[tuple[float, Claim]]) -> list[float]:
    """Each recommender's rt; or the same for all if none has any yet, lest no reputation ever start."""
    return [rt for rt, _ in answers] if any(rt for rt, _ in answers) else [1.0] * len(answers)


def reputation(answers: Sequence[tuple[float, Claim]]) -> Estimate:
    """From (rt, claim) pairs (eqs. 7-10)."""
    er = ecb = eib = by_eta = by_sh = 0.0
    for rt, (_, claim) in zip(influence(answers), answers, strict=True):
        er, by_eta = er + rt * claim.eta * claim.r, by_eta + rt * claim.eta
        ecb, eib, by_sh = (
            ecb + rt * claim.sh * claim.cb,
            eib + rt * claim.sh * claim.ib,
            by_sh + rt * claim.sh,
        )
    er = er / by_eta if by_eta else 0.0
    ecb, eib = (ecb / by_sh, eib / by_sh) if by_sh else (0.0, 0.0)
    mu_sh = sum(claim.sh for _, claim in answers) // len(answers) if answers else 0
    return Estimate(trust(ecb, eib, mu_sh, SH_MAX, er), er, ecb, eib, mu_sh, len(answers))


def rate(claim: Claim, estimate: Estimate) -> tuple[float, float]:
    """Satisfaction with a recommendation, and its weight (eqs. 11 and 12)."""
    pairs = (claim.r, estimate.er), (claim.cb, estimate.ecb), (claim.ib, estimate.eib)
    closeness = sum(
        clamp(1 - abs(said - found) / found) if found else float(not said) for said, found in pairs
    )
    own = estimate.mu_sh / SH_MAX
    return closeness / 3, own * claim.sh / SH_MAX + (1 - own) * claim.eta / ETA_MAX


def satisfaction(
    measured: float, agreed: float, online: float, offline: float, authentic: bool = True
) -> float:
    """Bandwidth against the promise, and time online (eq. 16)."""
    if not authentic:
        return 0.0
    kept = min(1.0, measured / agreed) if agreed else 1.0
    return (kept + (online / (online + offline) if online + offline else 1.0)) / 2


def weight(size: float, uploaders: int, most_uploaders: int) -> float:
    """A file's size and popularity (eq. 17)."""
    return (min(1.0, size / LARGE_FILE_BYTES) + clamp(uploaders / max(1, most_uploaders))) / 2
