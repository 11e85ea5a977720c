"""What an admin signs. The supernodes check it again."""

import secrets
import time
from contextlib import suppress

from kith import calls, models
from nodes.context import Context
from nodes.peer.opinions import member_view
from nodes.peer.uplink import Uplink
from nodes.units import parse_size
from overlay.errors import LocalError, Unreachable
from overlay.identity import Identity, NodeId
from protocols.invite import MAX_SUPERNODES, Invite
from protocols.ledger.roster import Member
from protocols.membership import DISMISS, REMOVE, SET, Decree, Invitation, Order
from protocols.roles import SUPERNODE
from protocols.rules import Rules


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
        await self._order(action, subject.id, {})
        return member_view(self._context.roster.everyone[subject.id])

    async def set(self, name: str, text: str) -> None:
        kind = type(getattr(self._context.roster.rules, name, text) if name in Rules.model_fields else text)
        try:
            value = parse_size(text) if name == "allowance" else kind(text)
            self._context.roster.rules.changed({name: value})
        except ValueError as error:
            raise LocalError(f"cannot set {name} to {text!r}: {error}") from None
        await self._order(SET, self._context.id, {name: value})

    async def _order(self, action: str, subject: NodeId, settings: dict[str, int | float | str]) -> None:
        """A supernode is not asked to record its own revocation."""
        context = self._context
        decree = Decree(
            network=context.network,
            action=action,
            subject=subject,
            nonce=secrets.token_bytes(16),
            settings=settings,
        )
        order = Order(decree=decree.signed_by(context.identity))
        others = [each for each in context.contacts.supernodes() if each.id != subject]
        if action not in (REMOVE, DISMISS) or not (others and context.roster.may(subject, SUPERNODE)):
            await self._uplink.call(order)
            return await context.charter.refresh()
        for supernode in others:
            with suppress(Unreachable):
                await context.links.call(supernode, order)
                return await context.charter.pull(context.links, supernode)
        raise Unreachable("no other supernode answers, and one must record this; start one, then try again")
