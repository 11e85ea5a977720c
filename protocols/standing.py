"""What a supernode says about a peer."""

from typing import Annotated, NamedTuple, Self

from pydantic import Field, model_validator

from overlay.codec import Count, Digest, Fraction, Model, Word
from overlay.identity import NodeId
from overlay.messages import Request
from overlay.signed import Record
from protocols.rep import Grounds, Outcome, Rep

MAX_VOTES = 32  # of a provider's latest raters
MAX_SUBJECTS = 64  # of one question
MAX_SERVICES = 32  # shown for one peer
MAX_EVIDENCE = 20  # tickets shown for one peer


class Vote(NamedTuple):
    """One adviser's word on a provider; in the ledger, a rater's latest verdict. An array on the wire."""

    rater: Annotated[bytes, Field(max_length=33)]
    value: Fraction  # 1 for good and 0 for bad
    examined: bool  # by a check command or a person, and not by hashes alone
    credence: Fraction  # the rater's, now

    @property
    def good(self) -> bool:
        return self.value > 0.5


class Standing(Model):
    subject: NodeId
    rep: Rep = Rep()
    public: Fraction  # `blend`'s score for someone with no experience of their own
    votes: Annotated[tuple[Vote, ...], Field(max_length=MAX_VOTES)] | None = None  # newest first, if asked
    online: bool = False

    @model_validator(mode="after")
    def _adds_up(self) -> Self:
        if self.rep.agreed > self.rep.judged or self.rep.suspicious > self.rep.verdicts:
            raise ValueError("this REP has a part that is larger than its whole")
        return self

    @classmethod
    def unknown(cls, subject: NodeId) -> "Standing":
        """For when no supernode answers: a newcomer's."""
        return cls(subject=subject, public=0.75, votes=())


class Standings(Model):
    standings: tuple[Standing, ...]


class AskStandings(Request[Standings], kind="standing.ask", needs="searcher"):
    subjects: Annotated[tuple[NodeId, ...], Field(max_length=MAX_SUBJECTS)]
    votes: bool = False


class Exhibit(Model):
    ticket: Digest
    rater: NodeId
    content: Digest
    service: Word | None = None
    size: Count
    outcome: Outcome
    grounds: Grounds
    suspicious: bool


class Raters(Model):
    """The votes that count towards a member's role."""

    good: Count = 0
    bad: Count = 0


class Evidence(Model):
    exhibits: Annotated[tuple[Exhibit, ...], Field(max_length=MAX_EVIDENCE)]
    services: Annotated[tuple[Word, ...], Field(max_length=MAX_SERVICES)] = ()  # in which it has been rated
    raters: Raters = Raters()


class AskEvidence(Request[Evidence], kind="standing.evidence", needs="searcher"):
    """The latest verdicts on a provider; the bad ones come first, since they need explaining."""

    subject: NodeId


class Tip(Model):
    """The last entry on one branch of a supernode's chain."""

    grant: Digest
    number: Count
    digest: Digest


class RepCertificate(Record, purpose="rep-certificate", max_bytes=128 * 1024):
    """A peer's REP as it follows from the entries that lead up to `covers`."""

    network: Digest
    subject: NodeId
    rep: Rep
    covers: tuple[Tip, ...]


class Rating(Model):
    rater: NodeId
    provider: NodeId
    good: bool
    lamport: Count


class Ratings(Model):
    ratings: tuple[Rating, ...]
    last: Count  # to ask from next; it means something only to the supernode that gave it


class AskRatings(Request[Ratings], kind="standing.export", needs="admin"):
    after: Count = 0
