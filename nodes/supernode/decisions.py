"""Carrying out decrees. Each is on disk before it is acknowledged.

Nodes of every level must derive one roster from the acts, so the stricter rules are here: a decree that
takes a majority is only a ballot until it has one. A decision is written in acts that the first level
follows wherever that can be done.
"""

from contextlib import suppress
from dataclasses import dataclass
from shlex import quote

import structlog

from nodes.base.context import Context
from nodes.supernode.absences import Absences
from nodes.supernode.roles import RoleReview
from nodes.supernode.signing import MAX_REASON_CHARS, Signing
from overlay.errors import Refused
from overlay.identity import NodeId
from overlay.messages import Done
from overlay.router import handles
from overlay.signed import Signed
from protocols import membership as actions
from protocols.earning import qualifies
from protocols.ledger import objections
from protocols.ledger.entries import Enactment, Ruling
from protocols.ledger.roster import WITH_FORCE, Member, Motion
from protocols.membership import LEVEL, Apply, AskPending, Decree, Order, Pending
from protocols.roles import BANNED
from protocols.rules import takes_a_majority

log = structlog.get_logger()

_GIVES_THE_ROLE = {actions.PROMOTE: "publisher", actions.DEMOTE: "searcher"}
_STEP_DOWN = {"admin": "publisher", "publisher": "searcher", "searcher": BANNED}


