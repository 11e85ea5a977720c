"""One run of the SORT experiments: peers choose, download over time, and learn when a transfer ends.

An attack is an inauthentic file that arrives whole. A transfer whose provider goes offline teaches nothing,
as in a daemon.
"""

from dataclasses import dataclass, field
from functools import partial
from heapq import heappop, heappush
from random import Random
from typing import NamedTuple

from nodes.lab.engines.ledger import Ledger
from nodes.lab.engines.policies import Inputs, Maker, advice_of, inputs_of, policy_class, set_up
from nodes.lab.engines.recommendations import Recommendations
from nodes.lab.engines.sort_workload import Search, SortParameters, Workload
from nodes.testbed.attackers import SHARES, UNFAIRLY_HIGH, Offender
from overlay.errors import LocalError
from overlay.identity import NodeId
from protocols.blend import Advice, Experience
from protocols.selection import POLICIES, Blind, Knowledge, Policy
from protocols.sort import metrics
from protocols.sort.circle import Circle, Interaction
from protocols.sort.metrics import Claim

NO_TRUST, FLOOD = "no-trust", "sort-flood"

_TRUTH = Claim(r=0, cb=0, ib=0, sh=0, eta=0)  # an attacker hands this back when it does not lie
_SUPERNODE = b""  # as one who asks an attacker's opinion


class NoTrust(Blind):
    """The paper's base case: whoever promises the most bandwidth."""

    def tie_break(self, provider: NodeId) -> tuple[float, ...]:
        return (self.knowledge.circle.bandwidths[provider],)


@dataclass(slots=True)
class Peer:
    id: NodeId
    policy: Policy
    attacker: Offender | None = None
    uploads: int = 0
    good_bytes: int = 0  # downloaded
    bad_bytes: int = 0
    offline_since: float = -1  # the latest cycle at which it was
    fresh_until: dict[NodeId, float] = field(default_factory=dict)  # of what it has heard about each


class _Transfer(NamedTuple):
    ends: float
    serial: int
    began: float
    requester: int
    provider: int
    provider_id: NodeId
    file: int
    agreed: float
    bad: bool
    advice: Advice | None


@dataclass
class Counts:
    offered: int = 0  # searches that found a provider with a free slot
    declined: int = 0
    attacks: int = 0


