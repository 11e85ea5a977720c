"""Who is in the network, and what they hold. A seed gives every policy the same peers and files."""

from bisect import bisect
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, cycle, islice
from random import Random

from nodes.lab.engines.ledger import Ledger
from nodes.lab.engines.market.parameters import MEGABYTE, Group, Market
from nodes.lab.engines.policies import Maker
from nodes.testbed.attackers import Liar, Offender
from overlay.identity import NodeId
from protocols.blend import Experience
from protocols.roles import Role
from protocols.selection import Knowledge, Policy

MAX_DRAWS = 64  # of a file that the peer turns out to have, before those that it lacks are listed
SMALL_FILE = 1000  # bytes


@dataclass(slots=True, eq=False)
class Peer:
    id: NodeId
    kind: str  # its group's name
    group: Group
    policy: Policy
    uploader: Offender
    rater: Liar
    role: Role = "publisher"
    findable: float = 0.0  # the chance that a search finds it; 0 until it has joined
    files: set[int] = field(default_factory=set)
    asked: int = 0
    served: int = 0
    got_good: int = 0  # these three are bytes, as they really were
    got_bad: int = 0
    load: int = 0
    downloads: int = 0

    @property
    def knowledge(self) -> Knowledge:
        return self.policy.knowledge

    @property
    def may_share(self) -> bool:
        return self.role != "searcher"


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
        uploader = Offender("discriminatory" if group.discriminates else "hypocritical", b"", share=group.bad)
        condemns = group.ring == "condemns" and not market.patience
        rater = Liar(group.lie, () if group.ring == "none" else ring, condemns)
        peers.append(Peer(me, kind, group, make(Knowledge(Experience(me))), uploader, rater))
        if group.ring != "none":
            ring.add(me)
    _invite(market, peers)
    return peers


def founders(market: Market, peers: Sequence[Peer]) -> list[Peer]:
    return [each for each in peers if each.group.may_found][: market.admins]


def _invite(market: Market, peers: Sequence[Peer]) -> None:
    admins = founders(market, peers)
    inviters = (
        admins if market.invited_by == "admin" else [each for each in peers if each.group.ring != "none"]
    )
    for peer, inviter in zip(peers, cycle(inviters), strict=False):
        if peer not in admins:
            peer.knowledge.inviter = inviter.id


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
        if not lacking:
            return None
        return chance.choices(lacking, [self._weights[file] for file in lacking])[0]


class Ring:
    """What colluders do besides downloading: they fake transfers, to praise one another."""

    def __init__(
        self, market: Market, peers: Sequence[Peer], ledger: Ledger, sizes: list[int], chance: Random
    ):
        self._market, self._ledger, self._sizes, self._chance = market, ledger, sizes, chance
        self.members = [each for each in peers if each.group.ring != "none"]
        self._outsiders = [each for each in peers if each.group.ring == "none"]
        self._warmed_up: set[NodeId] = set()
        self._owed = 0.0
        step = market.cell or max(1, len(self.members))
        cells = [self.members[start : start + step] for start in range(0, len(self.members), step)]
        self._cells = {member: cell for cell in cells for member in cell}
        self._sybils = {
            member: cycle([chance.randbytes(32) for _ in range(market.sybils)]) for member in self.members
        }

    def fake(self) -> None:
        """After each request in the network."""
        self._owed += self._market.fakes if self.members else 0
        while self._owed >= 1:
            self._owed -= 1
            self._praise(self._chance.choice(self.members), 1)

    def decoys(self) -> list[NodeId]:
        """Those who answer a search with junk, whether or not they have the file."""
        drawn = self._chance.sample(self.members, min(self._market.decoys, len(self.members)))
        return [each.id for each in drawn if each.findable and each.may_share]

    def _warm_up(self, identity: NodeId) -> None:
        if self._market.warm_up and identity not in self._warmed_up:
            self._warmed_up.add(identity)
            self._rate_outsiders(identity, self._market.warm_up, good=True)

    def _rate_outsiders(self, rater: NodeId, count: int, good: bool) -> None:
        for outsider in self._chance.sample(self._outsiders, min(count, len(self._outsiders))):
            if outsider.findable and outsider.may_share:
                self._ledger.settle(rater, outsider.id, good, SMALL_FILE)

    def bury(self, provider: Peer) -> None:
        """After a bad verdict, which newer votes push out of the list."""
        if provider in self._cells:
            self._praise(provider, self._market.buries)

    def _praise(self, member: Peer, times: int) -> None:
        if not member.may_share:  # no ticket names it as provider
            return
        if self._market.sybils:
            raters = list(islice(self._sybils[member], times))
        else:
            cell = self._cells[member]
            drawn = self._chance.sample(cell, min(len(cell), times + 1))
            raters = [each.id for each in drawn if each is not member][:times]
        self._warm_up(member.id)
        for rater in raters:
            self._warm_up(rater)
            self._ledger.settle(rater, member.id, True, self._chance.choice(self._sizes))
            if self._market.slanders and self._chance.random() < self._market.slanders:
                self._rate_outsiders(rater, 1, good=False)
