"""The equations of sections 3 and 4.1. Every result is in 0..1.

A history is a sequence of (satisfaction, weight, ...), oldest first.
"""

from collections.abc import Collection, Mapping, Sequence
from math import dist, sqrt
from typing import NamedTuple, TypeVar

SH_MAX = 10  # interactions remembered of one acquaintance
RH_MAX = 20  # recommendations remembered of one
ETA_MAX = 10  # recommendations collected about one peer
FIRST_STRANGER_RT = 0.1  # in a flooded query, for a peer with no acquaintance to compare with
LARGE_FILE_BYTES = 100_000_000  # all larger files matter alike
_ROUNDING = 1e-12

K = TypeVar("K", str, bytes)
T = TypeVar("T")
Entry = tuple[float, float, *tuple[object, ...]]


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
    return 1.0 if value >= 1.0 else value if value > 0.0 else 0.0


def appended(history: Sequence[T], item: T, limit: int) -> list[T]:
    return [*history, item][-limit:]


def beliefs(history: Sequence[Entry], literal: bool = False) -> tuple[float, float]:
    """Competence and integrity: the mean and the deviation of satisfaction, by weight and fading (eqs. 1-4).

    `literal` gives eq. 3 as printed, under which even a perfect peer seems erratic.
    """
    # Plain loops, since a simulation spends most of its time here. Fading is k / size, and the size cancels.
    k = total = earned = variance = 0.0
    for each in history:
        k += 1.0
        faded = k * each[1]
        total += faded
        earned += faded * each[0]
    if not total:
        return 0.0, 0.0
    cb = clamp(earned / total)
    if literal:
        scale = sum(each[1] for each in history) / k * (k + 1) / (2 * k)
        variance = sum((each[0] * scale - cb) ** 2 for each in history) / k
    else:
        k = 0.0
        for each in history:
            k += 1.0
            off = each[0] - cb
            variance += k * each[1] * off * off
        variance /= total
    return cb, clamp(sqrt(variance)) if variance > _ROUNDING**2 else 0.0


def trust(cb: float, ib: float, size: int, size_max: int, r: float) -> float:
    """Own history as far as it goes, and reputation for the rest (eqs. 6, 10 and 15)."""
    own = size / size_max
    return clamp(own * (cb - ib / 2) + (1 - own) * r)


def lowest_heeded(rt: Collection[float]) -> float:
    """The mean less one standard deviation."""
    mean = sum(rt) / len(rt)
    return mean - dist(list(rt), [mean] * len(rt)) / sqrt(len(rt))


def whom_to_ask(rt: Mapping[K, float]) -> list[K]:
    """Algorithm 1's order: the best recommenders first, down to the mean less one standard deviation."""
    if not rt:
        return []
    floor = lowest_heeded(rt.values()) - _ROUNDING
    return sorted(
        sorted([name for name, each in rt.items() if each >= floor]), key=rt.__getitem__, reverse=True
    )


def influence(answers: Sequence[tuple[float, Claim]]) -> list[float]:
    """Each recommender's rt; or the same for all if none has any yet, lest no reputation ever start."""
    return [rt for rt, _ in answers] if any(rt for rt, _ in answers) else [1.0] * len(answers)


def reputation(answers: Sequence[tuple[float, Claim]]) -> Estimate:
    """From (rt, claim) pairs (eqs. 7-10)."""
    er = ecb = eib = by_eta = by_sh = 0.0
    histories = 0
    for rt, (_, (r, cb, ib, sh, eta)) in zip(influence(answers), answers, strict=True):
        heard, seen = rt * eta, rt * sh
        er += heard * r
        by_eta += heard
        ecb += seen * cb
        eib += seen * ib
        by_sh += seen
        histories += sh
    er = er / by_eta if by_eta else 0.0
    ecb, eib = (ecb / by_sh, eib / by_sh) if by_sh else (0.0, 0.0)
    mu_sh = histories // len(answers) if answers else 0
    return Estimate(trust(ecb, eib, mu_sh, SH_MAX, er), er, ecb, eib, mu_sh, len(answers))


def rate(claim: Claim, estimate: Estimate) -> tuple[float, float]:
    """Satisfaction with a recommendation, and its weight (eqs. 11 and 12)."""
    r, cb, ib, sh, eta = claim
    closeness = _closeness(r, estimate.er) + _closeness(cb, estimate.ecb) + _closeness(ib, estimate.eib)
    own = estimate.mu_sh / SH_MAX
    return closeness / 3, own * sh / SH_MAX + (1 - own) * eta / ETA_MAX


def _closeness(said: float, found: float) -> float:
    off = abs(said - found)
    return 1 - off / found if off < found else 0.0 if off else 1.0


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
