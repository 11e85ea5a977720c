"""A ticket may be settled many times, by any supernode. It counts once."""

from collections.abc import Collection
from dataclasses import dataclass

from overlay.codec import Model
from overlay.identity import NodeId
from protocols.rep import Deal, Judgement
from protocols.tickets import Claim, Receipt, Ticket, Verdict


class Settlement(Model):
    claim: Claim
    judgement: Judgement = Judgement()


@dataclass(frozen=True, slots=True)
class Account:
    """One settlement, read."""

    ticket: Ticket
    issuer: NodeId
    order: tuple[int, bytes]  # Lamport counter, then hash
    verdict: Verdict | None
    total: int
    judgement: Judgement

    @classmethod
    def of(cls, settlement: Settlement, order: tuple[int, bytes]) -> "Account":
        claim = settlement.claim
        verdict = claim.verdict.peek(Verdict) if claim.verdict else None
        total = max(
            verdict.total if verdict else 0, claim.receipt.peek(Receipt).total if claim.receipt else 0
        )
        signed = claim.agreement.ticket
        return cls(signed.peek(Ticket), signed.signer, order, verdict, total, settlement.judgement)

    @property
    def revision(self) -> int:
        return self.verdict.revision if self.verdict else 0


def prevailing(accounts: Collection[Account]) -> Account:
    """The downloader's highest revision, then the first in order."""
    return min(accounts, key=lambda account: (-account.revision, account.order))


def resolve(accounts: Collection[Account]) -> Deal:
    """The prevailing verdict, on the highest total that the downloader ever signed."""
    account = prevailing(accounts)
    return Deal(
        size=account.ticket.content.size,
        moved=max(each.total for each in accounts),
        outcome=account.verdict.outcome if account.verdict else None,
        grounds=account.verdict.grounds if account.verdict else "hashes",
        judgement=account.judgement,
    )


def adds_to(accounts: Collection[Account], new: Account) -> bool:
    """Whether another settlement would say anything that these do not."""
    if not accounts:
        return True
    return new.revision > prevailing(accounts).revision or new.total > max(each.total for each in accounts)
