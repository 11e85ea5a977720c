"""Who last said what of whom, in the whole network, as arrays that `flow` can sum quickly.

Only each rater's latest votes are kept. So however many a ring casts, it pushes out none but its own.
"""

from collections.abc import Iterator
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from overlay.codec import Count, Digest, Model, Nonce
from overlay.identity import NodeId
from overlay.messages import Request

VOTES_PER_RATER = 64
MAX_CHANGES_PAGE = 8192
_CHANGE_BYTES = 65  # two ids and an outcome
_FIRST_ROOM = 64

Numbers = NDArray[np.float64]  # one for each member, by its place


class Change(NamedTuple):
    rater: NodeId
    provider: NodeId
    good: bool | None  # none if the rater has no vote on it any more


class Edges:
    """The votes of one kind, each from a rater's place to a provider's."""

    def __init__(self) -> None:
        self._ends = np.zeros((2, _FIRST_ROOM), np.intp)
        self._rows: dict[tuple[int, int], int] = {}
        self._counts = np.zeros((2, _FIRST_ROOM))

    def __contains__(self, pair: tuple[int, int]) -> bool:
        return pair in self._rows

    def make_room(self, members: int) -> None:
        if members > self._counts.shape[1]:
            self._counts = np.hstack([self._counts, np.zeros_like(self._counts)])

    def add(self, rater: int, provider: int) -> None:
        row = self._rows[rater, provider] = len(self._rows)
        if row == self._ends.shape[1]:
            self._ends = np.hstack([self._ends, np.zeros_like(self._ends)])
        self._ends[:, row] = rater, provider
        self._count(rater, provider, +1)

    def discard(self, rater: int, provider: int) -> None:
        if (row := self._rows.pop((rater, provider), None)) is None:
            return
        self._count(rater, provider, -1)
        if row < (last := len(self._rows)):
            self._ends[:, row] = self._ends[:, last]
            self._rows[int(self._ends[0, row]), int(self._ends[1, row])] = row

    def _count(self, rater: int, provider: int, step: int) -> None:
        self._counts[0, rater] += step
        self._counts[1, provider] += step

    def given(self, members: int) -> Numbers:
        return self._counts[0, :members]

    def received(self, members: int) -> Numbers:
        return self._counts[1, :members]

    def from_raters(self, values: Numbers) -> Numbers:
        """For each provider, the sum of its raters' values."""
        raters, providers = self._ends[:, : len(self._rows)]
        return _sums(providers, values.take(raters), len(values))

    def from_providers(self, values: Numbers) -> Numbers:
        """For each rater, the sum of its providers' values."""
        raters, providers = self._ends[:, : len(self._rows)]
        return _sums(raters, values.take(providers), len(values))

    def raters_of(self, provider: int) -> list[int]:
        raters, providers = self._ends[:, : len(self._rows)]
        return sorted(map(int, raters[providers == provider]))


def _sums(places: NDArray[np.intp], values: Numbers, length: int) -> Numbers:
    return np.bincount(places, values, length).astype(np.float64, copy=False)


class VoteGraph:
    STRANGER = 0  # the place of everyone of whom nothing is known

    def __init__(self) -> None:
        self.members: list[NodeId] = [b""]
        self.praise, self.complaints = Edges(), Edges()
        self.edits = 0
        self._places: dict[NodeId, int] = {}
        self._rated: dict[int, dict[int, None]] = {}  # each rater's providers, the latest last

    def place(self, member: NodeId) -> int:
        return self._places.get(member, self.STRANGER)

    def enter(self, member: NodeId) -> int:
        if member not in self._places:
            self._places[member] = len(self.members)
            self.members.append(member)
            self.praise.make_room(len(self.members))
            self.complaints.make_room(len(self.members))
            self.edits += 1
        return self._places[member]

    def record(self, rater: NodeId, provider: NodeId, good: bool | None) -> None:
        source, target = self.enter(rater), self.enter(provider)
        rated = self._rated.setdefault(source, {})
        self._forget(source, target)
        if good is not None and source != target:
            rated[target] = None
            (self.praise if good else self.complaints).add(source, target)
        if len(rated) > VOTES_PER_RATER:
            self._forget(source, next(iter(rated)))
        self.edits += 1

    def _forget(self, rater: int, provider: int) -> None:
        self._rated[rater].pop(provider, None)
        self.praise.discard(rater, provider)
        self.complaints.discard(rater, provider)

    def has_vote(self, rater: NodeId, provider: NodeId) -> bool:
        return self.place(provider) in self._rated.get(self.place(rater), ())


class VotesCursor(Model):
    log: Nonce  # new at each start of a supernode
    change: Count = 0
    rater: Digest | None = None  # the last one sent, while the votes from before that change are on their way


class Votes(Model):
    changes: Annotated[bytes, Field(max_length=MAX_CHANGES_PAGE * _CHANGE_BYTES)] = b""  # oldest first
    cursor: VotesCursor
    afresh: bool = False  # the asker's cursor is of no use here, so these begin with nothing
    more: bool = False

    def read(self) -> Iterator[Change]:
        for start in range(0, len(self.changes) - _CHANGE_BYTES + 1, _CHANGE_BYTES):
            change = self.changes[start : start + _CHANGE_BYTES]
            yield Change(change[:32], change[32:64], {0: False, 1: True}.get(change[64]))


def pack_changes(changes: list[Change]) -> bytes:
    return b"".join(
        rater + provider + bytes([2 if good is None else good]) for rater, provider, good in changes
    )


class AskVotes(Request[Votes], kind="standing.votes", needs="searcher"):
    """The votes on files that have changed since the cursor."""

    cursor: VotesCursor | None = None
