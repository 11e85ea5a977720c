"""Section 5 of Liu and Xiao: trusted agents behind onions, against a vote flooded to everyone near.

A transaction is one requester's estimate of one provider drawn at random, so no provider is chosen here.
The paper does not say how it times a response. Here it is the last answer's way out and back, and the
requester takes in one answer at a time.
"""

from collections.abc import Iterable, Iterator
from itertools import accumulate, pairwise
from random import Random
from statistics import fmean
from typing import NamedTuple

from pydantic import Field

from nodes.lab.base import Outcome, Parameters, Plot, Scenario
from nodes.lab.engines.topology import Topology
from overlay.errors import LocalError
from protocols.hirep.panel import Answer, Panel, by_best_rank

VOTING = "voting"
THRESHOLDS = {"hirep-4": 0.4, "hirep-6": 0.6, "hirep-8": 0.8}  # the paper's names for them
PRAISE, BLAME, SPREAD = 0.6, 0.0, 0.4  # a value lies within SPREAD above one of the two
LIST_TTL = 7
EARLY = 50  # transactions
WINDOW = 10  # transactions to a point of a curve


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
    ttl: int = Field(4, ge=1, description="Hops of a flooded vote.")
    transactions: int = Field(300, ge=1, description="Transactions of each requester.")
    requesters: int = Field(20, ge=1, description="Peers whose transactions are measured.")
    across_s: float = Field(0.1, ge=0, description="The delay from one side of the network to the other.")
    handling_s: float = Field(0.001, ge=0, description="The time that a requester spends on one answer.")


class _Transaction(NamedTuple):
    error: float  # squared
    messages: int  # every hop
    without_hops: int  # as if questions to agents, and all answers, went straight to their recipients
    response_s: float


class _Network:
    def __init__(self, given: HirepParameters, seed: int) -> None:
        self._given = given
        self._chance = chance = Random(f"hirep {seed}")
        everyone = range(given.peers)
        self._topology = Topology(given.peers, given.degree, given.across_s, chance)
        self._trustworthy = [chance.random() < 0.5 for _ in everyone]
        self._poor = set(chance.sample(everyone, round(given.poor * given.peers)))
        agents = chance.sample(everyone, max(1, round(given.agent_share * given.peers)))
        self._agents = {peer.to_bytes(8): peer for peer in agents}
        self._lists: dict[int, dict[bytes, float]] = {}
        self._onions: dict[int, list[int]] = {}
        self.requesters = chance.sample(everyone, min(given.requesters, given.peers))

    def _evaluation(self, evaluator: int, good: bool) -> float:
        praises = not good if evaluator in self._poor else good
        return (PRAISE if praises else BLAME) + SPREAD * self._chance.random()

    def _response_s(self, arrivals: Iterable[float]) -> float:
        done = 0.0
        for arrival in sorted(arrivals):
            done = max(done, arrival) + self._given.handling_s
        return done

    def by_voting(self, requester: int) -> Iterator[_Transaction]:
        """Votes go back along the way that the query came."""
        voters, copies = self._topology.flood(requester, self._given.ttl)
        response = self._response_s(2 * voter.delay_s for voter in voters)
        messages = copies + sum(voter.hops for voter in voters)
        for _ in range(self._given.transactions):
            good = self._chance.choice(self._trustworthy)
            estimate = fmean([self._evaluation(voter.peer, good) for voter in voters])
            yield _Transaction((estimate - good) ** 2, messages, copies + len(voters), response)

    def by_agents(self, requester: int, threshold: float) -> Iterator[_Transaction]:
        """Each agent gets a question, answers it and gets a report, all through onions."""
        given, panel = self._given, Panel(self._given.trusted, threshold)
        round_trips: dict[bytes, float] = {}
        for _ in range(given.transactions):
            short = len(panel.trusted) < min(given.refill_below, given.trusted)
            searching = self._refill(requester, panel) if short else 0
            provider = self._chance.randrange(given.peers)
            subject, good = provider.to_bytes(8), self._trustworthy[provider]
            values = {agent: self._evaluation(self._agents[agent], good) for agent in panel.trusted}
            panel.hear(subject, [Answer(*each) for each in values.items()])
            estimate = panel.estimate(subject)
            for agent, value in values.items():
                panel.grade(agent, value, good)
                if agent not in round_trips:
                    host = self._agents[agent]
                    round_trips[agent] = self._way_s(requester, host) + self._way_s(host, requester)
            yield _Transaction(
                ((0.5 if estimate is None else estimate) - good) ** 2,
                searching + 3 * len(values) * (given.relays + 1),
                searching + 3 * len(values),
                self._response_s(round_trips[agent] for agent in values),
            )

    def _way_s(self, sender: int, recipient: int) -> float:
        if recipient not in self._onions:
            self._onions[recipient] = self._chance.choices(range(self._given.peers), k=self._given.relays)
        way = pairwise([sender, *self._onions[recipient], recipient])
        return sum(self._topology.delay_s(*hop) for hop in way)

    def _refill(self, requester: int, panel: Panel) -> int:
        """Each token walks to a peer that has not yet answered. Returns the number of messages."""
        answered, messages = [requester], 0
        for _ in range(self._given.tokens):
            peer = requester
            for _ in range(LIST_TTL):
                peer = self._chance.choice(self._topology.neighbours[peer])
                messages += 1
                if peer not in answered:
                    answered.append(peer)
                    messages += 1
                    break
        for agent in by_best_rank(map(self._list_of, answered[1:]), panel.size, self._chance):
            panel.admit(agent)
        return messages

    def _list_of(self, peer: int) -> dict[bytes, float]:
        """Other peers have not tried their agents, so a requester learns by its own transactions alone."""
        if peer not in self._lists:
            agents = self._chance.sample(list(self._agents), min(self._given.trusted, len(self._agents)))
            self._lists[peer] = dict.fromkeys(agents, 1.0)
        return self._lists[peer]


