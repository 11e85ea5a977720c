"""One peer's acquaintances, and what it has heard of strangers. Everything in it is bounded."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from overlay.identity import NodeId
from protocols.sort import metrics
from protocols.sort.metrics import ETA_MAX, RH_MAX, SH_MAX, Claim

MAX_ACQUAINTANCES = 1000
MAX_STRANGERS = 4096
KNOWN_S = 30  # for which an answer serves
UNKNOWN_S = 2  # for which it serves that nobody knew


class Interaction(NamedTuple):
    satisfaction: float
    weight: float
    at: float
    ticket: bytes = b""
    inauthentic: bool = False
    examined: bool = False


class Graded(NamedTuple):
    """A recommendation, as it compared with the others."""

    satisfaction: float
    weight: float
    at: float


class Heard(NamedTuple):
    recommender: NodeId
    claim: Claim
    examined: bool = False  # it found a file bad by looking inside


class Reputation(NamedTuple):
    r: float = 0.0
    eta: int = 0


@dataclass(slots=True)
class Acquaintance:
    service: list[Interaction] = field(default_factory=list)
    advice: list[Graded] = field(default_factory=list)
    online: float = 0  # time for which it was seen to be so
    offline: float = 0
    # These follow from the histories.
    cb: float = 0
    ib: float = 0
    rcb: float = 0
    rib: float = 0
    rt: float = 0  # from its reputation too
    known_bad: bool = False


@dataclass
class Circle:
    literal: bool = False  # eqs. 3 and 14 as printed
    acquaintances: dict[NodeId, Acquaintance] = field(default_factory=dict)
    reputations: dict[NodeId, Reputation] = field(default_factory=dict)
    heard: dict[NodeId, Sequence[Heard]] = field(default_factory=dict)  # in the latest query about each
    bandwidths: dict[NodeId, float] = field(default_factory=dict)  # as last promised

    def reputation(self, peer: NodeId) -> float:
        return self.reputations[peer].r if peer in self.reputations else 0.0

    def is_known_bad(self, peer: NodeId) -> bool:
        return peer in self.acquaintances and self.acquaintances[peer].known_bad

    def rank(self, peer: NodeId, with_reputation: bool = True) -> tuple[float, int, float, float, float]:
        """Service trust, then the tie-breaks of section 3.5."""
        known = self.acquaintances.get(peer) or _STRANGER
        r = self.reputation(peer) if with_reputation else 0.0
        st = metrics.trust(known.cb, known.ib, len(known.service), SH_MAX, r)
        return st, len(known.service), known.cb - known.ib / 2, known.cb, self.bandwidths.get(peer, 0.0)

    def recommendation_trust(self, peer: NodeId) -> float:
        known = self.acquaintances.get(peer)
        return known.rt if known else self.reputation(peer)

    def stranger_trust(self) -> float:
        """The rt that a flooded query gives to a stranger's answer (section 4.1)."""
        rt = [known.rt for known in self.acquaintances.values()]
        return metrics.clamp(metrics.lowest_heeded(rt)) if rt else metrics.FIRST_STRANGER_RT

    def recommenders(self) -> list[NodeId]:
        """Whom to ask, in order. The known-bad count in the threshold, and are not asked."""
        everyone = self.acquaintances
        order = metrics.whom_to_ask({peer: known.rt for peer, known in everyone.items()})
        return [peer for peer in order if not everyone[peer].known_bad]

    def claim(self, subject: NodeId) -> Claim | None:
        """Our fair recommendation; we have none of a stranger."""
        if (known := self.acquaintances.get(subject)) is None:
            return None
        r, eta = self.reputations.get(subject, _UNHEARD_OF)
        return Claim(r, known.cb, known.ib, len(known.service), eta)

    def interact(self, provider: NodeId, interaction: Interaction) -> None:
        """A revised verdict takes the place of the first, if that is still remembered."""
        known = self.acquaintances.pop(provider, None) or Acquaintance()
        self.acquaintances[provider] = known  # so the one least recently used comes first
        tickets = [each.ticket for each in known.service]
        if interaction.ticket and interaction.ticket in tickets:
            place = tickets.index(interaction.ticket)
            known.service[place] = interaction._replace(at=known.service[place].at)
        else:
            known.service = metrics.appended(known.service, interaction, SH_MAX)
        self.derive(provider)
        if len(self.acquaintances) > MAX_ACQUAINTANCES:
            del self.acquaintances[min(self.acquaintances, key=self.is_known_bad)]

    def hear(self, subject: NodeId, answers: Sequence[Heard], now: float, stranger_rt: float = 0.0) -> None:
        """Work out a reputation, and grade those who recommended. With no answers it stays as it was."""
        self.heard.pop(subject, None)
        self.heard[subject] = answers
        if answers:
            known = self.acquaintances
            weighed = [
                (known[recommender].rt if recommender in known else stranger_rt, claim)
                for recommender, claim, _ in answers
            ]
            estimate = metrics.reputation(weighed)
            self.reputations[subject] = Reputation(estimate.r, min(estimate.eta, ETA_MAX))
            if subject in known:
                self._renew_rt(subject, known[subject])
            for each in answers:
                if recommender := known.get(each.recommender):
                    graded = Graded(*metrics.rate(each.claim, estimate), now)
                    recommender.advice = metrics.appended(recommender.advice, graded, RH_MAX)
                    recommender.rcb, recommender.rib = metrics.beliefs(recommender.advice, self.literal)
                    self._renew_rt(each.recommender, recommender)
        if len(self.heard) > MAX_STRANGERS:
            del self.heard[oldest := next(iter(self.heard))]
            if oldest not in self.acquaintances:
                self.reputations.pop(oldest, None)

    def pardon(self, provider: NodeId) -> None:
        if known := self.acquaintances.get(provider):
            known.service = [each._replace(inauthentic=False) for each in known.service]
            self.derive(provider)

    def expire(self, before: float) -> list[NodeId]:
        """Forget what is older, and return those whose history changed. One with none is a stranger again."""
        changed = []
        for peer, known in list(self.acquaintances.items()):
            times = [each.at for each in known.service] + [each.at for each in known.advice]
            if any(at < before for at in times):
                known.service = [each for each in known.service if each.at >= before]
                known.advice = [each for each in known.advice if each.at >= before]
                self.derive(peer)
                changed.append(peer)
                if not known.service:
                    del self.acquaintances[peer]
        return changed

    def derive(self, peer: NodeId) -> None:
        """After a change to an acquaintance's histories or reputation."""
        known = self.acquaintances[peer]
        known.cb, known.ib = metrics.beliefs(known.service, self.literal)
        known.rcb, known.rib = metrics.beliefs(known.advice, self.literal)
        known.known_bad = any(each.inauthentic for each in known.service)
        self._renew_rt(peer, known)

    def _renew_rt(self, peer: NodeId, known: Acquaintance) -> None:
        r = self.reputations.get(peer, _UNHEARD_OF).r
        known.rt = metrics.trust(known.rcb, known.rib, len(known.advice), RH_MAX, r)