class Network:
    def __init__(self, given: SortParameters, policy: str, seed: int) -> None:
        self.workload = Workload(given, seed)
        self.counts = Counts()
        self._given = given
        self._chance = Random(f"sort choices {seed}")
        self._names = Random(f"sort names {seed}")
        self._floods = policy == FLOOD
        self._is_shipped = policy in POLICIES
        make, self._ledger, self._inputs = self._policy("sort" if self._floods else policy)
        self._promised: dict[NodeId, float] = {}  # by those who answered the latest search
        self.peers = []
        for _ in range(given.peers):
            me = self._names.randbytes(32)
            circle = Circle(given.literal, bandwidths=self._promised)
            self.peers.append(Peer(me, make(Knowledge(Experience(me), circle))))
        self._places = {peer.id: place for place, peer in enumerate(self.peers)}
        self._rings: list[set[NodeId]] = []
        self._make_attackers()
        liars = {peer.id: partial(self._recommends, peer.attacker) for peer in self.peers if peer.attacker}
        self.recommendations = Recommendations(liars)
        self._transfers: list[_Transfer] = []
        self._session: set[int] | None = None
        self._online: set[NodeId] = set()
        self._now = 0.0
        self._era = 0

    def _policy(self, name: str) -> tuple[Maker, Ledger, Inputs]:
        if name == NO_TRUST:
            return NoTrust, Ledger(), Inputs()
        if set(policy_class(name).sources) == {"agents"}:
            cause = f"the sort scenario has no agents, so {name} would choose by chance"
            raise LocalError(f"{cause}; run it in another, such as `kith sim liars`")
        return *set_up(name, self._chance_of_a_good_file), inputs_of(name)

    def _make_attackers(self) -> None:
        """All teams have one secret, and so the same victims and the same bad periods."""
        given, common = self._given, self._names.randbytes(16)
        for count, place in enumerate(self.workload.attackers):
            peer = self.peers[place]
            if given.collaborate:
                if count % given.team == 0:
                    self._rings.append(set())
                self._rings[-1].add(peer.id)
                peer.attacker = Offender(given.manner, common, self._rings[-1])
            else:
                peer.attacker = Offender(given.manner, self._names.randbytes(16))

    def _recommends(self, attacker: Offender, asker: NodeId, subject: NodeId, fair: Claim) -> Claim:
        return attacker.recommends(asker, subject, fair, self._now, self._chance)

    def _chance_of_a_good_file(self, downloader: NodeId, provider: NodeId) -> float:
        attacker = self.peers[self._places[provider]].attacker
        if attacker is None or downloader in attacker.ring:
            return 1.0
        if attacker.manner == "hypocritical":
            return 1 - SHARES["hypocritical"]
        return float(not attacker.sends_a_bad_file(downloader, self._now, self._chance))

    def common_victims(self) -> set[NodeId]:
        """The good peers whom all discriminatory teams attack."""
        attacker = next((peer.attacker for peer in self.peers if peer.attacker), None)
        if attacker is None or attacker.manner != "discriminatory" or not self._given.collaborate:
            return set()
        good = (peer.id for peer in self.peers if peer.attacker is None)
        return {each for each in good if attacker.sends_a_bad_file(each, self._now, self._chance)}

    def serve(self, search: Search) -> None:
        self._advance(search.cycle)
        given, workload, me = self._given, self.workload, self.peers[search.requester]
        self._promised.clear()
        for place in search.found:
            if (peer := self.peers[place]).uploads < given.slots:
                self._promised[peer.id] = workload.bytes_per_cycle[place] / (peer.uploads + 1)
        if not self._promised:
            return
        self.counts.offered += 1
        policy = me.policy
        shortlist = policy.shortlist([n for n in self._promised if not policy.avoids(n)], self._chance)
        if self._inputs.recommendations:
            self._ask_around(me, list(shortlist))
        standings = {each: self._ledger.standing(each, self._inputs.votes) for each in shortlist}
        if self._is_shipped and len(standings) == 1:  # it is taken whatever its score, which may be dear
            chosen = list(standings)
        else:
            chosen = policy.select(list(standings.values()), self._chance, None)
        if chosen:
            advice = None
            if self._inputs.experience:
                advice = advice_of(policy.knowledge, standings[chosen[0]], self._inputs.votes)
            self._begin(search, chosen[0], advice)
        else:
            self.counts.declined += 1

    def _ask_around(self, me: Peer, subjects: list[NodeId]) -> None:
        circle = me.policy.knowledge.circle
        for subject in [each for each, until in me.fresh_until.items() if until <= self._now]:
            del me.fresh_until[subject]
            circle.heard.pop(subject, None)
        if subjects := [each for each in subjects if each not in me.fresh_until]:
            ask = self.recommendations.flood if self._floods else self.recommendations.ask
            ask(me.id, circle, subjects, self._online, self._now)
            for subject in subjects:
                me.fresh_until[subject] = self._now + self._given.cycles_cached(bool(circle.heard[subject]))

    def _begin(self, search: Search, provider_id: NodeId, advice: Advice | None) -> None:
        now, requester, file, _ = search
        place = self._places[provider_id]
        provider = self.peers[place]
        agreed = min(self._promised[provider_id], self.workload.bytes_per_cycle[requester])
        attacker = provider.attacker
        bad = attacker is not None and attacker.sends_a_bad_file(self.peers[requester].id, now, self._chance)
        provider.uploads += 1
        ends, serial = now + self.workload.sizes[file] / agreed, self.counts.offered
        transfer = _Transfer(ends, serial, now, requester, place, provider_id, file, agreed, bad, advice)
        heappush(self._transfers, transfer)

    def _advance(self, now: float) -> None:
        while self._transfers and self._transfers[0].ends <= now:
            self._now = self._transfers[0].ends
            self._end(heappop(self._transfers))
        self._now = now
        era = int(now // self._given.pseudonym_cycles) if self._given.pseudospoof else 0
        if era != self._era:
            for place in self.workload.attackers:
                self._rename(place)
        if era != self._era or self._session is not self.workload.online:
            self._era, self._session = era, self.workload.online
            self._online = {self.peers[place].id for place in self._session}
            for peer in self.peers:
                if peer.id not in self._online:
                    peer.offline_since = now

    def _rename(self, place: int) -> None:
        peer = self.peers[place]
        old, peer.id = peer.id, self._names.randbytes(32)
        self._places[peer.id] = self._places.pop(old)
        peer.policy.knowledge.experience.me = peer.id
        self.recommendations.rename(old, peer.id, peer.policy.knowledge.circle)
        for ring in self._rings:
            if old in ring:
                ring.add(peer.id)

    def _end(self, transfer: _Transfer) -> None:
        workload = self.workload
        me, provider = self.peers[transfer.requester], self.peers[transfer.provider]
        finished, size = provider.offline_since <= transfer.began, workload.sizes[transfer.file]
        bad, knowledge = finished and transfer.bad, me.policy.knowledge
        if self._inputs.circle and (finished or self._given.punish_cuts):
            measured = workload.bytes_per_cycle[transfer.provider] / provider.uploads
            online = workload.availability[transfer.provider]
            felt = metrics.satisfaction(measured, transfer.agreed, online, 1 - online, finished and not bad)
            weight = metrics.weight(size, len(workload.owners[transfer.file]), workload.most_owners)
            interaction = Interaction(felt, weight, self._now, inauthentic=bad, examined=finished)
            self.recommendations.interact(me.id, knowledge.circle, transfer.provider_id, interaction)
        provider.uploads -= 1
        if not finished:
            return
        if bad:
            self.counts.attacks += 1
            me.bad_bytes += size
        else:
            me.good_bytes += size
        me.policy.learn(transfer.provider_id, not bad)
        if transfer.advice:
            knowledge.experience.learn(transfer.advice, not bad, True)
        if self._inputs.ledger:
            verdict = self._verdict(me, transfer.provider_id, not bad)
            self._ledger.settle(me.id, transfer.provider_id, verdict, size)

    def _verdict(self, rater: Peer, provider: NodeId, good: bool) -> bool:
        """An attacker lies to the ledger as it would in a recommendation to an outsider."""
        if rater.attacker is None:
            return good
        said = self._recommends(rater.attacker, _SUPERNODE, provider, _TRUTH)
        return good if said is _TRUTH else said is UNFAIRLY_HIGH
