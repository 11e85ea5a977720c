"""Reputation as a supernode keeps it: DB, IDA and MDA (Mekouar, Iraqi and Boutaba).

A peer's REP is a sum of whole numbers, one term for each settled ticket. So the terms can be added
in any order, and one can be taken out again exactly.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Literal, Self, TypeVar

from pydantic import Field

from overlay.codec import MAX_COUNT, Fraction, Model

Outcome = Literal["good", "bad", "neutral"]
Grounds = Literal["hashes", "check", "owner"]
Measure = Literal["size", "number"]

ONE_FILE = 1000  # counted by number, a file is this many units, so that a weighted part is whole too
TRIAL_VERDICTS = 10  # nobody is declined for low credibility before giving this many
KAZAA_MAX_LEVEL = 1000

Total = Annotated[int, Field(ge=0)]
M = TypeVar("M", bound=Model)


class Tally(Model):
    """U+, U-, D+ and D- in one measure, and the weighted forms of U+ and U-."""

    uploaded_good: Total = 0
    uploaded_bad: Total = 0
    downloaded_good: Total = 0
    downloaded_bad: Total = 0
    downloaded_other: Total = 0  # neutral or never rated
    ida_good: Total = 0  # weighted by the rater's AB (eq. 4)
    ida_bad: Total = 0
    mda_good: Total = 0  # weighted by the rater's CB (eq. 7)
    mda_bad: Total = 0
    bad_beyond_good: Total = 0  # for each rater, what it called bad beyond what it called good

    @property
    def uploaded(self) -> int:
        return self.uploaded_good + self.uploaded_bad

    @property
    def downloaded(self) -> int:
        return self.downloaded_good + self.downloaded_bad + self.downloaded_other


class Rep(Model):
    size: Tally = Tally()
    number: Tally = Tally()
    unexamined: Total = 0  # the part of size.mda_good that rests on hashes alone
    verdicts: Total = 0  # N: good or bad ones that this peer gave
    suspicious: Total = 0  # N*
    judged: Total = 0  # verdicts that could be compared with the provider's record...
    agreed: Total = 0  # ...and matched it
    unrated: Total = 0  # tickets that it used and never rated

    def by(self, measure: Measure) -> Tally:
        return self.size if measure == "size" else self.number

    def plus(self, other: Self, times: int = 1) -> Self:
        return _combined(self, other, lambda ours, theirs: ours + times * theirs)

    def at_least(self, other: Self) -> Self:
        return _combined(self, other, max)

    def capped(self) -> Self:
        """Fit for the wire, even if a ring of fake transfers has run a sum past 63 bits."""
        rep = _combined(self, self, lambda total, _: min(max(total, 0), MAX_COUNT))
        return rep.model_copy(
            update={"agreed": min(rep.agreed, rep.judged), "suspicious": min(rep.suspicious, rep.verdicts)}
        )


def _combined(left: M, right: M, combine: Callable[[int, int], int]) -> M:
    """Field by field; where the right has 0, the left stays."""
    result = left.__copy__()
    fields = vars(result)
    for name, value in vars(right).items():
        if type(value) is not int:
            fields[name] = _combined(fields[name], value, combine)
        elif value:
            fields[name] = combine(fields[name], value)
    return result


def excess(before: int, after: int) -> Rep:
    """The term to add to a provider's REP when one rater's good less bad bytes have changed so."""
    return Rep(size=Tally.model_construct(bad_beyond_good=max(0, -after) - max(0, -before)))


def difference(tally: Tally) -> int:
    """DB (eq. 2)."""
    return tally.uploaded_good - tally.uploaded_bad


def ida_behaviour(tally: Tally) -> float:
    """AB as IDA has it, from -1 to 1 (eq. 3)."""
    return _ratio(difference(tally), tally.uploaded)


def weighted_behaviour(tally: Tally) -> float:
    """IDA's AB, with each verdict weighted by its rater's own (eq. 4)."""
    return _ratio(tally.ida_good - tally.ida_bad, tally.ida_good + tally.ida_bad)


def authentic_behaviour(tally: Tally) -> float:
    """AB as MDA has it, from -1 to 1; a peer that has uploaded nothing is neutral (eq. 7)."""
    return _ratio(tally.mda_good - tally.mda_bad, tally.uploaded)


def credibility(rep: Rep) -> float:
    """CB, from 0 to 1: the share of a peer's verdicts that were not suspicious (eq. 6)."""
    return 1 - _ratio(rep.suspicious, rep.verdicts)


