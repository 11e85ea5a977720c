"""`blend`: believe each adviser as far as its advice has matched my own downloads.

The ledger is one more adviser. It speaks for a member until that member has a record with me. A SORT
recommender or a hiREP agent votes too, with a record of its own that owes nothing to the ledger.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from overlay.codec import Fraction, Model
from overlay.identity import NodeId
from protocols.rep import ONE_FILE, Rep
from protocols.standing import Standing, Vote

SHORTLIST = 16  # drawn at random: drawing the best by the ledger would hand the list to colluders
MARGIN = 0.005  # scores this close are equal, which spreads the load
PRIOR = 4  # downloads' worth of belief in an adviser before it has any record
LEDGER_PRIOR = 2  # and in the ledger
BAD_FILE_WEIGHT = 4  # a bad file teaches this much more than a good one
SHUN_DOWNLOADS = 30  # times the number of bad files from that provider
NEW_CREDENCE = 0.75
AGENT_CREDENCE = 0.6  # lower, since agents all hear much the same reports, and so err together
GOOD_COMPANY = 8  # the weight for a provider, were all who praise it known to have been right
BAD_COMPANY = 20  # and against it, were they all known to have misled me
COMPANY_PRIOR = 4  # unknown voters added to each list, so that one voter is no company
LOST_FAITH = 0.4  # under this, the list of votes may have been flooded

RECOMMENDER, AGENT = b"r", b"a"  # before an id, these name an adviser who is not the ledger's


def credence(rep: Rep) -> float:
    """How often a member's verdicts matched the record, starting from three in four."""
    return (rep.agreed + 4 * NEW_CREDENCE) / (rep.judged + 4)


@dataclass(slots=True)
class Track:
    """An adviser's record with me."""

    right: float = 0
    tried: float = 0

    def trust(self, prior: float, strength: float = PRIOR) -> float:
        return (self.right + strength * prior) / (self.tried + strength)


class Poll(NamedTuple):
    """What one source's votes come to."""

    praise: float
    weight: float
    good_company: float  # further weight for the provider, from the records of those who praise it
    bad_company: float  # and against it


def poll(
    votes: Iterable[Vote],
    me: NodeId | None,
    advisers: Mapping[bytes, Track],
    faith: float = 1.0,
    weighed: list[tuple[Vote, float]] | None = None,
) -> Poll:
    """Newest first: an old vote fades as trusted voters speak after it. `weighed` collects each one's weight.

    It is one loop, because a simulation runs it for millions of votes.
    """
    praise = total = vouched = tainted = 0.0
    fading, voters = 1.0, COMPANY_PRIOR
    for vote in votes:
        if (rater := vote[0]) == me:
            continue
        trust = faith * vote[3]
        if rater in advisers:
            track = advisers[rater]
            trust = track.trust(trust)
            if vote[1] > 0.5:
                balance = 2 * track.trust(0.5) - 1
                if balance > 0:
                    vouched += balance
                else:
                    tainted -= balance
        strength = trust * trust * trust * trust  # one trusted half as much counts a sixteenth as much
        weight = strength / fading
        fading += strength
        praise += weight * vote[1]
        total += weight
        voters += 1
        if weighed is not None:
            weighed.append((vote, weight))
    return Poll(praise, total, GOOD_COMPANY * vouched / voters, BAD_COMPANY * tainted / voters)


def public_score(provider: Rep, votes: Sequence[Vote]) -> float:
    praise, weight, _, _ = poll(votes, None, {})
    return (credence(provider) + praise) / (1 + weight)


def knew_better(vote: Vote, good: bool, examined: bool) -> bool:
    """The voter looked inside and found a file bad, and my `good` rests on hashes alone."""
    return good and not examined and vote.examined and not vote.good


class Advice(Model):
    """What I was told about a provider before a download; kept, to learn again from a revised verdict."""

    provider: NodeId
    public: Fraction
    votes: tuple[Vote, ...]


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
    edits: int = field(
        default=0, compare=False
    )  # so that what was worked out from it can tell it is out of date

    @property
    def faith(self) -> float:
        return self.ledger.trust(1.0, LEDGER_PRIOR)

    def trust(self, adviser: bytes, prior: float) -> float:
        return track.trust(prior) if (track := self.advisers.get(adviser)) else prior

    def advice(self, standing: Standing, others: Iterable[Sequence[Vote]] = ()) -> Advice:
        votes = [vote for vote in standing.votes or () if vote.rater != self.me]
        public = standing.public if standing.votes is None else public_score(standing.rep, votes)
        return Advice(
            provider=standing.subject, public=public, votes=(*votes, *(v for each in others for v in each))
        )

    def weigh_the_ledger(self, standing: Standing) -> list[tuple[Vote, float]]:
        weighed: list[tuple[Vote, float]] = []
        poll(standing.votes or (), self.me, self.advisers, self.faith, weighed)
        return weighed

    def company(self, standing: Standing) -> tuple[float, float]:
        """The weights for and against a provider that come from my record with those who praise it."""
        return poll(standing.votes or (), self.me, self.advisers)[2:]

    def complaints(self, standing: Standing) -> float:
        """The weight against a provider of all its bad verdicts. Newer votes cannot push these out."""
        doubt = LOST_FAITH - self.faith
        return doubt * standing.rep.number.uploaded_bad / ONE_FILE if doubt > 0 else 0.0

    def score(self, standing: Standing, others: Iterable[Sequence[Vote]] = ()) -> float:
        """From 0 to 1. Where the ledger's votes were not fetched, its public score stands in for them."""
        subject, votes, faith = standing.subject, standing.votes, self.faith
        prior = (
            faith * standing.public if votes is None else self.trust(subject, faith * credence(standing.rep))
        )
        praise, total, good_company, bad_company = poll(votes or (), self.me, self.advisers, faith)
        for source in filter(None, others):
            heard = poll(source, None, self.advisers)
            praise, total = praise + heard.praise, total + heard.weight
        favour, blame = good_company, bad_company + self.complaints(standing)
        if dealings := self.dealings.get(subject):
            favour += dealings.streak
            blame += BAD_FILE_WEIGHT * dealings.bad * (dealings.shunned_until > self.downloads)
        return min(1.0, (prior + favour + praise) / (1 + favour + total + blame))

    def shunned_for(self, provider: NodeId) -> int:
        """How many more downloads will pass this provider over."""
        dealings = self.dealings.get(provider)
        return max(0, dealings.shunned_until - self.downloads) if dealings else 0

    def last_files(self) -> dict[NodeId, bool]:
        """Whether each provider's was good. A pardoned one's is forgotten."""
        return {
            provider: each.streak > 0
            for provider, each in self.dealings.items()
            if each.streak or each.shunned_until
        }

    def pardon(self, provider: NodeId) -> None:
        self.edits += 1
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
        self.edits += 1
        weight = sign * (1 if good else BAD_FILE_WEIGHT)
        for vote in advice.votes:
            if knew_better(vote, good, examined):
                continue
            if (track := self.advisers.get(vote.rater)) is None:
                track = self.advisers[vote.rater] = Track()
            track.tried += weight
            track.right += weight * (vote.good == good)
        self.ledger.tried += weight
        self.ledger.right += weight * (advice.public if good else 1 - advice.public)
