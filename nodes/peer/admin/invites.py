"""Making, listing and revoking invites. Each is recorded in an act, so that every admin sees it."""

import time
from dataclasses import dataclass

from kith import calls, models
from nodes.base.context import Context
from nodes.peer.admin.decrees import Decrees
from nodes.peer.supernode_link import SupernodeLink
from overlay.errors import LocalError
from overlay.identity import Identity
from protocols.invite import MAX_SUPERNODES, PREFIX, Invite, invite_state
from protocols.ledger.objections import to_losing
from protocols.ledger.roster import WITH_FORCE, IssuedInvite, Member
from protocols.membership import INVITE, LEVEL, REPLACE, WITHDRAW, Invitation
from protocols.text import unwrapped


@dataclass
class Invites:
    _context: Context
    _supernode: SupernodeLink
    _decrees: Decrees

    async def make(self, call: calls.Invite) -> models.Invite:
        context, secret = self._context, Identity.generate()
        await context.acts.admit(context.id, "admin")
        old = await self._to_replace(call)
        invitation = Invitation(
            network=context.network,
            role="newbie" if old else call.role,  # all that an older supernode would make of a replacement
            supernode=call.supernode,
            uses=call.uses,
            expires=int(time.time()) + call.expires_in,
            secret_key=secret.key,
            replaces=old.id if old else None,
        )
        signed = invitation.signed_by(context.identity)
        supernodes = sorted(
            context.contacts.supernodes(), key=lambda each: each != self._supernode.attached_to
        )
        if old:
            able = {each.id for each in context.roster.members if each.speaks >= LEVEL} - {old.id}
            if not (supernodes := [each for each in supernodes if each.id in able]):
                raise LocalError("that takes another supernode, with today's Kith; start one, then try again")
        invite = Invite(invitation=signed, secret=secret.seed, supernodes=tuple(supernodes[:MAX_SUPERNODES]))
        listed = await self._decrees.try_to_send(self._decrees.make(INVITE, signed.digest, invitation=signed))
        return models.Invite(
            invite=invite.text(),
            role=old.role if old else call.role,
            supernode=bool(old.grant) if old else call.supernode,
            uses=call.uses,
            expires=invitation.expires,
            id=signed.digest.hex(),
            replaces=old.name if old else None,
            listed=listed,
        )

    async def _to_replace(self, call: calls.Invite) -> Member | None:
        if call.replace is None:
            return None
        if (call.role, call.supernode, call.uses) != ("publisher", False, 1):
            raise LocalError(
                "a replacement keeps the member's role, and is for one machine; give --replace alone"
            )
        await self._context.acts.refresh()
        old, roster = await self._context.acts.find(call.replace), self._context.roster
        if old.removed:
            raise LocalError(f"{old.name} is no longer a member; make a plain invite")
        if objection := to_losing(roster, old, REPLACE):
            raise LocalError(objection)
        if not call.force and roster.level < LEVEL:
            roster.require_upgraded([each for each in roster.behind() if each != old], WITH_FORCE)
        if old.role == "admin" and old.id != self._context.id:
            await self._decrees.send(self._decrees.on(REPLACE, old))
        return old

    async def listed(self, everything: bool) -> list[models.IssuedInvite]:
        await self._context.acts.refresh()
        self._context.roster.require(self._context.id, "admin")
        views = [self._view(digest, each) for digest, each in self._context.roster.invites.items()]
        return [each for each in views if everything or each.state == "open"]

    async def revoke(self, text: str) -> models.IssuedInvite:
        await self._context.acts.refresh()
        roster = self._context.roster
        roster.require(self._context.id, "admin")
        digest, invite = self._meant(text)
        old_supernodes = [each for each in roster.behind() if each.grant]
        roster.require_upgraded(old_supernodes, "until then it would still admit whoever has the invite")
        await self._decrees.send(self._decrees.make(WITHDRAW, digest))
        return self._view(digest, invite)

    def _meant(self, text: str) -> tuple[bytes, IssuedInvite]:
        """By the start of its id, or by the invite itself, which may never have been recorded."""
        invites, prefix = self._context.roster.invites, unwrapped(text).lower()
        if PREFIX in prefix:
            signed = Invite.parse(text).invitation
            unrecorded = IssuedInvite(signed.signer, signed.peek(Invitation))
            return signed.digest, invites.get(signed.digest, unrecorded)
        matches = [digest for digest in invites if prefix and digest.hex().startswith(prefix)]
        if len(matches) != 1:
            raise LocalError(
                f"{'more than one' if matches else 'no'} invite has the id {text!r}; see `kith invites`"
            )
        return matches[0], invites[matches[0]]

    def _view(self, digest: bytes, invite: IssuedInvite) -> models.IssuedInvite:
        roster, terms = self._context.roster, invite.terms
        old = roster.everyone.get(terms.replaces or b"")
        return models.IssuedInvite(
            id=digest.hex(),
            state=invite_state(roster, digest, invite, time.time()),
            role=old.role if old else terms.role,
            supernode=terms.supernode,
            uses=terms.uses,
            used=invite.used,
            expires=terms.expires,
            by=roster.name_of(invite.author),
            replaces=old.name if old else None,
        )