def participation(tally: Tally) -> float:
    """KaZaA's level: 100 for a peer that gives as much as it takes, whatever it gives."""
    if not tally.downloaded:
        return KAZAA_MAX_LEVEL if tally.uploaded else 100
    return min(KAZAA_MAX_LEVEL, 100 * tally.uploaded / tally.downloaded)


def is_credible(rep: Rep, minimum: float) -> bool:
    """Whether a provider that asks for this CB serves the peer (section 6)."""
    return rep.verdicts < TRIAL_VERDICTS or credibility(rep) >= minimum


def _ratio(part: int, whole: int) -> float:
    return part / whole if whole else 0.0


class Judgement(Model):
    """What a supernode knew of the rater when it settled. Recorded, so that order does not matter later."""

    suspicious: bool = False
    agreed: bool | None = None
    rater_cb: Fraction = 1.0
    rater_ab: Annotated[float, Field(ge=-1, le=1)] = 0.0


def judge(provider: Rep, rater: Rep, good: bool, grounds: Grounds) -> Judgement:
    """Compare a verdict with the provider's record, which must not yet hold this ticket (eq. 5).

    For `agreed`, a rater who examined the file and found it bad is not contradicted by those who
    only checked hashes.
    """
    record = provider.size.mda_good - provider.size.mda_bad
    suspicious = record < 0 if good else record > 0
    if not good and grounds != "hashes":
        record -= provider.unexamined
    return Judgement(
        suspicious=suspicious,
        agreed=(record > 0) == good if record else None,
        rater_cb=1 - (rater.suspicious + suspicious) / (rater.verdicts + 1),
        rater_ab=weighted_behaviour(rater.size),
    )


@dataclass(frozen=True, slots=True)
class Deal:
    """What became of one ticket."""

    size: int  # of the whole file
    moved: int  # bytes that this provider sent
    outcome: Outcome | None  # none while unrated
    grounds: Grounds
    judgement: Judgement
    void: bool = False  # its verdict does not count, and the bytes are only taken
    good_part: int = 0  # of the bytes moved, when the verdict is about only some files of a folder

    @property
    def at_stake(self) -> int:
        """The bytes that count for or against the provider. A wrong chunk spoils the whole file."""
        if self.void:
            return 0
        if self.outcome == "bad" and self.grounds == "hashes":
            return self.size
        return self.moved - self.good_part if self.outcome in ("good", "bad") else 0

    @property
    def balance(self) -> int:
        """Bytes rated good, less those rated bad."""
        return self.at_stake if self.outcome == "good" else self.good_part - self.at_stake

    def for_provider(self) -> Rep:
        if not self.at_stake:
            return Rep()
        good = self.outcome == "good"
        size = self._uploaded(self.at_stake, 0) if good else self._uploaded(self.good_part, self.at_stake)
        number = self._uploaded(ONE_FILE, 0) if good else self._uploaded(0, ONE_FILE)
        is_unexamined = self.grounds == "hashes" or not good
        return Rep(size=size, number=number, unexamined=size.mda_good if is_unexamined else 0)

    def for_downloader(self) -> Rep:
        if not self.at_stake:
            return Rep(
                size=Tally(downloaded_other=self.moved),
                number=Tally(downloaded_other=ONE_FILE if self.moved else 0),
                unrated=int(self.outcome is None),
            )
        return Rep(
            size=self._downloaded(self.moved, self.good_part),
            number=self._downloaded(ONE_FILE, 0),
            verdicts=1,
            suspicious=int(self.judgement.suspicious),
            judged=int(self.judgement.agreed is not None),
            agreed=int(self.judgement.agreed is True),
        )

    def _uploaded(self, good: int, bad: int) -> Tally:
        ida, mda = (1 + self.judgement.rater_ab) / 2, self.judgement.rater_cb
        return Tally(
            uploaded_good=good,
            uploaded_bad=bad,
            ida_good=round(good * ida),
            ida_bad=round(bad * ida),
            mda_good=round(good * mda),
            mda_bad=round(bad * mda),
        )

    def _downloaded(self, amount: int, good_part: int) -> Tally:
        good = amount if self.outcome == "good" else good_part
        return Tally(downloaded_good=good, downloaded_bad=amount - good)
