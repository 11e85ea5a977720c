"""The acts that this supernode signs. Whether to sign one is for the caller to decide."""

import time
from dataclasses import dataclass

import structlog

from nodes.base.context import Context
from nodes.supernode.ledger import Ledger
from nodes.supernode.other_supernodes import OtherSupernodes
from overlay.codec import Model
from overlay.errors import Refused
from overlay.identity import NodeId
from protocols.ledger.entries import RoleChange
from protocols.ledger.objections import permits_change
from protocols.ledger.roster import Member
from protocols.roles import SUPERNODE

log = structlog.get_logger()

MAX_REASON_CHARS = 200


@dataclass
class Signing:
    _context: Context
    grant: bytes
    _ledger: Ledger
    _others: OtherSupernodes

    def counter(self) -> int:
        """Above all that has happened. It keeps up with the clock, so that a restore does not set it back."""
        return max(self._ledger.entries.lamport(), self._context.roster.lamport, int(time.time() * 1000))

    async def act(self, kind: str, payload: Model) -> None:
        await self._context.acts.enact(self._context.identity, self.grant, kind, payload, self.counter())

    async def change_role(self, member: Member, role: str, reason: str) -> bool:
        """By one step. Returns whether a supernode may make that step."""
        replaces, reason = member.steps[-1].acts[0], reason[:MAX_REASON_CHARS]
        change = RoleChange(subject=member.id, role=role, replaces=replaces, reason=reason)
        if not permits_change(self._context.roster, change):
            return False
        await self.act("role", change)
        log.info("role changed", member=member.name, role=role, reason=reason)
        return True

    def settlements_to_keep(self, revoked: NodeId) -> tuple[bytes, ...]:
        """For an act that may end a supernode's grant. It voids every settlement that we do not hold."""
        roster = self._context.roster
        if roster.may(revoked, SUPERNODE) and (sources := self._others.still_copying()):
            raise Refused(
                "unavailable",
                f"{roster.name_of(self._context.id)} is still copying the ledger from "
                f"{roster.name_of(sources[0])}, and the rest would be lost; "
                "leave both running, and try again later",
                retry_after=1.0,
            )
        return tuple(tip.digest for tip in self._ledger.entries.tips(revoked))
