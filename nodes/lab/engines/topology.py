"""A power-law overlay on a plane, where a message's delay grows with the distance that it travels."""

from heapq import heappop, heappush
from itertools import pairwise
from math import dist
from random import Random
from typing import NamedTuple


class Reached(NamedTuple):
    peer: int
    way_back: tuple[int, ...]  # which ends at the origin
    delay_s: float


class Topology:
    def __init__(self, peers: int, degree: float, across_s: float, chance: Random) -> None:
        """Preferential attachment. `degree` is the mean, at least 2; `across_s` the delay along one side."""
        self.neighbours: list[list[int]] = [[1], [0]]
        self._places = [(across_s * chance.random(), across_s * chance.random()) for _ in range(peers)]
        self._ways_s: dict[tuple[int, ...], float] = {}
        ends = [0, 1]
        for peer in range(2, peers):
            links = min(peer, int(degree / 2 + chance.random()))
            chosen: list[int] = []
            while len(chosen) < links:
                if (other := chance.choice(ends)) not in chosen:
                    chosen.append(other)
            self.neighbours.append(chosen)
            for other in chosen:
                self.neighbours[other].append(peer)
                ends += peer, other

    def delay_s(self, sender: int, way: tuple[int, ...]) -> float:
        places = self._places
        if way not in self._ways_s:
            self._ways_s[way] = sum(dist(places[one], places[other]) for one, other in pairwise(way))
        return dist(places[sender], places[way[0]]) + self._ways_s[way]


class Wire:
    """Carries messages, and counts them."""

    def __init__(self, topology: Topology) -> None:
        self._topology = topology
        self.messages = self.hops = 0

    def send(self, sender: int, way: tuple[int, ...]) -> float:
        """To the last peer of the way, through the others. Returns the delay."""
        self.messages += 1
        self.hops += len(way)
        return self._topology.delay_s(sender, way)

    def flood(self, origin: int, ttl: int) -> list[Reached]:
        """Breadth first. A peer passes its first copy to all its other neighbours, and drops repeats."""
        pending = [(0, 0.0, Reached(origin, (), 0.0))]
        reached: dict[int, Reached] = {}
        while pending:
            hops, delay, copy = heappop(pending)
            if reached.setdefault(copy.peer, copy) is not copy or hops == ttl:
                continue
            for other in self._topology.neighbours[copy.peer]:
                if other not in copy.way_back[:1]:
                    arrival = delay + self.send(copy.peer, (other,))
                    heappush(
                        pending, (hops + 1, arrival, Reached(other, (copy.peer, *copy.way_back), arrival))
                    )
        del reached[origin]
        return list(reached.values())
