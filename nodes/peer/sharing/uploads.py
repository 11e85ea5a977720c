"""Serving files to the holders of tickets.

A ticket opens one transfer, once. No more than a window is sent beyond the downloader's signed
total, and no chunk is sent without being checked, so a file that changed can cost us nothing.
"""

import asyncio
import os
import time
from dataclasses import dataclass, field
from typing import NamedTuple

from nodes.base.conduct import Conduct
from nodes.base.context import Context
from nodes.peer.pace import Pace
from nodes.peer.sharing.folders import Library
from nodes.peer.sharing.offers import Held, Offers
from nodes.peer.sharing.scan import is_unchanged, open_plain
from nodes.peer.sharing.services import Hosting
from nodes.peer.supernode_link import Uplink
from overlay.errors import Refused
from overlay.identity import NodeId
from overlay.messages import Done
from overlay.router import handles
from overlay.signed import Signed
from overlay.tasks import together
from protocols.content import CHUNK_BYTES, Content
from protocols.contribution import contributes, contribution, priority
from protocols.rep import credibility, is_credible
from protocols.roles import SUPERNODE
from protocols.services import Invoke, offered_service
from protocols.session import Ping
from protocols.slots import ASK_AGAIN_S, Slots
from protocols.tickets import (
    NEVER_SETTLES,
    TICKET_LIFE_S,
    WINDOW_BYTES,
    Agreement,
    Claim,
    CloseTransfer,
    Countersignature,
    GetChunk,
    GetHashes,
    Opened,
    OpenTransfer,
    Receipt,
    Settle,
    Ticket,
    open_total,
)

MAX_UPLOADS_TO_ONE = 64  # open at once
PACE_WAIT_S = 5  # that a chunk request is held for the rate limit, before it is told to come back
ASSUMED_RATE = 1_250_000  # bytes a second that a peer with no upload limit promises: a slow LAN's
IDLE_S = 60  # after which an open transfer is closed for its downloader
HAND_IN_S = 5  # after a transfer; by then the downloader's verdict has usually said it all
HAND_IN_PAGE = 64
USED_TICKET_MEMORY_S = 2 * TICKET_LIFE_S  # a future-dated ticket stays fresh this long


class _File(NamedTuple):
    path: str
    held: Held
    hashes: bytes


@dataclass
class _Upload:
    agreement: Agreement
    ticket: Ticket
    file: _File | None  # none for a service
    has_had_its_one: bool = False  # list of hashes, or call
    sent: int = 0
    acknowledged: int = 0
    receipt: Signed | None = None
    heard: float = field(default_factory=time.monotonic)


