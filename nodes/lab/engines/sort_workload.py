"""The workload of the SORT experiments: who has what, who is online, and who asks for which file.

The paper gives its own in an appendix that is published apart, so this one is Kith's. It draws from a
generator of its own: under one seed, every policy meets the same peers and the same requests.
"""

from bisect import bisect
from collections.abc import Iterator
from heapq import nsmallest
from itertools import accumulate
from math import exp, log
from random import Random
from statistics import NormalDist
from typing import NamedTuple

from pydantic import Field

from nodes.lab.base import Parameters
from nodes.testbed.attackers import Manner
from protocols.sort.circle import KNOWN_S, UNKNOWN_S

KBIT_S = (64, 256, 512, 1500, 5000)
KBIT_S_BOUNDS = (0.1, 0.3, 0.7, 0.9)  # the share of peers with each speed or less
FILE_BYTES_MEDIAN, FILE_BYTES_SIGMA = 8e6, 1.5
LIBRARY_MEDIAN, LIBRARY_SIGMA = 20, 2.0
SHARING_NOTHING = 0.25
LEAST_ONLINE, MOST_ONLINE = 0.1, 0.9
LATTICE_STEPS = (0.7548776662, 0.5698402910)  # far from all simple fractions, so the traits are unrelated
MAX_DRAWS = 20  # of a file that the requester lacks


class SortParameters(Parameters):
    manner: Manner = Field("naive", description="How the attackers behave.")
    collaborate: bool = Field(False, description="They form teams that praise and spare one another.")
    pseudospoof: bool = Field(False, description="They take new identities at intervals.")
    malicious: float = Field(0.1, ge=0, le=1, description="The share of peers that attack.")
    peers: int = Field(1000, ge=2, description="Peers in the network.")
    files: int = Field(10_000, ge=1, description="Different files.")
    requests: int = Field(300_000, ge=1, description="Searches, spread evenly over the cycles.")
    cycles: int = Field(30_000, ge=1, description="The length of a run.")
    cycle_s: float = Field(60, gt=0, description="Seconds in a cycle.")
    zipf: float = Field(0.4, ge=0, le=5, description="The exponent of the files' popularity.")
    largest_library: int = Field(2500, ge=1, description="The most files that one peer shares.")
    reach: float = Field(0.4, gt=0, le=1, description="The chance that a search finds a given owner.")
    slots: int = Field(5, ge=1, description="Uploads that one peer serves at once.")
    team: int = Field(50, ge=1, description="Collaborators in a team.")
    session_cycles: int = Field(200, ge=1, description="How often it is drawn who is online.")
    cache_cycles: float | None = Field(
        None, ge=0, description="How long an answer serves, if not a daemon's."
    )
    punish_cuts: bool = Field(False, description="A cut transfer scores 0. In a daemon it is no interaction.")
    pseudonym_cycles: int = Field(1000, ge=1, description="How long a pseudospoofer keeps an identity.")
    literal: bool = Field(False, description="Use equations 3 and 14 as printed.")

    def cycles_cached(self, answered: bool) -> float:
        if self.cache_cycles is not None:
            return self.cache_cycles
        return (KNOWN_S if answered else UNKNOWN_S) / self.cycle_s

    def turned_off(self) -> list[str]:
        return ["roles", "service by contribution", "exploration", "blend's agents"]


class Search(NamedTuple):
    cycle: float
    requester: int
    file: int
    found: list[int]  # owners who are online


class Workload:
    def __init__(self, given: SortParameters, seed: int) -> None:
        self._given = given
        row = given.manner, given.collaborate, given.pseudospoof, given.malicious
        self._chance = chance = Random(f"sort world {seed} {row}")  # as in the paper, each row has its own
        ranks, presence, speeds = (self._spread(step) for step in (1 / given.peers, *LATTICE_STEPS))
        self.bytes_per_cycle = [KBIT_S[bisect(KBIT_S_BOUNDS, each)] * 125 * given.cycle_s for each in speeds]
        self.availability = [LEAST_ONLINE + each * (MOST_ONLINE - LEAST_ONLINE) for each in presence]
        self.sizes = [
            1 + int(chance.lognormvariate(log(FILE_BYTES_MEDIAN), FILE_BYTES_SIGMA))
            for _ in range(given.files)
        ]
        self._popularity = [rank**-given.zipf for rank in range(1, given.files + 1)]
        self._cumulative = list(accumulate(self._popularity))
        self.libraries = [self._library(rank) for rank in ranks]
        self.owners: list[list[int]] = [[] for _ in range(given.files)]
        for peer, library in enumerate(self.libraries):
            for file in library:
                self.owners[file].append(peer)
        self.most_owners = max(map(len, self.owners))
        self.attackers = self._attackers()
        self.online: set[int] = set()

    def _spread(self, step: float) -> list[float]:
        """A quantile for each peer. Each is uniform, and together they leave no gap, as free draws would."""
        shift = self._chance.random()
        return [(shift + peer * step) % 1 for peer in range(self._given.peers)]

    def _popular_file(self) -> int:
        point = self._chance.random() * self._cumulative[-1]
        return bisect(self._cumulative, point, hi=self._given.files - 1)

    def _library(self, rank: float) -> set[int]:
        chance, files = self._chance, self._given.files
        if rank <= SHARING_NOTHING:
            return set()
        among_sharers = (rank - SHARING_NOTHING) / (1 - SHARING_NOTHING)
        drawn = round(exp(NormalDist(log(LIBRARY_MEDIAN), LIBRARY_SIGMA).inv_cdf(among_sharers)))
        count = min(max(1, drawn), self._given.largest_library, files)
        library: set[int] = set()
        for _ in range(min(2 * count, files)):
            library.add(self._popular_file())
            if len(library) == count:
                return library
        # Drawing on would mostly repeat files, so the rest race for the remaining places.
        rest = [file for file in range(files) if file not in library]
        arrivals = {file: chance.expovariate(self._popularity[file]) for file in rest}
        return library.union(nsmallest(count - len(library), rest, key=arrivals.__getitem__))

    def _attackers(self) -> list[int]:
        """Evenly spaced from the least offered to the most, lest a few large libraries decide a run."""
        peers = self._given.peers
        count, offset = round(peers * self._given.malicious), self._chance.random()
        order = sorted(range(peers), key=lambda peer: len(self.libraries[peer]) * self.availability[peer])
        chosen = [order[int((n + offset) * peers / count)] for n in range(count)]
        Random(offset).shuffle(chosen)
        return chosen

    def searches(self) -> Iterator[Search]:
        """`online` is a new set whenever it changes."""
        given, chance = self._given, self._chance
        session, present = -1, [0]
        for request in range(given.requests):
            cycle = request * given.cycles / given.requests
            if cycle // given.session_cycles != session:
                session = int(cycle // given.session_cycles)
                present = [peer for peer, share in enumerate(self.availability) if chance.random() < share]
                self.online = set(present)
            if not present:
                continue
            requester = chance.choice(present)
            for _ in range(MAX_DRAWS):
                if (file := self._popular_file()) not in self.libraries[requester]:
                    here = filter(self.online.__contains__, self.owners[file])
                    yield Search(cycle, requester, file, [n for n in here if chance.random() < given.reach])
                    break
