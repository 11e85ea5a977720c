"""Keeping in step with the other supernodes: acts, settlements, contacts and who is attached where.

Each pulls from each, so an entry spreads for as long as any chain of them can talk.
"""

import asyncio
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from shlex import quote
from typing import NoReturn

import structlog

from nodes.base.context import Context
from nodes.supernode.absences import Absences
from nodes.supernode.ledger import Ledger
from nodes.supernode.other_supernodes import OtherSupernodes
from nodes.supernode.sessions import Sessions
from overlay.contact import Contact, Endpoint
from overlay.errors import KithError, Refused
from overlay.identity import NodeId
from overlay.router import handles
from overlay.signed import Signed
from overlay.tasks import Tasks, cancel
from protocols.ledger.checking import Checked, check
from protocols.ledger.sync import LINGER_S, MAX_ENTRIES_PAGE, Entries, Pull

log = structlog.get_logger()

PULL_DEADLINE_S = LINGER_S + 3
GATHER_S = 0.05  # between pulls, so that a busy ledger travels in pages and not entry by entry
RETRY_S = 0.5
PART = 100  # entries in one transaction, between which peers have their turn


@dataclass
class Replication:
    _context: Context
    _ledger: Ledger
    _sessions: Sessions
    _others: OtherSupernodes
    _absences: Absences
    _tasks: Tasks

    def __post_init__(self) -> None:
        self._following: dict[Endpoint, asyncio.Task[NoReturn]] = {}

    @handles
    async def pull(self, sender: NodeId, request: Pull) -> Entries:
        context, ledger = self._context, self._ledger
        context.contacts.learn([request.contact])
        context.roster.require_level(request.contact.peek(Contact).speaks)
        position = ledger.entries.position_of(request.cursor)
        self._others.has_stored(sender, position)
        for _ in range(round(LINGER_S / GATHER_S)):
            same_acts = request.charter == context.acts.digest
            same_peers = request.presence == self._sessions.presence.digest
            if ledger.entries.last_position() > position or not same_acts or not same_peers:
                break
            await asyncio.sleep(GATHER_S)
        entries, cursor = ledger.entries.after(position, MAX_ENTRIES_PAGE)
        presence = self._sessions.presence
        return Entries(
            entries=entries,
            cursor=cursor,
            charter=context.acts.digest,
            supernodes=context.contacts.signed_supernodes(),
            presence=None if presence.digest == request.presence else presence,
            sightings=self._absences.to_tell(),
        )

    async def follow_the_roster(self) -> None:
        wanted = {each for each in self._context.contacts.supernodes() if each.id != self._context.id}
        for gone in self._following.keys() - wanted:
            await cancel(self._following.pop(gone))
            self._context.warn(self._topic(gone), None)
        for new in wanted - self._following.keys():
            self._following[new] = self._tasks.start(self._follow(new))

    async def _follow(self, other: Endpoint) -> NoReturn:
        context = self._context
        while True:
            try:
                await self._keep_up(other)
            except KithError as error:
                self._others.lost(other.id)
                context.warn(self._topic(other), self._silence(other, error))
                if isinstance(error, Refused):  # one of us has missed an act
                    with suppress(KithError):
                        await context.acts.exchange(other)
                else:
                    context.lost_touch.set()
            await asyncio.sleep(RETRY_S)

    def _silence(self, other: Endpoint, cause: KithError) -> str:
        roster = self._context.roster
        name = roster.name_of(other.id)
        warning = f"the supernode {name} does not answer: {cause}"
        if (member := roster.member(other.id)) and member.grant in roster.superseded:
            warning += f"; if it is lost for good, an admin runs `kith supernodes revoke {quote(name)}`"
        return warning

    def _topic(self, other: Endpoint) -> str:
        return f"supernode {other.id.hex()[:12]}"

    async def _keep_up(self, other: Endpoint) -> NoReturn:
        context, ledger = self._context, self._ledger
        charter = presence = None
        while True:
            cursor = ledger.cursors.get(other.id)
            request = Pull(cursor=cursor, contact=context.contacts.own, charter=charter, presence=presence)
            asked, asked_at = time.monotonic(), time.time()
            page = await context.call(other, request, PULL_DEADLINE_S)
            if (charter := page.charter) != context.acts.digest:
                await context.acts.pull(other)
            context.contacts.learn(page.supernodes)
            self._absences.hear(page.sightings, asked_at)
            if page.presence:
                presence = page.presence.digest
                self._others.heard(other.id, page.presence)
            context.warn(self._topic(other), None)
            if page.cursor != cursor:
                await self._store(other.id, page)
            if len(page.entries) < MAX_ENTRIES_PAGE:
                self._others.copied(other.id, asked)
                await asyncio.sleep(GATHER_S)

    async def _store(self, source: NodeId, page: Entries) -> None:
        """A thread checks the signatures of one part while the part before it is stored."""
        ledger, acts = self._ledger, self._context.acts
        new = [signed for signed in page.entries if not ledger.entries.holds(signed.digest)]
        checked: list[Checked] = []
        for start in range(0, len(new), PART):
            checking = asyncio.get_running_loop().run_in_executor(
                None, self._check, new[start : start + PART]
            )
            if checked:
                ledger.add_all(checked)
            checked = [
                each for each in await checking if acts.was_granted(each.signed.signer, each.entry.grant)
            ]
        with ledger.db.transaction():
            ledger.add_all(checked)
            ledger.cursors.set(source, page.cursor)
        await ledger.db.sync()

    def _check(self, entries: Iterable[Signed]) -> list[Checked]:
        return [checked for signed in entries if (checked := check(signed, self._context.network))]
