"""SORT's acquaintances and hiREP's agents in a simulated network. Everyone is online, and answers at once."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from random import Random

from nodes.lab.engines.market.peers import Peer
from nodes.testbed.attackers import UNFAIRLY_HIGH, UNFAIRLY_LOW
from overlay.identity import NodeId
from protocols.hirep.panel import Answer
from protocols.hirep.tally import BURST_S, FULL_AGE_S, Voice, agrees, trust_value
from protocols.sort import metrics
from protocols.sort.circle import Heard, Inquiry, Interaction

MAX_VOICES = 32  # on one subject, the first to speak
REFILL_AT = 3  # agents


@dataclass
class Acquaintances:
    _members: Mapping[NodeId, Peer]
    _chance: Random

    def ask(self, peer: Peer, subjects: Sequence[NodeId], now: int) -> None:
        circle = peer.knowledge.circle
        inquiry = Inquiry(subjects, circle.recommenders())
        while wave := inquiry.next_wave():
            for recommender in filter(None, map(self._members.get, wave)):
                known = recommender.knowledge.circle.acquaintances
                said = {each: self._recommendation(recommender, each) for each in subjects if each in known}
                if said:
                    inquiry.take(recommender.id, said)
        for subject, answers in inquiry.answers.items():
            if answers or subject in circle.heard:
                circle.hear(subject, answers, now)

    def _recommendation(self, recommender: Peer, subject: NodeId) -> Heard:
        """It lies to an acquaintance as it would to the ledger."""
        fair = recommender.knowledge.circle.claim(subject)
        assert fair is not None
        good = fair.cb > 0.5
        told = recommender.rater.reports(subject, good, self._chance)
        unfair = UNFAIRLY_HIGH if told else UNFAIRLY_LOW
        return Heard(recommender.id, fair if told == good else unfair, examined=True)

    def record(self, peer: Peer, provider: NodeId, good: bool, weight: float, now: int) -> None:
        satisfaction = metrics.satisfaction(1, 1, 1, 0, authentic=good)
        peer.knowledge.circle.interact(provider, Interaction(satisfaction, weight, now, b"", not good, True))


class Agents:
    """Each is run by a member, who lies as an agent as often as it does as a rater."""

    def __init__(self, peers: Sequence[Peer], count: int, chance: Random) -> None:
        self._chance = chance
        self._hosts = {chance.randbytes(32): each for each in chance.sample(peers, min(count, len(peers)))}
        self._voices: defaultdict[tuple[bytes, NodeId], dict[NodeId, Voice]] = defaultdict(dict)
        self._answers: defaultdict[NodeId, dict[bytes, Answer]] = defaultdict(dict)
        self._records: dict[tuple[bytes, NodeId], Voice] = {}

    def ask(self, peer: Peer, subjects: Sequence[NodeId]) -> None:
        panel = peer.knowledge.panel
        if len(panel.trusted) <= REFILL_AT:
            for agent in self._chance.sample(list(self._hosts), len(self._hosts)):
                panel.admit(agent)
        panel.heard.clear()
        for subject in subjects:
            if answers := self._answers.get(subject):
                panel.hear(subject, [answers[agent] for agent in panel.trusted if agent in answers])

    def report(self, peer: Peer, subject: NodeId, good: bool) -> None:
        """All pseudonyms are a day old or more, and no two appeared together."""
        for agent in peer.knowledge.panel.trusted:
            voices = self._voices[agent, subject]
            if peer.id not in voices and len(voices) >= MAX_VOICES:
                continue
            born = -FULL_AGE_S - 2 * BURST_S * len(self._records)
            voice = self._records.get((agent, peer.id), Voice(good, born))._replace(good=good)
            if peer.id not in voices and (agreed := agrees(voice, list(voices.values()), 0)) is not None:
                voice = voice._replace(agreed=voice.agreed + agreed, judged=voice.judged + 1)
            self._records[agent, peer.id] = voices[peer.id] = voice
            value = trust_value(list(voices.values()), 0) or 0.0
            self._answers[subject][agent] = self._answer(agent, subject, value)

    def _answer(self, agent: bytes, subject: NodeId, value: float) -> Answer:
        told = self._hosts[agent].rater.reports(subject, value > 0.5, self._chance)
        return Answer(agent, value if told == (value > 0.5) else 1 - value, True)
