"""A plan's files and requests for one seed, and the measures of what came of them. Both engines use both."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from random import Random
from typing import NamedTuple

from nodes.testbed.plan import Plan

LATE_SHARE = 1 / 6  # of the requests, at the end


class File(NamedTuple):
    rank: int  # by popularity
    size: int
    owners: tuple[str, ...]

    @property
    def name(self) -> str:
        return f"file-{self.rank:05}.dat"


class Request(NamedTuple):
    time: float
    asker: str
    file: File


class Served(NamedTuple):
    """What came of one request. A peer tries providers until it has the file, or none is left."""

    request: Request
    bad: int  # providers who sent a bad file
    arrived: bool


@dataclass(frozen=True)
class Schedule:
    files: list[File]
    requests: list[Request]


def schedule(plan: Plan, seed: int) -> Schedule:
    """A file is drawn by Zipf's law, and then its asker from those who lack it. Nothing is shared onward."""
    chance, names = Random(seed), list(plan.members)
    files = [
        File(rank, chance.randint(*plan.size), tuple(chance.sample(names, plan.owners)))
        for rank in range(plan.files)
    ]
    bounds = list(accumulate((rank + 1) ** -plan.zipf for rank in range(plan.files)))
    requests = []
    for number in range(plan.requests):
        (file,) = chance.choices(files, cum_weights=bounds)
        asker = chance.choice([name for name in names if name not in file.owners])
        requests.append(Request(number / plan.rate, asker, file))
    return Schedule(files, requests)


def of_the_honest(plan: Plan, served: Sequence[Served]) -> list[Served]:
    members = plan.members
    return [each for each in served if not members[each.request.asker].misbehave]


def bad_share(served: Sequence[Served]) -> float:
    """Bad bytes among all. A bad upload counts as the whole file, however soon it was caught."""
    bad = sum(each.bad * each.request.file.size for each in served)
    good = sum(each.request.file.size for each in served if each.arrived)
    return bad / (bad + good) if bad else 0.0


def measures(plan: Plan, served: Sequence[Served]) -> dict[str, float]:
    honest = of_the_honest(plan, served)
    late = of_the_honest(plan, served[int(len(served) * (1 - LATE_SHARE)) :])
    return {
        "bad_share": bad_share(honest),
        "late_bad_share": bad_share(late),
        "failed_share": sum(not each.arrived for each in honest) / max(1, len(honest)),
    }
