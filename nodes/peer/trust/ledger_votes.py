"""This peer's copy of the ledger's votes. It is fetched when first needed, and then kept up by changes."""

import asyncio
import time
from contextlib import suppress
from dataclasses import dataclass

from nodes.base.context import Context
from nodes.peer.supernode_link import SupernodeLink
from overlay.contact import Endpoint
from overlay.errors import KithError
from overlay.identity import NodeId
from protocols.flow import Views
from protocols.membership import LEVEL
from protocols.selection import Knowledge
from protocols.votes import AskVotes, VotesCursor

MAX_PAGES = 1000


@dataclass
class LedgerVotes:
    _context: Context
    _supernode: SupernodeLink
    _knowledge: Knowledge

    def __post_init__(self) -> None:
        self._views = Views()
        self._cursor: VotesCursor | None = None
        self._asking, self._asked = asyncio.Lock(), -1.0

    @property
    def supernode(self) -> Endpoint | None:
        """Ours, if it can tell more than a released one."""
        ours = self._supernode.attached_to
        member = self._context.roster.member(ours.id) if ours else None
        return ours if member and member.speaks >= LEVEL else None

    async def refresh(self) -> None:
        """Callers who come together share one look. If it fails, the votes stay as they were."""
        called = time.monotonic()
        async with self._asking:
            self._knowledge.inviter = self._inviter()
            if self._supernode.attached_to and not self.supernode:
                self._knowledge.ledger = None
            elif (supernode := self.supernode) and self._asked < called:
                self._asked = time.monotonic()
                with suppress(KithError):
                    await self._catch_up(supernode)

    async def _catch_up(self, supernode: Endpoint) -> None:
        for _ in range(MAX_PAGES):
            page = await self._context.call(supernode, AskVotes(cursor=self._cursor))
            if page.afresh:
                self._views = Views()  # the old ones serve until these are whole
            changes, roster = list(page.read()), self._context.roster
            if not all(
                each.rater in roster.everyone and each.provider in roster.everyone for each in changes
            ):
                await self._context.acts.refresh()
            everyone = self._context.roster.everyone
            for change in changes:
                if change.rater in everyone and change.provider in everyone:
                    self._views.graph.record(*change)
            self._cursor = page.cursor
            if not page.more:
                self._knowledge.ledger = self._views
                return

    def _inviter(self) -> NodeId | None:
        roster = self._context.roster
        me = roster.member(self._context.id)
        invite = roster.invites.get(me.invite) if me and me.invite else None
        inviter = roster.member(roster.successor(invite.author)) if invite else None
        return inviter.id if inviter else None
