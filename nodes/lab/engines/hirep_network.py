"""The network of Liu and Xiao's experiments, in which every message is sent over a `Wire` that counts it.

Everyone is online, and onions are built before the count begins. The paper does not say how it times a
response. Here it is the last answer's way out and back, and the requester takes in one answer at a time.
"""

from collections import Counter, deque
from collections.abc import Iterable, Iterator
from random import Random
from statistics import fmean
from typing import Literal, NamedTuple

from pydantic import Field

from nodes.lab.base import Parameters
from nodes.lab.engines.topology import Topology, Wire
from protocols.hirep.panel import Answer, Panel, by_best_rank

PRAISE, BLAME, SPREAD = 0.6, 0.0, 0.4  # a value lies within SPREAD above one of the two
LIST_TTL = 7

AgentList = dict[bytes, float]  # each agent's weight


class HirepParameters(Parameters):
    poor: float = Field(0.1, ge=0, le=1, description="The share of peers whose evaluations are reversed.")
    degree: float = Field(3, ge=2, le=50, description="The mean number of neighbours.")
    relays: int = Field(7, ge=0, le=100, description="Relays in an onion.")
    peers: int = Field(2000, ge=3, description="Peers in the network.")
    agent_share: float = Field(0.9, gt=0, le=1, description="The share of peers fast enough to be agents.")
    trusted: int = Field(60, ge=1, description="Agents on a peer's list.")
    refill_below: int = Field(50, ge=1, description="With fewer agents than this, a peer looks for more.")
    threshold: float = Field(0.6, ge=0, le=1, description="The least expertise, for the policy `hirep`.")
    tokens: int = Field(10, ge=1, description="Lists collected in one search for agents.")
    experience: int = Field(10, ge=0, description="The most transactions behind another peer's list.")
    ranked: bool = Field(True, description="Listed agents are taken by their best rank, and not by chance.")
    forgers: float = Field(0, ge=0, le=1, description="The share of peers whose lists are forged.")
    forgery: Literal["reversed", "same", "different"] = Field(
        "different", description="Poor agents put above good ones; or only poor ones, the same or different."
    )
    ttl: int = Field(4, ge=1, description="Hops of a flooded vote.")
    transactions: int = Field(300, ge=1, description="Transactions of each requester.")
    requesters: int = Field(20, ge=1, description="Peers whose transactions are measured.")
    across_s: float = Field(0.1, ge=0, description="The delay from one side of the network to the other.")
    handling_s: float = Field(0.001, ge=0, description="The time that a requester spends on one answer.")


class Transaction(NamedTuple):
    error: float  # squared
    poor_share: float  # of those who answered
    messages: int  # every hop
    without_hops: int  # as if each had gone straight to the peer that reads it
    response_s: float


