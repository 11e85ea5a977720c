"""One request after another, each by the steps of a real download: search, ticket, choice, verdict."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import filterfalse
from random import Random
from typing import NamedTuple

from nodes.lab.engines.market.parameters import MEGABYTE, Market
from nodes.lab.engines.market.peers import Files, Peer, Ring, populate
from nodes.lab.engines.market.roles import Roles
from nodes.lab.engines.market.sources import Acquaintances, Agents
from nodes.lab.engines.policies import advice_of, inputs_of, policy_class, set_up
from overlay.errors import LocalError
from overlay.identity import NodeId
from protocols.contribution import explore, service_chance
from protocols.flow import Views
from protocols.selection import Source
from protocols.sort import metrics
from protocols.standing import Standing


class Download(NamedTuple):
    downloader: Peer
    provider: Peer
    size: int
    good: bool


def _sources(market: Market, policy: str) -> frozenset[Source]:
    used = frozenset(policy_class(policy).sources)
    if market.sources is not None:
        if used == {"agents"} and "agents" not in market.sources:
            raise LocalError(
                f"{policy} asks only agents, so it would choose by chance; add agents to sources"
            )
        return used & frozenset(market.sources)
    return frozenset(["votes"]) if "votes" in used else used


class Network:
    def __init__(self, market: Market, policy: str, seed: int) -> None:
        self.market, self.now = market, 0
        make, self.ledger = set_up(policy, self._truth, market.measure, market.constants)
        self.chance = chance = Random(seed)
        self.peers = populate(market, make, chance)
        self.members = {peer.id: peer for peer in self.peers}
        self.files = Files(market, self.peers, chance)
        self.allowance = round(market.allowance_mb * MEGABYTE)
        self.declined = 0  # requests for which every provider on offer was avoided
        self.roles = Roles(market, self.peers) if market.earned_roles else None
        if self.roles:
            self.ledger.listen(self.roles.record)
        self._sources = _sources(market, policy)
        inputs = inputs_of(policy)
        self._keeps_histories = inputs.circle and (
            policy not in ("blend", "flow") or "acquaintances" in self._sources
        )
        self._keeps_experience = inputs.experience or "agents" in self._sources
        self._standing: Callable[[NodeId], Standing] = self.ledger.standing
        if "votes" in policy_class(policy).sources and "votes" not in self._sources:
            self._standing = Standing.unknown
            for peer in self.peers:
                peer.knowledge.ledger = Views(market.constants) if peer.knowledge.ledger else None
        elif inputs.votes:
            self._standing = partial(self.ledger.standing, votes=True)
        self._reads_votes = inputs.votes
        self._ring = Ring(market, self.peers, self.ledger, self.files.sizes, chance)
        self._present: list[Peer] = []
        self._join(late=False)
        if not self._present:
            raise LocalError("every peer is in a late group; raise peers, or the other groups' shares")
        self._renewals: defaultdict[int, list[Peer]] = defaultdict(list)
        for peer in self.peers:
            if peer.group.identity_life:
                self._renewals[chance.randint(1, peer.group.identity_life)].append(peer)
        self._acquaintances = Acquaintances(self.members, chance)
        self._agents = Agents(self.peers, market.agents, chance)

    def _is_patient(self, peer: Peer) -> bool:
        return peer.group.ring != "none" and self.now <= self.market.patience * self.market.requests

    def _truth(self, downloader: NodeId, provider: NodeId) -> float:
        if (peer := self.members.get(provider)) is None:
            return 0.5
        if self._is_patient(peer):
            return 1.0
        if peer.group.discriminates:
            return float(not peer.uploader.sends_a_bad_file(downloader, self.now, self.chance))
        return 1 - peer.group.bad

    def _lose_patience(self) -> None:
        for peer in self._ring.members:
            peer.rater = replace(peer.rater, condemns=peer.group.ring == "condemns")

    def _join(self, late: bool) -> None:
        for peer in self.peers:
            if peer.group.late == late:
                peer.findable = self.market.found * (1 if peer.group.uploads_once else peer.group.offers)
                self._present.append(peer)

    def _renew(self, peer: Peer) -> None:
        """It keeps its files and its experience, and its ring knows it."""
        old = peer.id
        del self.members[old]
        peer.id = peer.knowledge.experience.me = self.chance.randbytes(32)
        self.members[peer.id] = peer
        if self.roles:
            self.roles.renew(old, peer)
        if isinstance(peer.rater.ring, set):
            peer.rater.ring.add(peer.id)
        self._renewals[self.now + peer.group.identity_life].append(peer)

    def step(self) -> Download | None:
        if self.now == self.market.requests // 2:
            self._join(late=True)
        if self.now == int(self.market.patience * self.market.requests):
            self._lose_patience()
        self.now += 1
        for peer in self._renewals.pop(self.now, ()):
            self._renew(peer)
        self._ring.fake()
        download = self._request(self.chance.choice(self._present))
        if self.roles:
            self.roles.review_if_due(self.now)
        return download

    def _request(self, peer: Peer) -> Download | None:
        chance, draw, standing = self.chance, self.chance.random, self.ledger.standing
        if (file := self.files.wanted_by(peer, chance)) is None:
            return None
        peer.asked += 1
        if draw() >= service_chance(self.market.service, self.ledger.rep(peer.id).size, self.allowance):
            return None
        peer.served += 1
        found = [owner.id for owner in self.files.owners[file] if draw() < owner.findable and owner.may_share]
        decoys = self._ring.decoys()
        found = list(dict.fromkeys(found + decoys))
        offers = list(filterfalse(peer.policy.avoids, found))
        if not offers:
            self.declined += bool(found)
            return None
        if self.market.explores:
            unrated = list(map(standing, self.ledger.unrated(offers)))  # it would pass over the others
            if newcomer := explore(unrated, self.allowance, chance):
                offers = [newcomer.subject]
        asked = self.ask_around(peer, peer.policy.shortlist(offers, chance))
        chosen = peer.policy.select(asked, chance, None)
        if not chosen:
            self.declined += 1
            return None
        provider = self.members[chosen[0]]
        good = self._is_patient(provider) or not provider.uploader.sends_a_bad_file(peer.id, self.now, chance)
        is_decoy = provider.id in decoys
        good = good and not is_decoy
        self.finish(peer, provider, file, good, is_decoy)
        return Download(peer, provider, self.files.sizes[file], good)

    def _keeps_private(self, peer: Peer) -> bool:
        """Cheats gain by being heard, so they always tell the ledger."""
        return bool(self.market.private) and peer.group.honest and self.chance.random() < self.market.private

    def ask_around(self, peer: Peer, subjects: Sequence[NodeId]) -> Sequence[Standing]:
        if "acquaintances" in self._sources:
            self._acquaintances.ask(peer, subjects, self.now)
        if "agents" in self._sources:
            self._agents.ask(peer, subjects)
        return list(map(self._standing, subjects))

    def finish(self, peer: Peer, provider: Peer, file: int, good: bool, is_decoy: bool = False) -> None:
        """The peer learns the truth, and tells others what it likes. Only a good file is shared onward."""
        size, knowledge = self.files.sizes[file], peer.knowledge
        told = peer.rater.reports(provider.id, good, self.chance)
        if self._keeps_experience:
            advice = advice_of(knowledge, self._standing(provider.id), self._reads_votes)
            if self.market.learns:
                knowledge.experience.learn(advice, good, examined=True)
            if "agents" in self._sources:
                self._agents.report(peer, provider.id, told)
                knowledge.grade_agents(advice, good, examined=True)
        if self._keeps_histories:
            weight = metrics.weight(size, len(self.files.owners[file]), len(self.files.owners[0]))
            self._acquaintances.record(peer, provider.id, good, weight, self.now)
        if not self._keeps_private(peer):
            content = file if self.market.as_shipped and not is_decoy else None
            self.ledger.settle(peer.id, provider.id, told, size, content=content)
            if not told:
                self._ring.bury(provider)
        peer.policy.learn(provider.id, good)
        peer.downloads += 1
        provider.load += size
        provider.findable = self.market.found * provider.group.offers
        if good:
            peer.got_good += size
            self.files.give(peer, file)
        else:
            peer.got_bad += size