class Uploads:
    def __init__(
        self,
        context: Context,
        uplink: Uplink,
        offers: Offers,
        library: Library,
        hosting: Hosting,
        conduct: Conduct,
    ) -> None:
        self._context = context
        self._uplink = uplink
        self._offers = offers
        self._library = library
        self._hosting = hosting
        self._conduct = conduct
        self._slots = Slots(context.settings.upload_slots)
        self._pace = Pace(context.settings.upload_limit)
        self._open: dict[bytes, _Upload] = {}

    @handles
    async def ping(self, sender: NodeId, request: Ping) -> Done:
        return Done()

    @handles
    async def open(self, sender: NodeId, request: OpenTransfer) -> Opened:
        context, ticket_id = self._context, request.ticket.digest
        ticket = request.ticket.open(Ticket)
        if (ticket.network, ticket.provider, ticket.downloader) != (context.network, context.id, sender):
            raise Refused("no-ticket", "that ticket is for another transfer")
        try:
            await context.acts.admit(request.ticket.signer, SUPERNODE)
        except Refused:
            raise Refused("no-ticket", "no supernode of this network granted that ticket") from None
        self._vet(ticket_id, ticket)
        promise = (context.settings.upload_limit or ASSUMED_RATE) // (len(self._open) + 1)
        countersignature = Countersignature(ticket=ticket_id, bandwidth=promise).signed_by(context.identity)
        agreement = Agreement(ticket=request.ticket, countersignature=countersignature)
        upload = _Upload(agreement, ticket, None if ticket.service else self._find(ticket.content))
        self._take_slot(ticket)
        self._open[ticket_id] = upload
        self._store(upload)
        return Opened(countersignature=countersignature)

    def _vet(self, ticket_id: bytes, ticket: Ticket) -> None:
        minimum = self._context.settings.min_credibility
        if abs(time.time() - ticket.issued) > TICKET_LIFE_S:
            raise Refused("ticket-expired", "that ticket is too old; ask for another")
        if self._context.db.row("SELECT 1 FROM served WHERE ticket = ?", ticket_id):
            raise Refused("ticket-used", "that ticket has been used; ask for another")
        if not is_credible(ticket.standing, minimum):
            raise Refused(
                "low-credibility",
                f"it serves those whose verdicts agree with others' at least {minimum:.0%} of the time, "
                f"and this node's do {credibility(ticket.standing):.0%}",
            )
        allowance, least = self._context.roster.rules.allowance, self._context.settings.min_contribution
        if not contributes(ticket.standing.size, allowance, least):
            raise Refused(
                "low-contribution",
                f"it serves those with a CTB of {least:g} or more, and this node's is "
                f"{contribution(ticket.standing.size, allowance):.2f}; share files that others want",
            )
        if not self._context.roster.may(self._context.id, "publisher"):
            raise Refused("changed", "it may no longer share")
        if not self._conduct.accepts(ticket.downloader):
            raise Refused("declined", "it declined")

    def _take_slot(self, ticket: Ticket) -> None:
        if self._open_to(ticket.downloader) >= MAX_UPLOADS_TO_ONE:
            raise Refused("busy", "it is sending us many files already", ASK_AGAIN_S)
        if place := self._slots.request(ticket.downloader, priority(ticket.standing), time.monotonic()):
            raise Refused(
                "busy", f"its upload slots are taken, and we are number {place} in its queue", ASK_AGAIN_S
            )

    def _open_to(self, downloader: NodeId) -> int:
        return sum(upload.ticket.downloader == downloader for upload in self._open.values())

    def _close(self, upload: _Upload) -> None:
        del self._open[upload.agreement.id]
        if not self._open_to(upload.ticket.downloader):
            self._slots.release(upload.ticket.downloader)
        self._store(upload)

    def _find(self, content: Content) -> _File:
        for path in (
            each for each in self._offers.paths_of(content.id) if not offered_service(each, content)
        ):
            held = self._offers.by_path[path]
            hashes = self._library.hashes(held)
            if hashes is None or not is_unchanged(held.location, held.size, held.mtime_ns):
                self._library.changed(path, held)
            elif held.size == content.size:
                return _File(path, held, hashes)
        raise _changed()

    @handles
    async def hashes(self, sender: NodeId, request: GetHashes) -> bytes:
        upload = self._once(sender, request.ticket)
        return upload.file.hashes if upload.file else b""

    @handles
    async def invoke(self, sender: NodeId, request: Invoke) -> bytes:
        answer = await self._hosting.call(
            self._once(sender, request.ticket).ticket.service or "", request.data
        )
        return self._conduct.send(sender, request.ticket, answer) if answer else answer

    def _once(self, sender: NodeId, ticket_id: bytes) -> _Upload:
        upload = self._resume(sender, ticket_id, None)
        if upload.has_had_its_one:
            raise Refused("ticket-used", "that is answered once for each ticket")
        upload.has_had_its_one = True
        return upload

    @handles
    async def chunk(self, sender: NodeId, request: GetChunk) -> bytes:
        upload = self._resume(sender, request.ticket, request.receipt)
        content = upload.ticket.content
        if request.index >= content.chunks:
            raise Refused("malformed", f"the file has only {content.chunks} chunks")
        if not self._slots.holds(sender):
            raise Refused("busy", "our turn at its upload slots is over for now", ASK_AGAIN_S)
        await self._pace.wait(content.chunk_bytes(request.index), PACE_WAIT_S)
        if upload.sent + content.chunk_bytes(request.index) > upload.acknowledged + WINDOW_BYTES:
            raise Refused("window", "sign for what has been sent before asking for more")
        if (file := upload.file) is None or self._offers.by_path.get(file.path) != file.held:
            file = upload.file = self._find(content)
        upload.sent += content.chunk_bytes(request.index)
        chunk = await asyncio.to_thread(_read, file, content, request.index)
        if chunk is None:
            self._library.changed(file.path, file.held)
            raise _changed()
        return self._conduct.send(sender, request.ticket, chunk)

    @handles
    async def close(self, sender: NodeId, request: CloseTransfer) -> Done:
        self._close(self._resume(sender, request.ticket, request.receipt))
        return Done()

    def _resume(self, sender: NodeId, ticket_id: bytes, receipt: Signed | None) -> _Upload:
        upload = self._open.get(ticket_id)
        if upload is None or upload.ticket.downloader != sender:
            raise Refused("closed", "no transfer is open on that ticket", retry_after=0.0)
        if receipt and receipt != upload.receipt:
            total = open_total(receipt, Receipt, ticket_id, upload.ticket)
            if total > upload.acknowledged:
                upload.acknowledged, upload.receipt = total, receipt
        upload.heard = time.monotonic()
        return upload

    def _store(self, upload: _Upload) -> None:
        claim = Claim(agreement=upload.agreement, receipt=upload.receipt)
        self._context.db.write(
            "REPLACE INTO served VALUES (?, ?, ?)", upload.agreement.id, int(time.time()), claim.pack()
        )

    async def hand_in(self) -> None:
        """Tell the ledger what we served, so that a downloader who stays silent is charged all the same."""
        db, now = self._context.db, int(time.time())
        for upload in list(self._open.values()):
            (self._close if time.monotonic() - upload.heard > IDLE_S else self._store)(upload)
        due = (
            "SELECT ticket, claim FROM served WHERE claim IS NOT NULL AND touched NOT BETWEEN ? AND ? LIMIT ?"
        )
        while self._uplink.supernode and (
            rows := db.rows(due, now - HAND_IN_S, int(time.time()), HAND_IN_PAGE)
        ):
            await together(self._settle(row["ticket"], Claim.unpack(row["claim"])) for row in rows)
        expired = "FROM served WHERE claim IS NULL AND touched < ?"
        if db.row(f"SELECT 1 {expired}", now - USED_TICKET_MEMORY_S):
            db.write(f"DELETE {expired}", now - USED_TICKET_MEMORY_S)

    async def _settle(self, ticket_id: bytes, claim: Claim) -> None:
        try:
            await self._uplink.call(Settle(claim=claim))
        except Refused as refusal:
            if refusal.reason not in NEVER_SETTLES:
                raise
        self._context.db.write("UPDATE served SET claim = NULL WHERE ticket = ?", ticket_id)


def _read(shared: _File, content: Content, index: int) -> bytes | None:
    try:
        with open_plain(shared.held.location) as file:
            chunk = os.pread(file.fileno(), CHUNK_BYTES, index * CHUNK_BYTES)
    except OSError:
        return None
    return chunk if content.has_chunk(index, chunk, shared.hashes) else None


def _changed() -> Refused:
    return Refused("changed", "the file has changed there, or is no longer shared")
