"""A testbed's plan in the lab: the same requests and attackers, with calls in place of daemons.

Whatever a plan asks for that is not modelled here is refused by name.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from random import Random

from nodes.base.settings import Settings
from nodes.lab.engines.market.parameters import Group, Market
from nodes.lab.engines.market.peers import Peer
from nodes.lab.engines.market.roles import Roles
from nodes.lab.engines.market.sources import Agents
from nodes.lab.engines.policies import policy_class, set_up
from nodes.lab.engines.recommendations import Recommendations
from nodes.testbed.attackers import Liar, Offender
from nodes.testbed.misbehaviour import Misbehaviour, overrides
from nodes.testbed.plan import FOUNDER, Plan
from nodes.testbed.schedule import File, Request, Served, schedule
from overlay.errors import LocalError
from overlay.identity import NodeId
from protocols.blend import Experience
from protocols.contribution import explore, service_chance
from protocols.hirep.panel import Answer, Panel
from protocols.rules import Rules
from protocols.selection import Knowledge, Policy
from protocols.sort import metrics
from protocols.sort.circle import Circle, Interaction
from protocols.sort.metrics import Claim

_OF_A_GROUP = ("agent", "private_verdicts", "sort_literal", "agent_threshold", "log_level")
_OF_ALL = (*_OF_A_GROUP, "policy", "measure")
_RULES = ("service", "allowance", "roles")


def unmodelled(plan: Plan) -> Iterator[str]:
    yield from (f"settings.{name}" for name in plan.settings if name not in _OF_ALL)
    yield from (f"network.{name}" for name in plan.network if name not in _RULES)
    if plan.network.get("roles") == "paper":
        yield 'network.roles = "paper"'
    for kind, group in plan.nodes.items():
        if group.count:
            yield from (f"nodes.{kind}.settings.{name}" for name in group.settings if name not in _OF_A_GROUP)
            for word, attacker in Misbehaviour(group.misbehave).attackers.items():
                if attacker.activity or overrides(attacker, "relays") or overrides(attacker, "lists_agent"):
                    yield f"the misbehaviour {word}"


class _PlannedAgents(Agents):
    def __init__(self, hosts: Sequence[Peer], cheats: Mapping[str, Misbehaviour], chance: Random) -> None:
        super().__init__(hosts, len(hosts), chance)
        self._cheats = cheats

    def _answer(self, agent: bytes, subject: NodeId, value: float) -> Answer:
        return Answer(agent, self._cheats[self._hosts[agent].kind].decide("answers", value, subject=subject))


class _Network:
    def __init__(self, plan: Plan, policy: str, seed: int, replica: int) -> None:
        self._chance, self._now = Random(f"{seed} {replica}"), 0.0
        self._rules = Rules().changed(plan.network)
        self._sources = policy_class(policy).sources
        self._make, self._ledger = set_up(policy, None, plan.settings.get("measure", "size"))
        self._ring: set[NodeId] = set()
        self._settings: dict[str, Settings] = {}
        self._cheats: dict[str, Misbehaviour] = {}
        self._peers: dict[str, Peer] = {}
        for name, group in plan.members.items():
            self._settings[name] = Settings.model_construct(**(plan.settings | group.settings))
            self._cheats[name] = Misbehaviour(group.misbehave, name, self._ring)
            self._cheats[name].seed = seed
            me = self._new_id(name)
            honest = Offender("naive", b"", share=0), Liar(0)  # it cheats through its `Misbehaviour` instead
            self._peers[name] = Peer(me, name, Group(share=1), self._new_policy(name, me), *honest)
        self._roles = Roles(Market(admins=1), list(self._peers.values()))
        self._ledger.listen(self._roles.record)
        hosts = [peer for name, peer in self._peers.items() if self._settings[name].agent]
        self._agents = _PlannedAgents(hosts, self._cheats, self._chance)
        self._recommendations = Recommendations(
            {peer.id: partial(self._recommends, name) for name, peer in self._peers.items()}
        )

    def _new_id(self, name: str) -> NodeId:
        me = self._chance.randbytes(32)
        if self._cheats[name].in_ring:
            self._ring.add(me)
        return me

    def _new_policy(self, name: str, me: NodeId) -> Policy:
        settings, inviter = self._settings[name], None if name == FOUNDER else self._peers[FOUNDER].id
        circle, panel = Circle(literal=settings.sort_literal), Panel(threshold=settings.agent_threshold)
        return self._make(Knowledge(Experience(me), circle, panel, inviter=inviter))

    def _recommends(self, name: str, asker: NodeId, subject: NodeId, fair: Claim) -> Claim:
        claim: Claim = self._cheats[name].decide("recommends", fair, asker=asker, subject=subject)
        return claim

    def advance(self, now: float) -> None:
        self._now = now
        for name, cheat in self._cheats.items():
            if cheat.words:
                cheat.time, cheat.standing = now, self._ledger.standing(self._peers[name].id, votes=True)
                if cheat.decide("renews", False):
                    self._renew(self._peers[name], cheat)

    def _renew(self, peer: Peer, cheat: Misbehaviour) -> None:
        """It keeps its files, and forgets all else."""
        former, peer.id = peer.id, self._new_id(peer.kind)
        peer.policy = self._new_policy(peer.kind, peer.id)
        cheat.born, cheat.standing = self._now, self._ledger.standing(peer.id, votes=True)
        self._roles.renew(former, peer)
        self._recommendations.rename(former, peer.id, peer.knowledge.circle)

    def serve(self, request: Request) -> Served:
        peer, rules, bad = self._peers[request.asker], self._rules, 0
        owners = [self._peers[name] for name in request.file.owners]
        untried = {owner.id: owner for owner in owners if owner.may_share}
        luck = self._chance.random()  # a supernode draws once for a peer and a file
        while chosen := self._choose(peer, [each for each in untried if untried[each].may_share]):
            if luck >= service_chance(rules.service, self._ledger.rep(peer.id).size, rules.allowance):
                break
            provider = untried.pop(chosen)
            cheat = self._cheats[provider.kind]
            if cheat.decide("accepts", True, asker=peer.id):
                good = not cheat.decide("corrupts", False, asker=peer.id)
                self._judge(peer, provider.id, request.file, good)
                if good:
                    return Served(request, bad, arrived=True)
                bad += 1
        return Served(request, bad, arrived=False)

    def _choose(self, peer: Peer, providers: list[NodeId]) -> NodeId | None:
        policy, chance, standing = peer.policy, self._chance, self._ledger.standing
        offers = [each for each in providers if not policy.avoids(each)]
        if self._rules.service == "fair":
            newcomer = explore(list(map(standing, offers)), self._rules.allowance, chance)
            offers = [newcomer.subject] if newcomer else offers
        shortlist = policy.shortlist(offers, chance)
        if "acquaintances" in self._sources:
            online = {each.id for each in self._peers.values()}
            self._recommendations.ask(peer.id, peer.knowledge.circle, shortlist, online, self._now)
        if "agents" in self._sources:
            self._agents.ask(peer, shortlist)
        asked = [standing(each, votes="votes" in self._sources) for each in shortlist]
        return next(iter(policy.select(asked, chance, None)), None)

    def _judge(self, peer: Peer, provider: NodeId, file: File, good: bool) -> None:
        """By hashes alone, as a daemon with no check command does."""
        knowledge = peer.knowledge
        advice = knowledge.advice(self._ledger.standing(provider, votes="votes" in self._sources))
        knowledge.experience.learn(advice, good, examined=False)
        knowledge.grade_agents(advice, good, examined=False)
        peer.policy.learn(provider, good)
        satisfaction = metrics.satisfaction(1, 1, 1, 0, authentic=good)
        weight = metrics.weight(file.size, len(file.owners), len(file.owners))
        interaction = Interaction(satisfaction, weight, self._now, b"", not good, False)
        self._recommendations.interact(peer.id, knowledge.circle, provider, interaction)
        if (told := self._cheats[peer.kind].decide("reports", good, subject=provider)) is None:
            return
        self._agents.report(peer, provider, told)
        if not self._settings[peer.kind].private_verdicts:
            self._ledger.settle(peer.id, provider, told, file.size, "hashes", content=file.rank)
            if self._rules.roles == "earned":
                self._roles.review()


def run_planned(plan: Plan, policy: str, seed: int, replica: int = 0) -> list[Served]:
    """Replicas differ in what no seed fixes on real processes: the nodes' keys, and how they break ties."""
    if policy == "oracle":
        raise LocalError("oracle cannot know what a plan's attackers will do; choose another policy")
    network, served = _Network(plan, policy, seed, replica), []
    for request in schedule(plan, seed).requests:
        network.advance(request.time)
        served.append(network.serve(request))
    return served
