"""What colluders do besides downloading: they fake transfers, to praise one another."""

from collections.abc import Sequence
from itertools import cycle, islice
from random import Random

from nodes.lab.book import Book
from nodes.lab.market.peers import Peer
from nodes.lab.market.settings import Market


class Ring:
    def __init__(self, market: Market, peers: Sequence[Peer], book: Book, sizes: list[int], chance: Random):
        self._market, self._book, self._sizes, self._chance = market, book, sizes, chance
        self.members = [each for each in peers if each.group.ring != "none"]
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

    def bury(self, provider: Peer) -> None:
        """After a bad verdict, which newer votes push out of the list."""
        if provider in self._cells:
            self._praise(provider, self._market.buries)

    def _praise(self, member: Peer, times: int) -> None:
        if self._market.sybils:
            raters = list(islice(self._sybils[member], times))
        else:
            cell = self._cells[member]
            drawn = self._chance.sample(cell, min(len(cell), times + 1))
            raters = [each.id for each in drawn if each is not member][:times]
        for rater in raters:
            self._book.settle(rater, member.id, True, self._chance.choice(self._sizes))
