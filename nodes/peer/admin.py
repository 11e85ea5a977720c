"""What an admin signs, and a newbie's application. The supernodes check it again."""

import asyncio
import secrets
import time
from dataclasses import dataclass
from hashlib import sha256
from typing import Any

from kith import calls, models
from nodes.base.context import Context
from nodes.base.units import parse_size
from nodes.peer.explaining.peers import member_view
from nodes.peer.supernode_link import PASSING, RETRY_S, SupernodeLink
from overlay.errors import KithError, LocalError, Refused, Unreachable
from overlay.identity import Identity, NodeId, short
from protocols.invite import MAX_SUPERNODES, Invite
from protocols.ledger.roster import Member
from protocols.membership import ADMIT, APPLY, DISMISS, REMOVE, SET, Apply, Decree, Invitation, Order
from protocols.roles import SUPERNODE
from protocols.standing import AskRatings

HANDOVER_S = 5  # for a supernode that was only just appointed to start, and copy a short ledger


@dataclass
class Admin:
    _context: Context
    _supernode: SupernodeLink

    async def invite(self, call: calls.Invite) -> models.Invite:
        context = self._context
        await context.acts.admit(context.id, "admin")
        secret = Identity.generate()
        invitation = Invitation(
            network=context.network,
            role=call.role,
            supernode=call.supernode,
            uses=call.uses,
            expires=int(time.time()) + call.expires_in,
            secret_key=secret.key,
        )
        supernodes = sorted(
            context.contacts.supernodes(), key=lambda each: each != self._supernode.attached_to
        )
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

    async def decree(self, action: str, subject: Member, approve: bool = True) -> models.Member:
        await self._order(action, subject.id, approve=approve, replaces=subject.steps[-1].acts[0])
        return member_view(self._context.roster.everyone[subject.id])

    async def proposals(self) -> list[models.Proposal]:
        await self._context.acts.refresh()
        roster, pending = self._context.roster, []
        for action, subject in [*roster.proposals, *((ADMIT, each) for each in sorted(roster.applicants))]:
            ayes, noes, needed = ([], [], 1) if action == ADMIT else roster.tally(action, subject)
            pending.append(
                models.Proposal(
                    id=short(sha256(action.encode() + subject).digest())[:8],
                    action=action,
                    subject=member_view(roster.everyone[subject]),
                    ayes=list(map(roster.name_of, ayes)),
                    noes=list(map(roster.name_of, noes)),
                    needed=needed,
                )
            )
        return pending

    async def vote(self, text: str, approve: bool) -> models.Member:
        matches = [
            each for each in await self.proposals() if text and each.id.startswith(text.strip().lower())
        ]
        if len(matches) != 1:
            raise LocalError(
                f"{'more than one' if matches else 'no'} proposal has the id {text!r}; see `kith votes`"
            )
        subject = self._context.roster.everyone[bytes.fromhex(matches[0].subject.id)]
        return await self.decree(matches[0].action, subject, approve)

    async def export(self) -> list[models.Rating]:
        """All from one supernode, since a place in the list means nothing to another."""
        page = await self._supernode.call(AskRatings())
        supernode, ratings = self._supernode.attached_to, list(page.ratings)
        while page.ratings and supernode:
            page = await self._context.call(supernode, AskRatings(after=page.last))
            ratings += page.ratings
        return [
            models.Rating(
                rater=each.rater.hex(),
                target=each.provider.hex(),
                rating=1 if each.good else -1,
                time=each.lamport,
            )
            for each in sorted(ratings, key=lambda each: each.lamport)
        ]

    async def set(self, name: str, text: str) -> None:
        kind = type(self._context.roster.rules.flat().get(name, text))
        try:
            value = parse_size(text) if name == "allowance" else kind(text)
        except ValueError as error:
            raise LocalError(
                f"{name} cannot be {text!r}: {error if name == 'allowance' else 'expected a number'}"
            ) from None
        try:
            self._context.roster.rules.changed({name: value})
        except ValueError as error:
            raise LocalError(str(error)) from None
        await self._order(SET, self._context.id, settings={name: value})

    async def _order(self, action: str, subject: NodeId, **particulars: Any) -> None:
        context = self._context
        decree = Decree(
            network=context.network,
            action=action,
            subject=subject,
            nonce=secrets.token_bytes(16),
            **particulars,
        )
        signed = decree.signed_by(context.identity)
        order = Apply(decree=signed) if action == APPLY else Order(decree=signed)
        is_one_of_several = context.roster.may(subject, SUPERNODE) and len(context.roster.supernodes) > 1
        if action in (REMOVE, DISMISS) and is_one_of_several:
            await self._revoke(subject, order)
        else:
            await self._supernode.call(order)
            await context.acts.refresh()

    async def _revoke(self, subject: NodeId, order: Order | Apply) -> None:
        """A supernode is not asked to record its own revocation."""
        context, deadline = self._context, time.monotonic() + HANDOVER_S
        failure: KithError = Unreachable(
            "no other supernode answers, and one must record this; start one, then try again"
        )
        while time.monotonic() < deadline:
            for supernode in [each for each in context.contacts.supernodes() if each.id != subject]:
                try:
                    await context.call(supernode, order)
                    return await context.acts.pull(supernode)
                except Refused as refusal:
                    if refusal.reason not in PASSING:
                        raise
                    failure = refusal
                except Unreachable:
                    continue
            await asyncio.sleep(RETRY_S)
        raise failure
