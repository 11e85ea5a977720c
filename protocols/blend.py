"""`blend`: believe each adviser as far as its advice has matched my own downloads.

The ledger is one more adviser. It speaks for a member until that member has a record with me. A SORT
recommender or a hiREP agent votes too, with a record of its own that owes nothing to the ledger.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from overlay.codec import Fraction, Model
from overlay.identity import NodeId
from protocols.rep import Rep
from protocols.standing import Standing, Vote

SHORTLIST = 16  # drawn at random: drawing the best by the ledger would hand the list to colluders
MARGIN = 0.01  # scores this close are equal, which spreads the load
PRIOR = 2  # downloads' worth of belief before there is any record
SHARPNESS = 4  # a voter trusted half as much counts a sixteenth as much
BAD_FILE_WEIGHT = 4  # a bad file teaches this much more than a good one
SHUN_DOWNLOADS = 30  # times the number of bad files from that provider
NEW_CREDENCE = 0.75

RECOMMENDER, AGENT = b"r", b"a"  # before an id, these name an adviser who is not the ledger's


def credence(rep: Rep) -> float:
    """How often a member's verdicts matched the record, starting from three in four."""
    return (rep.agreed + 4 * NEW_CREDENCE) / (rep.judged + 4)


def weights(trusts: Iterable[float]) -> list[float]:
    """Of one source's votes, newest first. An old vote fades as trusted voters speak after it."""
    result, newer = [], 0.0
    for trust in trusts:
        strength = trust**SHARPNESS
        result.append(strength / (1 + newer))
        newer += strength
    return result


def _score(prior: float, streak: int, weighed: Iterable[tuple[Vote, float]]) -> float:
    praise, total = prior + streak, 1.0 + streak
    for vote, weight in weighed:
        praise += weight * vote.value
        total += weight
    return praise / total


def public_score(provider: Rep, votes: Sequence[Vote]) -> float:
    return _score(credence(provider), 0, zip(votes, weights(vote.credence for vote in votes), strict=True))


def knew_better(vote: Vote, good: bool, examined: bool) -> bool:
    """The voter looked inside and found a file bad, and my `good` rests on hashes alone."""
    return good and not examined and vote.examined and not vote.good


class Advice(Model):
    """What I was told about a provider before a download; kept, to learn again from a revised verdict."""

    provider: NodeId
    public: Fraction
    votes: tuple[Vote, ...]


@dataclass(slots=True)
class Track:
    """An adviser's record with me."""

    right: float = 0
    tried: float = 0

    def trust(self, prior: float) -> float:
        return (self.right + PRIOR * prior) / (self.tried + PRIOR)


@dataclass(slots=True)
class Dealings:
    """A provider's record with me."""

    good: int = 0
    bad: int = 0
    streak: int = 0  # good files since the last bad one
    shunned_until: int = 0  # on my count of downloads


@dataclass
class Experience:
    me: NodeId
    downloads: int = 0
    ledger: Track = field(default_factory=Track)
    advisers: dict[bytes, Track] = field(default_factory=dict)
    dealings: dict[NodeId, Dealings] = field(default_factory=dict)

    @property
    def faith(self) -> float:
        return self.ledger.trust(1.0)

    def trust(self, adviser: bytes, prior: float) -> float:
        return track.trust(prior) if (track := self.advisers.get(adviser)) else prior

    def advice(self, standing: Standing, others: Iterable[Sequence[Vote]] = ()) -> Advice:
        votes = self._from_the_ledger(standing)
        public = standing.public if standing.votes is None else public_score(standing.rep, votes)
        return Advice(
            provider=standing.subject, public=public, votes=(*votes, *(v for each in others for v in each))
        )

    def _from_the_ledger(self, standing: Standing) -> list[Vote]:
        return [vote for vote in standing.votes or () if vote.rater != self.me]

    def weigh(self, votes: Sequence[Vote], faith: float = 1.0) -> list[tuple[Vote, float]]:
        trusts = (self.trust(vote.rater, faith * vote.credence) for vote in votes)
        return list(zip(votes, weights(trusts), strict=True))

    def weigh_the_ledger(self, standing: Standing) -> list[tuple[Vote, float]]:
        return self.weigh(self._from_the_ledger(standing), self.faith)

    def score(self, standing: Standing, others: Iterable[Sequence[Vote]] = ()) -> float:
        """From 0 to 1. Where the ledger's votes were not fetched, its public score stands in for them."""
        dealings = self.dealings.get(standing.subject)
        if standing.votes is None:
            prior = self.faith * standing.public
        else:
            prior = self.trust(standing.subject, self.faith * credence(standing.rep))
        weighed = self.weigh_the_ledger(standing)
        for votes in others:
            weighed += self.weigh(votes)
        return _score(prior, dealings.streak if dealings else 0, weighed)

    def shunned_for(self, provider: NodeId) -> int:
        """How many more downloads will pass this provider over."""
        dealings = self.dealings.get(provider)
        return max(0, dealings.shunned_until - self.downloads) if dealings else 0

    def pardon(self, provider: NodeId) -> None:
        if provider in self.dealings:
            self.dealings[provider].shunned_until = 0

    def learn(self, advice: Advice, good: bool, examined: bool) -> None:
        self.downloads += 1
        self._grade(advice, good, examined, +1)
        dealings = self.dealings.setdefault(advice.provider, Dealings())
        if good:
            dealings.good += 1
            dealings.streak += 1
        else:
            dealings.bad += 1
            dealings.streak = 0
            dealings.shunned_until = self.downloads + SHUN_DOWNLOADS * dealings.bad

    def unlearn(self, advice: Advice, good: bool, examined: bool) -> None:
        """Take back an earlier `learn`, because its verdict is being revised."""
        self.downloads -= 1
        self._grade(advice, good, examined, -1)
        dealings = self.dealings[advice.provider]
        if good:
            dealings.good -= 1
            dealings.streak = max(0, dealings.streak - 1)
        else:
            dealings.bad -= 1
            shorter = dealings.shunned_until - SHUN_DOWNLOADS
            dealings.shunned_until = shorter if dealings.bad else 0
            dealings.streak = dealings.streak if dealings.bad else dealings.good

    def _grade(self, advice: Advice, good: bool, examined: bool, sign: int) -> None:
        weight = sign * (1 if good else BAD_FILE_WEIGHT)
        for vote in advice.votes:
            if knew_better(vote, good, examined):
                continue
            track = self.advisers.setdefault(vote.rater, Track())
            track.tried += weight
            track.right += weight * (vote.good == good)
        self.ledger.tried += weight
        self.ledger.right += weight * (advice.public if good else 1 - advice.public)
