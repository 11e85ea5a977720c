"""An agent's trust value. The paper leaves the model to each agent; this is ours.

Pseudonyms are free, so a voice counts by its age and its record, and those that appeared together
count as few. Weights matter only against one another, so a lone new voice still decides.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from math import sqrt
from typing import NamedTuple

FULL_AGE_S = 86_400
BURST_S = 30  # n pseudonyms first seen this close together count as the square root of n


class Voice(NamedTuple):
    good: bool
    first_seen: float
    agreed: int = 0
    judged: int = 0


def trust_value(voices: Sequence[Voice], now: float) -> float | None:
    births = sorted(voice.first_seen for voice in voices)
    praise = total = 0.0
    for voice in voices:
        born = voice.first_seen
        burst = bisect_right(births, born + BURST_S) - bisect_left(births, born - BURST_S)
        age = 1 + min(max(0.0, now - born), FULL_AGE_S)
        weight = age * (voice.agreed + 1) / (voice.judged + 2) / sqrt(burst)
        praise, total = praise + weight * voice.good, total + weight
    return praise / total if voices else None


def agrees(voice: Voice, others: Sequence[Voice], now: float) -> bool | None:
    """With those from outside its own burst, so that a burst cannot build itself a record."""
    value = trust_value([each for each in others if abs(each.first_seen - voice.first_seen) > BURST_S], now)
    return None if value is None or value == 0.5 else (value > 0.5) == voice.good