@dataclass
class Decisions:
    _context: Context
    _signing: Signing
    _roles: RoleReview
    _absences: Absences

    @handles
    async def order(self, sender: NodeId, request: Order) -> Done:
        roster = self._context.roster
        if (decree := self._open(sender, request.decree)) is None:
            return Done()
        if decree.action in _GIVES_THE_ROLE:
            await self._give_role(sender, decree)
            return Done()
        if decree.action == actions.CLEAR and decree.subject == sender:
            raise Refused("objection", "these complaints are about you, so another admin must set them aside")
        if decree.action == actions.ELECT and not request.unearned:
            self._require_earned(decree)
        is_ballot = self._takes_ballots(sender, decree)
        if is_ballot and self._changes_nothing(decree):
            return Done()
        await self._record("ballot" if is_ballot else "decree", request.decree)
        await self._carry(decree.motion, request.force)
        waits = is_ballot and decree.motion in self._context.roster.proposals
        if waits and roster.everyone[sender].speaks < LEVEL:  # an older Kith would report success
            raise Refused(
                "majority", "your vote is recorded; this takes effect once most admins have given it"
            )
        return Done()

    @handles
    async def apply(self, sender: NodeId, request: Apply) -> Done:
        if (decree := self._open(sender, request.decree)) is None:
            return Done()
        if decree.action not in (actions.APPLY, actions.LEAVE):
            raise Refused("malformed", "that decree is an order, not an application")
        member = self._context.roster.everyone[sender]
        if decree.action == actions.LEAVE and _takes_a_ruling(member):
            self._require_upgraded(member, "or an admin can remove this node")
        await self._record("decree", request.decree)
        await self._let_leave()
        return Done()

    @handles
    async def pending(self, sender: NodeId, request: AskPending) -> Pending:
        await self._roles.review()
        proposed, doubted = self._roles.proposals()
        return Pending(proposed=proposed, doubted=doubted, absent=tuple(self._absences.absent()))

    async def carry_what_waits(self) -> None:
        """Ballots may have met after a partition, or an admin have become absent."""
        for motion in list(self._context.roster.proposals):
            with suppress(Refused):
                await self._carry(motion, force=False)
        with suppress(Refused):
            await self._let_leave()

    def _open(self, sender: NodeId, signed: Signed) -> Decree | None:
        """None if it is being sent again, since our answer was lost."""
        roster, decree = self._context.roster, signed.open(Decree)
        if signed.signer != sender or decree.network != self._context.network:
            raise Refused("forged", "that decree is not the sender's, for this network")
        if roster.has_obeyed(sender, decree):
            return None
        if objection := objections.to_decree(roster, sender, decree):
            raise Refused("objection", objection)
        return decree

    async def _give_role(self, admin: NodeId, decree: Decree) -> None:
        """The decree may name a role that its subject has since left behind, even for an admin's."""
        roster = self._context.roster
        member, role = roster.everyone[decree.subject], _GIVES_THE_ROLE[decree.action]
        if member.role == "admin":
            raise Refused("objection", f"{member.name} is an admin, and only a majority can change that")
        if decree.approve and member.role != role:
            await self._signing.change_role(member, role, f"by the word of {roster.name_of(admin)}")

    def _changes_nothing(self, decree: Decree) -> bool:
        """As when an admin joins a vote that is carried already. It must not open another."""
        roster = self._context.roster
        is_new_setting = decree.action == actions.SET and decree.motion not in roster.proposals
        return is_new_setting and roster.rules.changed(decree.changes) == roster.rules

    def _require_earned(self, decree: Decree) -> None:
        """A publisher is proposed as an admin on its record, unless an admin says otherwise."""
        roster = self._context.roster
        member = roster.everyone[decree.subject]
        if decree.motion in roster.proposals or roster.rules.roles == "fixed":
            return
        if not qualifies(roster.rules.publisher, self._roles.count(member), roster.member_count):
            raise Refused(
                "objection",
                f"{member.name} has not earned that yet; `kith why {quote(member.name)}` says what is "
                "missing, and --unearned puts it to the admins all the same",
            )

    def _takes_ballots(self, sender: NodeId, decree: Decree) -> bool:
        roster = self._context.roster
        if decree.action == actions.SET:
            takes_more = takes_a_majority(decree.changes)
        elif decree.action == actions.DISMISS:
            takes_more = decree.subject != sender and roster.may(decree.subject, "admin")
        else:
            return decree.action == actions.REPLACE
        return not decree.approve or (takes_more and roster.admins != [sender])

    async def _record(self, kind: str, signed: Signed) -> None:
        decree = signed.peek(Decree)
        revokes = kind == "decree" and decree.action in (actions.REMOVE, actions.DISMISS)
        accepted = self._signing.settlements_to_keep(decree.subject) if revokes else ()
        await self._signing.act(kind, Enactment(decree=signed, accepted=accepted))
        log.info(
            f"{kind} recorded", action=decree.action, subject=self._context.roster.name_of(decree.subject)
        )

    async def _carry(self, motion: Motion, force: bool) -> None:
        """If most of the admins who are not absent are for it."""
        roster = self._context.roster
        action, subject = motion
        if motion not in roster.proposals or action == actions.REPLACE:
            return
        absent = self._absences.absent()
        if not (tally := roster.tally(motion, absent)).is_carried:
            return
        if action in (actions.REMOVE, actions.DISMISS) and subject == self._context.id:
            return  # another supernode records that
        if action in (actions.SET, actions.DISMISS):
            await self._enact_ballot(roster.proposals[motion][tally.ayes[0]].act)
            return
        member = roster.everyone[subject]
        reason = "by the vote of " + ", ".join(map(roster.name_of, tally.ayes))
        if absent:
            reason += f", in the absence of {', '.join(map(roster.name_of, absent))}"
        if action == actions.DEPOSE:
            await self._signing.change_role(member, "publisher", reason)
        elif action == actions.ELECT or _takes_a_ruling(member):
            if not force:
                self._require_upgraded(member if action == actions.REMOVE else None, WITH_FORCE)
            await self._rule(action, member, reason)
        else:
            await self._remove_by_steps(member.id, reason)

    async def _enact_ballot(self, act: bytes) -> None:
        signed = Enactment.unpack(self._context.acts.payload(act)).decree
        if self._open(signed.signer, signed):
            await self._record("decree", signed)

    async def _let_leave(self) -> None:
        for node in self._context.roster.leaving - {self._context.id}:
            member = self._context.roster.member(node)
            if member and _takes_a_ruling(member):
                await self._rule(actions.REMOVE, member, "it left")
            elif member:
                await self._remove_by_steps(node, "it left")

    def _require_upgraded(self, removed: Member | None, remedy: str) -> None:
        roster = self._context.roster
        if roster.level < LEVEL:  # or they have been told already
            roster.require_upgraded([each for each in roster.behind() if each != removed], remedy)

    async def _rule(self, action: str, member: Member, reason: str) -> None:
        accepted = self._signing.settlements_to_keep(member.id) if action == actions.REMOVE else ()
        ruling = Ruling(action=action, subject=member.id, reason=reason[:MAX_REASON_CHARS], accepted=accepted)
        if objections.permits_ruling(self._context.roster, ruling):
            await self._signing.act("ruling", ruling)
            log.info("ruling recorded", action=action, subject=member.name, reason=reason)

    async def _remove_by_steps(self, node: NodeId, reason: str) -> None:
        for _ in _STEP_DOWN:
            if member := self._context.roster.member(node):
                await self._signing.change_role(member, _STEP_DOWN[member.role], reason)


def _takes_a_ruling(member: Member) -> bool:
    """To remove. At the first level a supernode can ban only the others, a step at a time."""
    return member.role == "newbie" or member.grant is not None
