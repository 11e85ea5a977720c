"""What an admin signs. The supernodes check it again."""

import secrets
import time

from kith import calls, models
from nodes.context import Context
from nodes.peer.opinions import member_view
from nodes.peer.uplink import Uplink
from overlay.identity import Identity
from protocols.invite import MAX_SUPERNODES, Invite
from protocols.ledger.roster import Member
from protocols.membership import Decree, Invitation, Order


class Admin:
    def __init__(self, context: Context, uplink: Uplink) -> None:
        self._context = context
        self._uplink = uplink

    async def invite(self, call: calls.Invite) -> models.Invite:
        context = self._context
        await context.charter.admit(context.id, "admin")
        secret = Identity.generate()
        invitation = Invitation(
            network=context.network,
            role=call.role,
            supernode=call.supernode,
            uses=call.uses,
            expires=int(time.time()) + call.expires_in,
            secret_key=secret.key,
        )
        supernodes = sorted(context.contacts.supernodes(), key=lambda each: each != self._uplink.supernode)
        invite = Invite(
            invitation=invitation.signed_by(context.identity),
            secret=secret.seed,
            supernodes=tuple(supernodes[:MAX_SUPERNODES]),
        )
        return models.Invite(
            invite=invite.text(),
            role=call.role,
            supernode=call.supernode,
            uses=call.uses,
            expires=invitation.expires,
        )

    async def decree(self, action: str, subject: Member) -> models.Member:
        context = self._context
        decree = Decree(
            network=context.network, action=action, subject=subject.id, nonce=secrets.token_bytes(16)
        )
        await self._uplink.call(Order(decree=decree.signed_by(context.identity)))
        await context.charter.refresh()
        return member_view(context.roster.everyone[subject.id])
