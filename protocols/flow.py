"""`flow`: trust starts at those who served me well, and spreads along their praise.

So a ring's praise of itself is worth nothing until someone whom I reach praises the ring. Every count here
is of votes, which are a rater's latest verdict on a provider. docs/trust.md goes through the steps.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from overlay.identity import NodeId
from protocols.votes import VOTES_PER_RATER, Numbers, VoteGraph

N = TypeVar("N", float, Numbers)  # for one member, or for all

MARGIN = 0.001  # scores this close are equal, which spreads the load
STRANGERS_ODDS = 3  # for a score of 0.75


@dataclass(frozen=True)
class Constants:
    """The lab sets one to 0 at a time, to show what its step adds."""

    hops: int = 3
    spread: float = 10  # what a member passes on, of its reach, divided among its votes
    complaint: float = 2 / 3  # how far each complaint about a member narrows what reaches it
    # A member's credit, and the doubt that stands against it.
    newcomer: float = 0.4
    activity: float = 0.2  # for each praise given or received, up to MOST_ACTIVITY
    reach: float = 5
    agreement: float = 7  # at most; the reach of those whom it praised
    doubt: float = 4
    complaining: float = 3  # for each complaint that it made
    misleading: float = 20  # for each of my cheaters that it praised
    # A provider's odds.
    blame: float = 200
    taint: float = 60
    support: float = 2.5  # at most, for the praise of members with a voice
    # Besides the ledger.
    inviter: float = 1  # its reach, until my own good providers take over
    agents: float = 0.2  # their voice, where the ledger is silent altogether


SHIPPED = Constants()
MOST_ACTIVITY = 4
OWN_SUPPORT = 0.5  # of my own good verdict: about the voice of a member whom I trust fully
FREE_COMPLAINTS = 1  # that do not lower a member's own score
TAINT_PRIOR = 4  # unknown praisers added to each provider's, so that one who misled me is no crowd
AGENTS_FADE = 0.1  # the voices on a provider that halve the agents'
BLAME_AGAINST_SUPPORT, SUPPORT_PRIOR = 2.5, 0.1


class Standpoint(NamedTuple):
    """What a peer knows for itself."""

    me: NodeId
    last_files: Mapping[NodeId, bool]  # whether each provider's was good; the others are my cheaters
    inviter: NodeId | None = None


class Hearsay(NamedTuple):
    """On one provider, and not in the ledger."""

    acquaintances: Iterable[tuple[NodeId, bool]] = ()
    agents: float | None = None  # their estimate, from 0 to 1


def _silence(votes_given: Numbers, my_providers: int) -> float:
    """The share of verdicts that the ledger seems to lack, if my good providers download as much as I do.

    Only they are counted, so a ring cannot feign silence without serving me well.
    """
    if not len(votes_given):
        return 0.0
    return max(0.0, 1 - float(votes_given.mean()) / min(my_providers, VOTES_PER_RATER))


class View:
    """The network as one peer sees it at one moment."""

    def __init__(self, graph: VoteGraph, standpoint: Standpoint, constants: Constants = SHIPPED) -> None:
        self.graph, self._c = graph, constants
        self._place_myself(standpoint)
        self._clean = 1 / (1 + constants.complaint * graph.complaints.received(self._count))
        self._spread_reach()
        self._weigh_members()
        self._weigh_providers()

    def _place_myself(self, standpoint: Standpoint) -> None:
        graph, (me, last_files, inviter) = self.graph, standpoint
        self._me, invited_by = graph.enter(me), graph.enter(inviter or me)
        good = [graph.enter(each) for each, was_good in last_files.items() if was_good]
        bad = [graph.enter(each) for each, was_good in last_files.items() if not was_good]
        self._count = len(graph.members)
        self._seeds, self._cheaters = np.zeros(self._count), np.zeros(self._count)
        self._seeds[invited_by] = self._c.inviter / (1 + len(good))
        self._seeds[good], self._cheaters[bad] = 1, 1
        self._served_me = np.zeros(self._count)
        self._served_me[good] = 1
        self._is_open = 1 - self._cheaters
        self._is_open[self._me] = 0
        self._votes_given = graph.praise.given(self._count) + graph.complaints.given(self._count)
        self.silence = _silence(self._votes_given[good], len(last_files))

    def _spread_reach(self) -> None:
        praise = self.graph.praise
        self._share = self._c.spread / np.maximum(1, self._votes_given)
        self._by_hop = [self._seeds * self._is_open]
        for _ in range(self._c.hops):
            arriving = self._clean * praise.from_raters(self._by_hop[-1] * self._share)
            self._by_hop.append(np.minimum(1, self._seeds + arriving) * self._is_open)
        self.reach = self._by_hop[-1]

    def _weigh_members(self) -> None:
        c, praise, made = self._c, self.graph.praise, self.graph.complaints.given(self._count)
        activity = np.minimum(MOST_ACTIVITY, praise.given(self._count) + praise.received(self._count))
        agreement = np.minimum(c.agreement, praise.from_providers(self.reach))
        self._credit = self._clean * (c.newcomer + c.activity * activity) + c.reach * self.reach + agreement
        self.misled = praise.from_providers(self._cheaters) if self._cheaters.any() else self._cheaters
        doubt = c.doubt + c.misleading * self.misled
        self._doubt = doubt + c.complaining * np.maximum(0, made - self._confirmed() - FREE_COMPLAINTS)
        self.trust = self._credit / (self._credit + doubt + c.complaining * made)
        self.voice = np.square(np.square(self.trust))  # one trusted half as much counts a sixteenth as much
        self.voice[self._me] = 0

    def _confirmed(self) -> Numbers:
        """How many of each member's complaints I share, or others do whom the praisers do not outnumber.

        None for a member who is complained of itself, since liars confirm one another.
        """
        complaints, praise = (
            each.received(self._count) for each in (self.graph.complaints, self.graph.praise)
        )
        is_confirmed = (complaints >= np.maximum(2, praise)) | (self._cheaters > 0)
        confirmed = self.graph.complaints.from_providers(is_confirmed.astype(np.float64))
        return np.where(complaints == 0, confirmed, 0.0)

    def _weigh_providers(self) -> None:
        praise = self.graph.praise
        self._support = praise.from_raters(self.voice) + OWN_SUPPORT * self._served_me
        self._blame = self.graph.complaints.from_raters(self.voice) + self._cheaters
        tainting = praise.from_raters(self.misled / (self.misled + 1)) if self.misled.any() else self.misled
        self.taint = tainting / (praise.received(self._count) + TAINT_PRIOR)
        self._scores = self._score(self._credit, self._doubt, self._support, self._blame, self.taint)

    def _standing(self, credit: N, doubt: N) -> N:
        """As a multiple of a stranger's."""
        return credit / (credit + doubt) * (1 + self._c.doubt / self._c.newcomer)

    def _score(self, credit: N, doubt: N, support: N, blame: N, taint: N) -> N:
        """One complaint puts a provider behind those with none. Support keeps it ahead of a stranger."""
        c = self._c
        unblemished = self._standing(credit, doubt) / (1 + c.blame * blame + c.taint * taint)
        supported = support / (support + BLAME_AGAINST_SUPPORT * blame + SUPPORT_PRIOR)
        odds = STRANGERS_ODDS * (unblemished + c.support * supported)
        return odds / (1 + odds)

    def score(self, provider: NodeId, hearsay: Hearsay | None = None) -> float:
        place = self.place(provider)
        return self._with(place, hearsay) if hearsay else float(self._scores[place])

    def _with(self, place: int, hearsay: Hearsay) -> float:
        """An acquaintance's word counts as its vote would have. Agents speak where the ledger is silent."""
        c, arriving = self._c, 0.0
        support, blame = self._support.item(place), self._blame.item(place)
        for acquaintance, good in hearsay.acquaintances:
            speaker = self.place(acquaintance)
            if good:
                support += self.voice[speaker]
                arriving += self.reach[speaker]
            else:
                blame += self.voice[speaker]
        credit = self._credit.item(place)
        if arriving:
            credit += c.reach * min(arriving, self._is_open[place] - self.reach[place])
        if hearsay.agents is not None:
            voice = c.agents * self.silence**3 * AGENTS_FADE / (AGENTS_FADE + support + blame)
            lean = 2 * hearsay.agents - 1
            support += voice * max(0, lean)
            blame += voice * max(0, -lean)
        return float(self._score(credit, self._doubt.item(place), support, blame, self.taint.item(place)))

    def place(self, member: NodeId) -> int:
        """One that has entered the graph since is still a stranger here."""
        place = self.graph.place(member)
        return place if place < self._count else VoteGraph.STRANGER

    def standing(self, member: NodeId) -> float:
        """How far its word is believed, as a multiple of a stranger's. A cheater's is not."""
        place = self.place(member)
        return float(self._standing(self._credit[place], self._doubt[place]) * (1 - self._cheaters[place]))

    def chain(self, member: NodeId) -> list[NodeId]:
        """By which the most trust reaches it: from a seed, each praising the next. Empty if none does."""
        chain = [self.place(member)]
        if not self.reach[chain[0]]:
            return []
        while not self._seeds[chain[0]]:
            hop = next(hop for hop, reach in enumerate(self._by_hop) if reach[chain[0]])
            passed_on = self._by_hop[hop - 1] * self._share
            chain.insert(0, max(self.graph.praise.raters_of(chain[0]), key=passed_on.__getitem__))
        return [self.graph.members[place] for place in chain]

    def complainers(self, provider: NodeId) -> list[tuple[NodeId, float]]:
        """Others than me, each with the factor by which it alone would divide the odds. The loudest first."""
        raters = (each for each in self.graph.complaints.raters_of(self.place(provider)) if each != self._me)
        weighed = [(self.graph.members[each], float(1 + self._c.blame * self.voice[each])) for each in raters]
        return sorted(weighed, key=lambda each: -each[1])


class Views:
    """The ledger's votes, and the latest view of them. Simulated peers share one."""

    def __init__(self, constants: Constants = SHIPPED) -> None:
        self.graph, self.constants = VoteGraph(), constants
        self._latest: tuple[object, View] | None = None

    def view(self, as_of: object, standpoint: Callable[[], Standpoint]) -> View:
        """`as_of` differs whenever the standpoint does."""
        if self._latest is None or self._latest[0] != (as_of, self.graph, self.graph.edits):
            view = View(self.graph, standpoint(), self.constants)
            self._latest = (as_of, self.graph, self.graph.edits), view
        return self._latest[1]
