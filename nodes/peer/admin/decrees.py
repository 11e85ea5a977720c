"""Signing a decree, and bringing it to a supernode that can carry it out."""

import asyncio
import secrets
import time
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from nodes.base.context import Context
from nodes.peer.supernode_link import PASSING, RETRY_S, SupernodeLink
from overlay.contact import Endpoint
from overlay.errors import KithError, Refused, Unreachable
from overlay.identity import NodeId
from overlay.messages import Done, Request
from protocols.ledger.roster import Member
from protocols.membership import (
    APPLY,
    DISMISS,
    FIRST_LEVEL,
    LEAVE,
    LEVEL,
    REMOVE,
    Apply,
    AskPending,
    Decree,
    Order,
    Pending,
)
from protocols.roles import SUPERNODE

HANDOVER_S = 5  # for a supernode that was only just appointed to start, and copy a short ledger
BRIEFLY_S = 3


@dataclass
class Decrees:
    _context: Context
    _supernode: SupernodeLink

    def make(self, action: str, subject: bytes, **particulars: Any) -> Decree:
        nonce = secrets.token_bytes(16)
        return Decree(
            network=self._context.network, action=action, subject=subject, nonce=nonce, **particulars
        )

    def on(self, action: str, member: Member, approve: bool = True) -> Decree:
        return self.make(action, member.id, approve=approve, replaces=member.steps[-1].acts[0])

    async def send(self, decree: Decree, *, force: bool = False, unearned: bool = False) -> None:
        """A supernode is not asked to record its own revocation, nor an old one what a newer one can."""
        roster, signed = self._context.roster, decree.signed_by(self._context.identity)
        request: Request[Done] = Order(decree=signed, force=force, unearned=unearned)
        if decree.action in (APPLY, LEAVE):
            request = Apply(decree=signed)
        ends_a_grant = decree.action in (REMOVE, DISMISS, LEAVE) and roster.may(decree.subject, SUPERNODE)
        revoked = decree.subject if ends_a_grant and len(roster.supernodes) > 1 else None
        able = [each for each in roster.supernodes if each != revoked]
        upgraded = [each for each in able if roster.everyone[each].speaks >= LEVEL]
        if decree.level > FIRST_LEVEL and not upgraded:
            roster.require_upgraded([roster.everyone[each] for each in able], "it takes a newer supernode")
        if revoked or 0 < len(upgraded) < len(able):
            await self._ask_any(upgraded, [] if decree.level > FIRST_LEVEL else able, request)
        else:
            await self._supernode.call(request)
            await self._context.acts.refresh()

    async def _ask_any(self, preferred: list[NodeId], others: list[NodeId], request: Request[Done]) -> None:
        context, deadline = self._context, time.monotonic() + HANDOVER_S
        failure: KithError = Unreachable(
            "no other supernode answers, and one must record this; start one, then try again"
        )
        in_turn = dict.fromkeys([*preferred, *others])
        while time.monotonic() < deadline:
            for supernode in filter(None, map(context.contacts.supernode, in_turn)):
                try:
                    await context.call(supernode, request)
                    return await context.acts.pull(supernode)
                except Refused as refusal:
                    if refusal.reason not in PASSING:
                        raise
                    failure = refusal
                except Unreachable:
                    continue
            await asyncio.sleep(RETRY_S)
        raise failure

    async def try_to_send(self, decree: Decree) -> bool:
        """For what is not worth waiting for."""
        order = Order(decree=decree.signed_by(self._context.identity))
        for supernode in self._upgraded():
            with suppress(KithError):
                await self._context.call(supernode, order, BRIEFLY_S)
                await self._context.acts.pull(supernode)
                return True
        return False

    async def pending(self) -> Pending:
        """Nothing, if no supernode that could tell answers."""
        for supernode in self._upgraded():
            with suppress(KithError):
                return await self._context.call(supernode, AskPending(), BRIEFLY_S)
        return Pending()

    def _upgraded(self) -> list[Endpoint]:
        """Our own first; none while no supernode answers us."""
        roster, own = self._context.roster, self._supernode.attached_to
        known = self._context.contacts.supernodes() if own else []
        upgraded = [each for each in known if (member := roster.member(each.id)) and member.speaks >= LEVEL]
        return sorted(upgraded, key=lambda each: each != own)