_STRANGER = Acquaintance()
_UNHEARD_OF = Reputation()


class Inquiry:
    """Algorithm 1, for several subjects at once. It asks each recommender at most once, and so it ends."""

    def __init__(
        self, subjects: Iterable[NodeId], recommenders: Sequence[NodeId], enough: int = ETA_MAX
    ) -> None:
        self.answers: dict[NodeId, list[Heard]] = {subject: [] for subject in subjects}
        self._recommenders = recommenders
        self._asked = 0
        self._enough = enough

    @property
    def open(self) -> list[NodeId]:
        return [subject for subject, answers in self.answers.items() if len(answers) < self._enough]

    def next_wave(self) -> Sequence[NodeId]:
        """As many as could all answer without any subject getting more than enough."""
        needed = self._enough - min(map(len, self.answers.values()), default=self._enough)
        wave = self._recommenders[self._asked : self._asked + needed]
        self._asked += len(wave)
        return wave

    def take(self, recommender: NodeId, said: Mapping[NodeId, Heard]) -> None:
        """Only about what was asked, and never about itself."""
        for subject, heard in said.items():
            if subject != recommender and subject in self.answers:
                self.take_one(subject, heard)

    def take_one(self, subject: NodeId, heard: Heard) -> None:
        if len(self.answers[subject]) < self._enough:
            self.answers[subject].append(heard)
