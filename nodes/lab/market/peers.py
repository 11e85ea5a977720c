"""Who is in the network, and what they hold. A seed gives every policy the same peers and files."""

from bisect import bisect
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import accumulate
from random import Random

from nodes.lab.market.settings import Group, Market
from nodes.lab.policies import Maker
from nodes.testbed.attackers import Attacker, Liar
from overlay.identity import NodeId
from protocols.blend import Experience
from protocols.selection import Knowledge, Policy

MEGABYTE = 10**6
MAX_DRAWS = 64  # of a file that the peer turns out to have, before those that it lacks are listed


@dataclass(slots=True, eq=False)
class Peer:
    id: NodeId
    kind: str  # its group's name
    group: Group
    policy: Policy
    uploader: Attacker
    rater: Liar
    findable: float = 0.0  # the chance that a search finds it; 0 until it has joined
    files: set[int] = field(default_factory=set)
    asked: int = 0
    served: int = 0
    got_good: int = 0  # these three are bytes, as they really were
    got_bad: int = 0
    load: int = 0

    @property
    def knowledge(self) -> Knowledge:
        return self.policy.knowledge


def _kinds(market: Market) -> Iterator[str]:
    total, start = sum(group.share for group in market.groups.values()), 0
    shares = accumulate(group.share for group in market.groups.values())
    for kind, share in zip(market.groups, shares, strict=True):
        end = round(market.peers * share / total)
        yield from [kind] * (end - start)
        start = end


def populate(market: Market, make: Maker, chance: Random) -> list[Peer]:
    """Group by group. Ids are random, so that no order among them favours a group."""
    ring: set[NodeId] = set()
    peers = []
    for kind in _kinds(market):
        group, me = market.groups[kind], chance.randbytes(32)
        uploader = Attacker("hypocritical", b"", share=group.bad)
        rater = Liar(group.lie, () if group.ring == "none" else ring, group.ring == "condemns")
        peers.append(Peer(me, kind, group, make(Knowledge(Experience(me))), uploader, rater))
        if group.ring != "none":
            ring.add(me)
    return peers


class Files:
    """Numbered by popularity."""

    def __init__(self, market: Market, peers: list[Peer], chance: Random) -> None:
        numbers = range(market.files)
        self.sizes = [round(chance.uniform(*market.size_mb) * MEGABYTE) for _ in numbers]
        self.owners: list[list[Peer]] = [[] for _ in numbers]
        self._weights = [(rank + 1) ** -market.zipf for rank in numbers]
        self._bounds = list(accumulate(self._weights))
        if market.owners_each:
            for file in numbers:
                for peer in chance.sample(peers, market.owners_each):
                    self.give(peer, file)
            return
        order = chance.sample(peers, len(peers))
        for place, file in enumerate(chance.sample(numbers, market.files)):
            self.give(order[place % len(order)], file)
        for peer in peers:
            wanted = min(market.files, chance.randint(*market.files_each))
            for file in chance.sample(numbers, wanted):
                if len(peer.files) < wanted:
                    self.give(peer, file)

    def give(self, peer: Peer, file: int) -> None:
        if file not in peer.files:
            peer.files.add(file)
            self.owners[file].append(peer)

    def wanted_by(self, peer: Peer, chance: Random) -> int | None:
        """By Zipf's law over the files that it lacks."""
        bounds = self._bounds
        for _ in range(MAX_DRAWS):
            file = bisect(bounds, chance.random() * bounds[-1], hi=len(bounds) - 1)
            if file not in peer.files:
                return file
        lacking = [file for file in range(len(bounds)) if file not in peer.files]
        return chance.choices(lacking, [self._weights[file] for file in lacking])[0] if lacking else None
