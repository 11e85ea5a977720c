"""A power-law overlay on a plane, where a message's delay grows with the distance that it travels."""

from heapq import heappop, heappush
from math import dist
from random import Random
from typing import NamedTuple


class Reached(NamedTuple):
    peer: int
    hops: int
    delay_s: float


class Topology:
    def __init__(self, peers: int, degree: float, across_s: float, chance: Random) -> None:
        """Preferential attachment. `degree` is the mean, at least 2; `across_s` the delay along one side."""
        self.neighbours: list[list[int]] = [[1], [0]]
        self._places = [(across_s * chance.random(), across_s * chance.random()) for _ in range(peers)]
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

    def delay_s(self, sender: int, recipient: int) -> float:
        return dist(self._places[sender], self._places[recipient])

    def flood(self, origin: int, ttl: int) -> tuple[list[Reached], int]:
        """Breadth first: who hears a query, and how many copies are sent, repeats included."""
        pending, seen = [(0, 0.0, origin)], set()
        reached, copies = [], 0
        while pending:
            hops, delay, peer = heappop(pending)
            if peer in seen:
                continue
            seen.add(peer)
            if hops:
                reached.append(Reached(peer, hops, delay))
            if hops < ttl:
                copies += len(self.neighbours[peer]) - bool(hops)  # not back to where it came from
                for other in self.neighbours[peer]:
                    heappush(pending, (hops + 1, delay + self.delay_s(peer, other), other))
        return reached, copies
