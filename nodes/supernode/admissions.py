"""Admitting members. An admission is on disk before it is acknowledged."""

import time
from dataclasses import dataclass

import structlog

from nodes.base.context import Context
from nodes.supernode.absences import Absences
from nodes.supernode.signing import Signing
from overlay.errors import Refused
from overlay.identity import NodeId
from overlay.router import handles
from protocols.invite import PROBLEMS, invite_state
from protocols.ledger.entries import Replacement, check_admission
from protocols.ledger.roster import IssuedInvite
from protocols.membership import (
    LEVEL,
    REPLACE,
    Acts,
    Admission,
    Application,
    AskActs,
    Invitation,
    Join,
    Welcome,
)

log = structlog.get_logger()


@dataclass
class Admissions:
    _context: Context
    _signing: Signing
    _absences: Absences

    @handles
    async def join(self, sender: NodeId, request: Join) -> Welcome:
        context, admission = self._context, request.admission
        if sender not in context.roster.everyone:
            if old := self._vet(sender, admission).replaces:
                self._vet_replacement(admission, old)
                accepted = self._signing.settlements_to_keep(old)
                await self._signing.act("replacement", Replacement(admission=admission, accepted=accepted))
            else:
                await self._signing.act("admission", admission)
            log.info("member admitted", member=context.roster.name_of(sender))
        context.roster.require(sender, "newbie")
        return Welcome(supernodes=context.contacts.signed_supernodes())

    def _vet(self, sender: NodeId, admission: Admission) -> Invitation:
        roster, digest = self._context.roster, admission.invitation.digest
        invitation = check_admission(admission, self._context.network)
        application = admission.application.peek(Application)
        if admission.application.signer != sender:
            raise Refused("forged", "that application is another node's")
        issued = roster.invites.get(digest) or IssuedInvite(admission.invitation.signer, invitation)
        if (state := invite_state(roster, digest, issued, time.time())) != "open":
            raise Refused(f"invite-{state}", f"{PROBLEMS[state]}; ask an admin for a new one")
        roster.require_level(application.speaks)
        if roster.is_taken(application.name) and not invitation.replaces:
            raise Refused(
                "name-taken", f"the nickname {application.name!r} is taken; choose another with --name"
            )
        return invitation

    def _vet_replacement(self, admission: Admission, old: NodeId) -> None:
        """Or one admin could take another's place."""
        roster = self._context.roster
        if admission.application.peek(Application).speaks < LEVEL:
            raise Refused("version", "this invite moves a member, which takes a newer Kith; upgrade Kith")
        if old == self._context.id:
            raise Refused("unavailable", "another supernode must record that this one is replaced")
        is_another_admin = roster.may(old, "admin") and old != admission.invitation.signer
        if is_another_admin and not roster.tally((REPLACE, old), self._absences.absent()).is_carried:
            raise Refused(
                "invite-waits",
                f"replacing {roster.name_of(old)} takes a majority of admins; see `kith votes` there",
            )

    @handles
    async def acts(self, sender: NodeId, request: AskActs) -> Acts:
        member = self._context.roster.everyone.get(sender)
        if member is None:
            self._context.roster.require(sender, "newbie")
        return self._context.acts.after(request.have, up_to=member.removed if member else None)
