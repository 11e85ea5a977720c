"""A ticket may be settled many times, by any supernode. It counts once."""

from collections.abc import Collection
from dataclasses import dataclass
from hashlib import sha256

from overlay.codec import Model
from overlay.identity import NodeId, labelled
from protocols.rep import Deal, Judgement, Rep
from protocols.tickets import MAX_VERDICTS, Claim, Receipt, Ticket, Verdict

SETTLEMENT, RESTORATION = "settlement", "restoration"  # kinds of entry
MAX_RAISES = 3  # settlements of one ticket, from either side, that only raise its total


class Settlement(Model):
    claim: Claim
    judgement: Judgement = Judgement()
    by_provider: bool = False  # who handed it in


class Restoration(Model):
    """The part of a member's REP whose settlements were lost with the last supernode."""

    subject: NodeId
    rep: Rep

    @property
    def key(self) -> bytes:
        """It stands in for a ticket's id, so that one counts for each member."""
        return sha256(labelled("restoration", self.subject)).digest()


@dataclass(frozen=True, slots=True)
class Account:
    """One settlement, read."""

    ticket: Ticket
    issuer: NodeId
    order: tuple[int, bytes]  # Lamport counter, then hash
    verdict: Verdict | None
    total: int
    judgement: Judgement
    by_provider: bool

    @classmethod
    def of(cls, settlement: Settlement, order: tuple[int, bytes]) -> "Account":
        claim = settlement.claim
        verdict = claim.verdict.peek(Verdict) if claim.verdict else None
        total = max(
            verdict.total if verdict else 0, claim.receipt.peek(Receipt).total if claim.receipt else 0
        )
        signed = claim.agreement.ticket
        return cls(
            signed.peek(Ticket),
            signed.signer,
            order,
            verdict,
            total,
            settlement.judgement,
            settlement.by_provider,
        )

    @property
    def revision(self) -> int:
        return self.verdict.revision if self.verdict else 0

    def contents_found_bad(self) -> tuple[bytes, ...]:
        """Wrong bytes are their sender's fault, and say nothing of the content."""
        verdict = self.verdict
        if not verdict or verdict.outcome != "bad" or verdict.grounds == "hashes" or self.ticket.service:
            return ()
        return verdict.bad_files.ids if verdict.bad_files else (self.ticket.content.id,)


def prevailing(accounts: Collection[Account]) -> Account:
    """The downloader's highest revision, then the first in order."""
    return min(accounts, key=lambda account: (-account.revision, account.order))


def resolve(accounts: Collection[Account]) -> Deal | None:
    """The prevailing verdict, on the highest total that the downloader ever signed.

    None if it signed nothing: the provider alone can make such a ticket. A complaint needs bytes that moved.
    """
    account, moved = prevailing(accounts), max(each.total for each in accounts)
    size, verdict = account.ticket.content.size, account.verdict
    if verdict is None:
        return Deal(size, moved, None, "hashes", account.judgement) if moved else None
    files = verdict.bad_files if verdict.outcome == "bad" and verdict.grounds != "hashes" else None
    good_part = max(0, moved - files.size) if files else 0
    return Deal(size, moved, verdict.outcome, verdict.grounds, account.judgement, not moved, good_part)


def adds_to(accounts: Collection[Account], new: Account) -> bool:
    """Whether to write another settlement. Neither side can use up the other's few."""
    revisions = {each.revision for each in accounts} - {0}
    if new.revision > max(revisions, default=0):
        return len(revisions) < MAX_VERDICTS
    same_side = [each for each in accounts if each.by_provider == new.by_provider]
    raises = len(same_side) - len({each.revision for each in same_side} - {0})
    return new.total > max((each.total for each in accounts), default=0) and raises < MAX_RAISES


def overruling(accounts: Collection[Account], new: Account) -> int:
    """The revision of a different verdict that prevails over the new one, or 0."""
    held = prevailing(accounts).verdict if accounts else None
    if not (held and new.verdict) or held.revision < new.revision:
        return 0
    return 0 if (held.outcome, held.grounds) == (new.verdict.outcome, new.verdict.grounds) else held.revision
