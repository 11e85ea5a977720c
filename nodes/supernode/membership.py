"""Admitting members and carrying out admins' orders. Both are on disk before they are acknowledged."""

import time
from dataclasses import dataclass
from shlex import quote

import structlog

from nodes.base.context import Context
from nodes.supernode.ledger import Ledger
from nodes.supernode.other_supernodes import OtherSupernodes
from nodes.supernode.roles import RoleReview
from overlay.errors import Refused
from overlay.identity import NodeId
from overlay.messages import Done
from overlay.router import handles
from protocols.earning import qualifies
from protocols.ledger.entries import Enactment, check_admission
from protocols.membership import (
    DISMISS,
    ELECT,
    REMOVE,
    Acts,
    Admission,
    Application,
    Apply,
    AskActs,
    Decree,
    Join,
    Order,
    Welcome,
)
from protocols.roles import SUPERNODE

log = structlog.get_logger()


@dataclass
class MembershipRequests:
    _context: Context
    _grant: bytes
    _ledger: Ledger
    _others: OtherSupernodes
    _roles: RoleReview

    @handles
    async def join(self, sender: NodeId, request: Join) -> Welcome:
        context = self._context
        if sender not in context.roster.everyone:
            self._vet(sender, request.admission)
            await context.acts.enact(context.identity, self._grant, "admission", request.admission)
            log.info("member admitted", member=context.roster.name_of(sender))
        context.roster.require(sender, "newbie")
        return Welcome(supernodes=context.contacts.signed_supernodes())

    def _vet(self, sender: NodeId, admission: Admission) -> None:
        roster = self._context.roster
        invitation = check_admission(admission, self._context.network)
        if admission.application.signer != sender:
            raise Refused("forged", "that application is another node's")
        if not roster.may(admission.invitation.signer, "admin"):
            raise Refused("invite-void", "whoever made this invite is not an admin; ask for a new one")
        if time.time() > invitation.expires:
            raise Refused("invite-expired", "this invite has expired; ask an admin for a new one")
        if roster.invite_uses[admission.invitation.digest] >= invitation.uses:
            raise Refused("invite-used", "this invite has been used up; ask an admin for a new one")
        if roster.is_taken(name := admission.application.peek(Application).name):
            raise Refused("name-taken", f"the nickname {name!r} is taken; choose another with --name")

    @handles
    async def order(self, sender: NodeId, request: Order) -> Done:
        return await self._enact(sender, request)

    @handles
    async def apply(self, sender: NodeId, request: Apply) -> Done:
        return await self._enact(sender, request)

    def _unearned(self, decree: Decree) -> str | None:
        """A publisher is proposed as an admin only on its record. An invite can propose anyone."""
        roster = self._context.roster
        proposes_an_admin = decree.action == ELECT and (ELECT, decree.subject) not in roster.proposals
        if not proposes_an_admin or roster.rules.roles == "fixed":
            return None
        member = roster.everyone[decree.subject]
        if qualifies(roster.rules.publisher, self._roles.count(member), len(roster.members)):
            return None
        return (
            f"{member.name} has not earned that yet; `kith why {quote(member.name)}` says what is missing, "
            "and after `kith network set roles fixed` the admins alone decide"
        )

    def _require_the_history(self) -> None:
        """A revocation voids every settlement of its subject that we do not hold."""
        if sources := self._others.still_copying():
            name_of = self._context.roster.name_of
            raise Refused(
                "unavailable",
                f"{name_of(self._context.id)} is still copying the ledger from {name_of(sources[0])}, "
                "and the rest would be lost; leave both running, and try again later",
                retry_after=1.0,
            )

    async def _enact(self, sender: NodeId, request: Order | Apply) -> Done:
        context = self._context
        decree = request.decree.open(Decree)
        if request.decree.signer != sender or decree.network != context.network:
            raise Refused("forged", "that decree is not the sender's, for this network")
        if context.roster.has_obeyed(sender, decree):  # it is being sent again, since our answer was lost
            return Done()
        if objection := context.roster.objection(sender, decree) or self._unearned(decree):
            raise Refused("objection", objection)
        if decree.action in (REMOVE, DISMISS) and context.roster.may(decree.subject, SUPERNODE):
            self._require_the_history()
        accepted = tuple(tip.digest for tip in self._ledger.entries.tips(decree.subject))
        enactment = Enactment(decree=request.decree, accepted=accepted)
        lamport = self._ledger.entries.lamport()
        await context.acts.enact(context.identity, self._grant, "decree", enactment, lamport)
        log.info("decree enacted", action=decree.action, subject=context.roster.name_of(decree.subject))
        return Done()

    @handles
    async def acts(self, sender: NodeId, request: AskActs) -> Acts:
        member = self._context.roster.everyone.get(sender)
        if member is None:
            self._context.roster.require(sender, "newbie")
        return self._context.acts.after(request.have, up_to=member.removed if member else None)