class Network:
    def __init__(self, given: HirepParameters, seed: int) -> None:
        self._given = given
        self._chance = chance = Random(f"hirep {seed}")
        everyone = range(given.peers)
        self._topology = Topology(given.peers, given.degree, given.across_s, chance)
        self._trustworthy = [chance.random() < 0.5 for _ in everyone]
        self._poor = set(chance.sample(everyone, round(given.poor * given.peers)))
        hosts = chance.sample(everyone, max(1, round(given.agent_share * given.peers)))
        self._hosts = {peer.to_bytes(8): peer for peer in hosts}  # by agent
        self._poor_agents = [agent for agent, host in self._hosts.items() if host in self._poor]
        self.requesters = chance.sample(everyone, min(given.requesters, given.peers))
        self._forgers = set(chance.sample(everyone, round(given.forgers * given.peers)))
        self._onions = [self._onion(peer) for peer in everyone]
        self._lists: dict[int, AgentList] = {}

    def _onion(self, owner: int) -> tuple[int, ...]:
        """The way to its owner. Only a network with too few peers repeats a relay."""
        peers, relays = self._given.peers, self._given.relays
        draw = self._chance.sample if relays < peers else self._chance.choices
        return (*((owner + step) % peers for step in draw(range(1, peers), k=relays)), owner)

    def _evaluation(self, evaluator: int, good: bool) -> float:
        praises = not good if evaluator in self._poor else good
        return (PRAISE if praises else BLAME) + SPREAD * self._chance.random()

    def _poor_share(self, evaluators: Iterable[int]) -> float:
        return fmean([each in self._poor for each in evaluators] or [0])

    def _response_s(self, arrivals: Iterable[float]) -> float:
        done = 0.0
        for arrival in sorted(arrivals):
            done = max(done, arrival) + self._given.handling_s
        return done

    def by_voting(self, requester: int) -> Iterator[Transaction]:
        """Votes go back along the way that the query came. Every flood from one peer takes the same ways."""
        wire = Wire(self._topology)
        reached = wire.flood(requester, self._given.ttl)
        response = self._response_s(each.delay_s + wire.send(each.peer, each.way_back) for each in reached)
        voters = [each.peer for each in reached]
        poor_share = self._poor_share(voters)
        for _ in range(self._given.transactions):
            good = self._chance.choice(self._trustworthy)
            estimate = fmean([self._evaluation(voter, good) for voter in voters])
            yield Transaction((estimate - good) ** 2, poor_share, wire.hops, wire.messages, response)

    def by_agents(self, requester: int, threshold: float) -> Iterator[Transaction]:
        given, panel = self._given, Panel(self._given.trusted, threshold)
        for _ in range(given.transactions):
            wire = Wire(self._topology)
            if len(panel.trusted) < min(given.refill_below, given.trusted):
                self._refill(panel, self._seek(wire, requester, threshold))
            provider = self._chance.randrange(given.peers)
            subject, good = provider.to_bytes(8), self._trustworthy[provider]
            values, arrivals = {}, []
            for agent in panel.trusted:
                host = self._hosts[agent]
                asked_s = wire.send(requester, self._onions[host])
                values[agent] = self._evaluation(host, good)
                arrivals.append(asked_s + wire.send(host, self._onions[requester]))
            panel.hear(subject, [Answer(*each) for each in values.items()])
            estimate = panel.estimate(subject)
            for agent, value in values.items():
                panel.grade(agent, value, good)
            for agent in panel.trusted:  # the report
                wire.send(requester, self._onions[self._hosts[agent]])
            yield Transaction(
                ((0.5 if estimate is None else estimate) - good) ** 2,
                self._poor_share(map(self._hosts.__getitem__, values)),
                wire.hops,
                wire.messages,
                self._response_s(arrivals),
            )

    def _seek(self, wire: Wire, requester: int, threshold: float) -> list[AgentList]:
        """Section 3.4.1. A peer spends one token on its list, and divides the rest among its neighbours."""
        lists, answered = [], {requester}
        pending: deque[tuple[int, tuple[int, ...], int]] = deque([(requester, (), self._given.tokens)])
        while pending:
            peer, way_back, tokens = pending.popleft()
            if peer not in answered:
                answered.add(peer)
                wire.send(peer, way_back)
                lists.append(self._list_of(peer, threshold))
                tokens -= 1
            if len(way_back) < LIST_TTL:
                neighbours = self._topology.neighbours[peer]
                onward = [each for each in neighbours if each not in way_back[:1]] or neighbours
                for neighbour, share in Counter(self._chance.choices(onward, k=tokens)).items():
                    wire.send(peer, (neighbour,))
                    pending.append((neighbour, (peer, *way_back), share))
        return lists

    def _refill(self, panel: Panel, lists: list[AgentList]) -> None:
        agents = by_best_rank(lists, panel.size, self._chance)
        if not self._given.ranked:
            self._chance.shuffle(agents)
        for agent in agents:
            panel.admit(agent)

    def _list_of(self, peer: int, threshold: float) -> AgentList:
        if peer not in self._lists:
            self._lists[peer] = self._forged() if peer in self._forgers else self._tried(threshold)
        return self._lists[peer]

    def _some(self, agents: list[bytes]) -> list[bytes]:
        return self._chance.sample(agents, min(self._given.trusted, len(agents)))

    def _tried(self, threshold: float) -> AgentList:
        """Agents drawn by chance, as they stand after their peer's own transactions."""
        panel = Panel(self._given.trusted, threshold)
        for agent in self._some(list(self._hosts)):
            panel.admit(agent)
        for _ in range(self._chance.randint(0, self._given.experience)):
            good = self._chance.choice(self._trustworthy)
            for agent in list(panel.trusted):
                panel.grade(agent, self._evaluation(self._hosts[agent], good), good)
        return panel.trusted

    def _forged(self) -> AgentList:
        """Section 4.2.1. Forgers know which agents are poor."""
        if self._given.forgery == "reversed":
            return {agent: float(self._hosts[agent] in self._poor) for agent in self._some(list(self._hosts))}
        same = self._given.forgery == "same"
        agents = self._poor_agents[: self._given.trusted] if same else self._some(self._poor_agents)
        return {agent: 1 - place / len(agents) for place, agent in enumerate(agents)}
