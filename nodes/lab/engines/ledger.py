"""A supernode's ledger in memory. It settles by `judge` and `Deal`, as the one on disk does.

A standing is for use before the next settlement: its public score is worked out only when it is read.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import filterfalse
from typing import Any

from overlay.identity import NodeId
from protocols.blend import credence, public_score
from protocols.rep import Deal, Grounds, Rep, excess, judge
from protocols.standing import MAX_VOTES, Standing, Vote

Listener = Callable[[NodeId, NodeId, bool], None]  # told the rater, the provider and whether it was good

_NEWCOMER = Rep()
_set = object.__setattr__


class _LazyStanding(Standing):
    """Not validated, since the ledger wrote it. Most policies never read `public`, which costs the most."""

    __slots__ = ("_ledger",)

    @classmethod
    def of(cls, ledger: "Ledger", subject: NodeId, votes: tuple[Vote, ...] | None) -> "_LazyStanding":
        standing = object.__new__(cls)
        fields = {"subject": subject, "rep": ledger.rep(subject), "votes": votes, "online": True}
        _set(standing, "__dict__", fields)
        _set(standing, "_ledger", ledger)
        return standing

    def __getattr__(self, name: str) -> Any:
        if name != "public":
            raise AttributeError(f"a standing has no {name!r}")
        return public_score(self.rep, self._ledger.votes(self.subject))


class Ledger:
    def __init__(self, *listeners: Listener) -> None:
        self._listeners = list(listeners)
        self._balances: dict[tuple[NodeId, NodeId], int] = {}  # bytes that a rater called good, less bad
        self._complaints: dict[tuple[NodeId, NodeId, int], Deal] = {}  # by rater, provider and content
        self._reps: dict[NodeId, Rep] = {}
        self._standings: dict[NodeId, Standing] = {}
        # A rater can cast four different votes. Providers refer to them by place, so that a change in
        # its credence is written four times at most.
        self._votes: list[Vote] = []
        self._places: defaultdict[NodeId, dict[tuple[bool, bool], int]] = defaultdict(dict)
        self._ballots: defaultdict[NodeId, dict[NodeId, int]] = defaultdict(dict)  # the latest comes last

    def listen(self, listener: Listener) -> None:
        self._listeners.append(listener)

    def rep(self, member: NodeId) -> Rep:
        return self._reps.get(member, _NEWCOMER)

    def votes(self, provider: NodeId) -> tuple[Vote, ...]:
        ballot = self._ballots.get(provider)
        return tuple(map(self._votes.__getitem__, reversed(ballot.values()))) if ballot else ()

    def unrated(self, providers: Iterable[NodeId]) -> Iterator[NodeId]:
        return filterfalse(self._ballots.__contains__, providers)

    def standing(self, member: NodeId, votes: bool = False) -> Standing:
        if votes:
            return _LazyStanding.of(self, member, self.votes(member))
        if member not in self._standings:
            self._standings[member] = _LazyStanding.of(self, member, None)
        return self._standings[member]

    def settle(
        self,
        rater: NodeId,
        provider: NodeId,
        good: bool,
        size: int,
        grounds: Grounds = "check",
        content: int | None = None,
    ) -> None:
        """A whole file from one provider. An empty one, or one from oneself, counts for nothing.

        Where the `content` is named, a complaint takes the place of the rater's last about it.
        """
        if rater == provider or not size:
            return
        complaint = None if good or content is None else (rater, provider, content)
        if complaint and (earlier := self._complaints.get(complaint)):
            self._count(rater, provider, earlier, -1)
            self._count(rater, provider, replace(earlier, void=True), +1)
        judgement = judge(self.rep(provider), self.rep(rater), good, grounds)
        deal = Deal(size, size, "good" if good else "bad", grounds, judgement)
        self._count(rater, provider, deal, +1)
        if complaint:
            self._complaints[complaint] = deal
        self._cast(rater, provider, good, grounds != "hashes")
        for listener in self._listeners:
            listener(rater, provider, good)

    def _count(self, rater: NodeId, provider: NodeId, deal: Deal, times: int) -> None:
        self._add(provider, deal.for_provider(), times)
        self._add(rater, deal.for_downloader(), times)
        before = self._balances.get((rater, provider), 0)
        after = before + times * (deal.at_stake if deal.outcome == "good" else -deal.at_stake)
        self._balances[rater, provider] = after
        if min(before, after) < 0:
            self._add(provider, excess(before, after), +1)

    def _add(self, member: NodeId, term: Rep, times: int) -> None:
        self._reps[member] = self.rep(member).plus(term, times)
        self._standings.pop(member, None)

    def _cast(self, rater: NodeId, provider: NodeId, good: bool, examined: bool) -> None:
        places, believed = self._places[rater], credence(self._reps[rater])
        if (good, examined) not in places:
            places[good, examined] = len(self._votes)
            self._votes.append(Vote(rater, float(good), examined, believed))
        for (was_good, was_examined), place in places.items():
            self._votes[place] = Vote(rater, float(was_good), was_examined, believed)
        ballot = self._ballots[provider]
        ballot.pop(rater, None)
        ballot[rater] = places[good, examined]
        if len(ballot) > MAX_VOTES:
            del ballot[next(iter(ballot))]