def run(given: HirepParameters, policy: str, seed: int) -> Outcome:
    thresholds = {"hirep": given.threshold, **THRESHOLDS}
    if policy != VOTING and policy not in thresholds:
        names = ", ".join([VOTING, *thresholds])
        raise LocalError(f"the hirep scenario chooses no providers, so it cannot run {policy}; use {names}")
    network = _Network(given, seed)
    histories = [
        network.by_voting(each) if policy == VOTING else network.by_agents(each, thresholds[policy])
        for each in network.requesters
    ]
    rounds = list(zip(*map(list, histories), strict=True))  # each has one transaction of every requester
    error = [fmean(each.error for each in one) for one in rounds]
    messages = [fmean(each.messages for each in one) for one in rounds]
    without_hops = [fmean(each.without_hops for each in one) for one in rounds]
    response = [fmean(each.response_s for each in one) for one in rounds]
    ends = [*range(WINDOW, given.transactions, WINDOW), given.transactions]

    def plot(title: str, unit: str, values: list[float]) -> Plot:
        return Plot(title, "transaction", unit, {"mean": [(end, values[end - 1]) for end in ends]})

    recent_error = [fmean(error[max(0, end - WINDOW) : end]) for end in range(1, given.transactions + 1)]
    return Outcome(
        metrics={
            "error_early": fmean(error[:EARLY][-WINDOW:]),
            "error_late": recent_error[-1],
            "messages": fmean(messages),
            "messages_without_hops": fmean(without_hops),
            "response_s": fmean(response),
        },
        plots=[
            plot("Error of the estimate", "mean squared error", recent_error),
            plot("Messages", "so far", list(accumulate(messages))),
            plot("Response time", "seconds so far", list(accumulate(response))),
        ],
    )


SCENARIOS = [
    Scenario(
        name="hirep",
        about="Trusted agents behind onions against flooded voting, on a power-law graph (Liu and Xiao).",
        parameters=HirepParameters,
        policies=(VOTING, *THRESHOLDS),
        run=run,
        rows=[
            *({"poor": poor} for poor in (0.1, 0.3, 0.5, 0.7, 0.9)),
            *({"degree": degree} for degree in (2, 4)),
            *({"relays": relays} for relays in (2, 5)),
        ],
        reduced={"requesters": 5},
    )
]
