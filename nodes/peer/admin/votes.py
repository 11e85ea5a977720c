"""What waits for the admins: applications, their own motions, and what the ratings propose."""

from dataclasses import dataclass
from hashlib import sha256

from kith import models
from nodes.base.context import Context
from nodes.peer.admin.decrees import Decrees
from nodes.peer.explaining.peers import member_view
from overlay.errors import LocalError
from protocols.ledger.roster import Motion, Tally
from protocols.membership import ADMIT, CLEAR, DEMOTE, DISMISS, SET, Decree, Pending
from protocols.text import unwrapped

ID_DIGITS = 8


@dataclass
class Votes:
    _context: Context
    _decrees: Decrees

    async def proposals(self) -> list[models.Proposal]:
        pending = await self._pending()
        return [self._view(motion, pending) for motion in self._motions(pending)]

    async def complaints(self) -> list[models.Complaint]:
        pending, everyone = await self._pending(), self._context.roster.everyone
        return [
            models.Complaint(subject=member_view(everyone[each.subject]), evidence=each.evidence)
            for each in pending.doubted
            if each.subject in everyone
        ]

    async def vote(self, text: str, approve: bool, force: bool) -> models.Member:
        pending, prefix = await self._pending(), unwrapped(text).lower()
        matches = [motion for motion in self._motions(pending) if prefix and _id(motion).startswith(prefix)]
        if len(matches) != 1:
            raise LocalError(
                f"{'more than one' if matches else 'no'} proposal has the id {text!r}; see `kith votes`"
            )
        decree = self._ballot(matches[0], approve)
        await self._decrees.send(decree, force=force)
        return member_view(self._context.roster.everyone[decree.subject])

    async def _pending(self) -> Pending:
        pending = await self._decrees.pending()
        await self._context.acts.refresh()
        return pending

    def _motions(self, pending: Pending) -> list[Motion]:
        roster = self._context.roster
        proposed = [(each.action, each.subject) for each in pending.proposed if roster.member(each.subject)]
        applications = [(ADMIT, each) for each in sorted(roster.applicants)]
        return list(dict.fromkeys([*roster.proposals, *proposed, *applications]))

    def _ballot(self, motion: Motion, approve: bool) -> Decree:
        roster = self._context.roster
        action, subject = motion
        if first := self._first_setting(motion):
            changes = {"settings": first.settings, "newer_settings": first.newer_settings}
            return self._decrees.make(SET, self._context.id, approve=approve, **changes)
        only_by_ratings = action != ADMIT and motion not in roster.proposals
        if only_by_ratings and not approve:
            return self._decrees.on(CLEAR, roster.everyone[subject])
        return self._decrees.on(action, roster.everyone[subject], approve)

    def _first_setting(self, motion: Motion) -> Decree | None:
        votes = self._context.roster.proposals[motion].values() if motion[0] == SET else ()
        return next((vote.decree for vote in votes), None)

    def _view(self, motion: Motion, pending: Pending) -> models.Proposal:
        roster = self._context.roster
        action, subject = motion
        tally = Tally([], [], 1) if action in (ADMIT, DEMOTE) else roster.tally(motion, pending.absent)
        setting = self._first_setting(motion)
        proposer = next(iter(roster.proposals.get(motion, ())), subject)
        evidence = (each.evidence for each in pending.proposed if (each.action, each.subject) == motion)
        return models.Proposal(
            id=_id(motion),
            action="revoke" if action == DISMISS else action,
            subject=member_view(roster.everyone[proposer if setting else subject]),
            ayes=list(map(roster.name_of, tally.ayes)),
            noes=list(map(roster.name_of, tally.noes)),
            needed=tally.needed,
            settings=setting.changes if setting else {},
            evidence=next(evidence, None),
            absent=list(map(roster.name_of, pending.absent)),
        )


def _id(motion: Motion) -> str:
    action, subject = motion
    return sha256(action.encode() + subject).hexdigest()[:ID_DIGITS]
