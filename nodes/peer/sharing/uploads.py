"""Serving files to the holders of tickets.

A ticket opens one transfer, once. Little is sent beyond what the downloader has signed for, over all its
tickets.
"""

import asyncio
import time
from collections import defaultdict
from dataclasses import dataclass, field

from nodes.base.conduct import Conduct
from nodes.base.context import Context
from nodes.peer.sharing.listings import Listings
from nodes.peer.sharing.receipts import Receipts
from nodes.peer.sharing.services import HostedServices
from nodes.peer.sharing.sources import Source, Sources
from nodes.peer.sharing.upload_log import UploadLog
from overlay.errors import Refused
from overlay.identity import NodeId
from overlay.messages import Done
from overlay.rates import SpeedLimit
from overlay.router import handles
from overlay.signed import Signed
from overlay.tasks import happens
from protocols import unsigned
from protocols.content import CHUNK_BYTES, Content
from protocols.contribution import contributes, earned, priority
from protocols.rep import credibility, is_credible
from protocols.roles import SUPERNODE
from protocols.services import Invoke
from protocols.slots import ASK_AGAIN_S, Slots
from protocols.tickets import (
    MAX_UPLOADS_TO_ONE,
    TICKET_LIFE_S,
    WINDOW_BYTES,
    Agreement,
    Claim,
    CloseTransfer,
    Countersignature,
    GetChunk,
    GetFiles,
    GetHashes,
    Opened,
    OpenTransfer,
    Receipt,
    Ticket,
    open_total,
)
from protocols.unsigned import Debt

PACE_WAIT_S = 5  # that a chunk request is held for the rate limit, before it is told to come back
ASSUMED_RATE = 1_250_000  # bytes a second that a peer with no upload limit promises: a slow LAN's
SILENT_S = 2  # after which a ticket's unsigned bytes count as lost, and no longer as on their way
RECEIPT_WAIT_S = 0.25  # that a chunk request is held for a receipt on another
IDLE_S = 60  # after which an open transfer is closed for its downloader


@dataclass
class _Upload:
    agreement: Agreement
    ticket: Ticket
    file: Source | None  # the one last asked for
    is_folder: bool = False
    given: set[bytes] = field(default_factory=set)  # the contents whose hashes, or whose call, it has had
    sent: int = 0
    acknowledged: int = 0
    receipt: Signed | None = None
    heard: float = field(default_factory=time.monotonic)

    @property
    def unsigned(self) -> int:
        return max(0, self.sent - self.acknowledged)

    @property
    def room(self) -> int:
        return self.acknowledged + WINDOW_BYTES - self.sent

    @property
    def claim(self) -> Claim:
        return Claim(agreement=self.agreement, receipt=self.receipt)

    def content(self, asked: Content | None) -> Content:
        """A folder's ticket is good for any file that we offer, up to its size."""
        if self.is_folder != (asked is not None):
            raise Refused("malformed", "a file is named on a folder's ticket, and only there")
        return asked or self.ticket.content


@dataclass
class Uploads:
    """The first three handlers are one upload, from top to bottom."""

    _context: Context
    _sources: Sources
    _listings: Listings
    _services: HostedServices
    _receipts: Receipts
    _log: UploadLog
    _conduct: Conduct

    def __post_init__(self) -> None:
        self._slots = Slots(self._context.settings.upload_slots)
        self._speed_limit = SpeedLimit(lambda: self._context.live.now.upload_limit)
        self._open: dict[bytes, _Upload] = {}
        self._debts: defaultdict[NodeId, Debt] = defaultdict(Debt)
        self._lines: defaultdict[NodeId, asyncio.Lock] = defaultdict(asyncio.Lock)  # of chunk requests
        self._signed = asyncio.Event()

    @handles
    async def open(self, sender: NodeId, request: OpenTransfer) -> Opened:
        ticket = await self._read_ticket(sender, request.ticket)
        self._vet(request.ticket.digest, ticket)
        folder = self._listings.folder_for(ticket.content)
        file = None if ticket.service or folder else self._sources.find(ticket.content)
        name = file.path if file else ticket.service or f"{folder}/"
        self._take_slot(ticket, name)
        agreement = self._countersign(request.ticket)
        upload = self._open[agreement.id] = _Upload(agreement, ticket, file, bool(folder))
        self._log.opened(agreement.id, sender, name, ticket.content.size)
        self._receipts.keep(upload.claim)
        return Opened(countersignature=agreement.countersignature)

    @handles
    async def chunk(self, sender: NodeId, request: GetChunk) -> bytes:
        for receipt in request.other_receipts or ():
            if (ticket_id := receipt.peek(Receipt).ticket) in self._open:
                self._resume(sender, ticket_id, receipt)
        upload = self._resume(sender, request.ticket, request.receipt)
        content = upload.content(request.file)
        count = _chunk_bytes(content, request.index)
        await self._reserve(upload, count, signs_late=request.other_receipts is None)
        run = self._lengthen(upload, content, request)
        count = content.run_bytes(run)
        try:
            await self._speed_limit.wait(count, PACE_WAIT_S)
            data = await self._sources.read_run(self._file(upload, content), content, run)
            return self._send(sender, request.ticket, data)
        except Refused:
            upload.sent -= count
            raise

    @handles
    async def close(self, sender: NodeId, request: CloseTransfer) -> Done:
        self._close(self._resume(sender, request.ticket, request.receipt))
        return Done()

    async def _read_ticket(self, sender: NodeId, signed: Signed) -> Ticket:
        context, ticket = self._context, signed.open(Ticket)
        if (ticket.network, ticket.provider, ticket.downloader) != (context.network, context.id, sender):
            raise Refused("no-ticket", "that ticket is for another transfer")
        try:
            await context.acts.admit(signed.signer, SUPERNODE)
        except Refused:
            raise Refused("no-ticket", "no supernode of this network granted that ticket") from None
        return ticket

    def _countersign(self, ticket: Signed) -> Agreement:
        promise = (self._context.live.now.upload_limit or ASSUMED_RATE) // (len(self._open) + 1)
        countersignature = Countersignature(ticket=ticket.digest, bandwidth=promise)
        return Agreement(ticket=ticket, countersignature=countersignature.signed_by(self._context.identity))

    def _vet(self, ticket_id: bytes, ticket: Ticket) -> None:
        minimum = self._context.settings.min_credibility
        if abs(time.time() - ticket.issued) > TICKET_LIFE_S:
            raise Refused("ticket-expired", "that ticket is too old; ask for another")
        if self._receipts.is_used(ticket_id):
            raise Refused("ticket-used", "that ticket has been used; ask for another")
        if not is_credible(ticket.standing, minimum):
            raise Refused(
                "low-credibility",
                f"it serves those whose verdicts agree with others' at least {minimum:.0%} of the time, "
                f"and this node's do {credibility(ticket.standing):.0%}",
            )
        allowance, least = self._context.roster.rules.allowance, self._context.settings.min_contribution
        if not contributes(ticket.standing.size, allowance, least):
            ratio = earned(ticket.standing.size) / ticket.standing.size.downloaded
            raise Refused(
                "low-contribution",
                f"it serves those with a CTB of {least:g} or more, and this node's is {ratio:.2f}; "
                "share files that others want",
            )
        if not self._context.roster.may(self._context.id, "publisher"):
            raise Refused("changed", "it may no longer share")
        if not self._conduct.accepts(ticket.downloader):
            raise Refused("declined", "it declined")

    def _take_slot(self, ticket: Ticket, name: str) -> None:
        if len(self._open_to(ticket.downloader)) >= MAX_UPLOADS_TO_ONE:
            raise Refused("busy", "it is sending us many files already", ASK_AGAIN_S)
        if unsigned.window(self._owed(ticket.downloader)) < min(ticket.content.size, CHUNK_BYTES):
            raise Refused(
                "busy", "we left too many of its bytes unsigned; it forgives them slowly", ASK_AGAIN_S
            )
        if place := self._slots.request(ticket.downloader, priority(ticket.standing), time.monotonic()):
            self._log.queued(ticket.downloader, name, ticket.content.size, place)
            raise Refused(
                "busy", f"its upload slots are taken, and we are number {place} in its queue", ASK_AGAIN_S
            )

    def _open_to(self, downloader: NodeId) -> list[_Upload]:
        return [upload for upload in self._open.values() if upload.ticket.downloader == downloader]

    def _on_silent_tickets(self, downloader: NodeId) -> int:
        now = time.monotonic()
        return sum(each.unsigned for each in self._open_to(downloader) if now - each.heard > SILENT_S)

    def _owed(self, downloader: NodeId) -> float:
        return self._debts[downloader].at(time.monotonic()) + self._on_silent_tickets(downloader)

    def _has_room(self, downloader: NodeId, count: int) -> bool:
        now = time.monotonic()
        on_the_way = sum(each.unsigned for each in self._open_to(downloader) if now - each.heard <= SILENT_S)
        return on_the_way + count <= unsigned.window(self._owed(downloader))

    def _close(self, upload: _Upload) -> None:
        del self._open[upload.agreement.id]
        self._log.closed(upload.agreement.id)
        self._debts[upload.ticket.downloader].add(upload.unsigned, time.monotonic())
        self._signed.set()
        if not self._open_to(upload.ticket.downloader):
            self._slots.release(upload.ticket.downloader)
        self._receipts.keep(upload.claim)

    @handles
    async def hashes(self, sender: NodeId, request: GetHashes) -> bytes:
        upload = self._once(sender, request.ticket, request.file)
        return b"" if upload.ticket.service else self._file(upload, upload.content(request.file)).hashes

    @handles
    async def files(self, sender: NodeId, request: GetFiles) -> bytes:
        upload, count = self._resume(sender, request.ticket, request.receipt), request.size
        if not upload.is_folder or count > CHUNK_BYTES:
            raise Refused("malformed", "that takes a folder's ticket, and files of one chunk in all")
        if not request.files:  # the downloader is busy, and keeps its ticket open
            return b""
        await self._reserve(upload, count, signs_late=False)
        data = b""
        try:
            await self._speed_limit.wait(count, PACE_WAIT_S)
            found = await self._sources.read_small(request.files)
            data = b"".join(filter(None, found))
        finally:
            upload.sent -= count - len(data)
        marks = bytes(each is not None for each in found)
        return marks + self._send(sender, request.ticket, data)

    @handles
    async def invoke(self, sender: NodeId, request: Invoke) -> bytes:
        upload = self._once(sender, request.ticket)
        answer = await self._services.call(upload.ticket.service or "", request.data)
        if request.ticket not in self._open:  # closed early, so as to owe nothing for the answer
            raise _closed()
        upload.sent += len(answer)
        return self._send(sender, request.ticket, answer)

    def _send(self, downloader: NodeId, ticket_id: bytes, data: bytes) -> bytes:
        self._log.sent(ticket_id, len(data))
        return self._conduct.send(downloader, ticket_id, data) if data else data

    def _once(self, sender: NodeId, ticket_id: bytes, file: Content | None = None) -> _Upload:
        upload = self._resume(sender, ticket_id, None)
        if (content := upload.content(file)).id in upload.given:
            raise Refused("ticket-used", "that is answered once for each ticket")
        if upload.is_folder:
            self._file(upload, content)  # or made-up ids could fill the set
        upload.given.add(content.id)
        return upload

    async def _reserve(self, upload: _Upload, count: int, signs_late: bool) -> None:
        downloader, deadline = upload.ticket.downloader, time.monotonic() + RECEIPT_WAIT_S
        if not self._slots.holds(downloader):
            raise Refused("busy", "our turn at its upload slots is over for now", ASK_AGAIN_S)
        if count > upload.room:
            raise Refused("window", "sign for what has been sent before asking for more")
        async with self._lines[downloader]:
            while not self._has_room(downloader, count):
                if time.monotonic() >= deadline:
                    raise self._put_off(upload, signs_late)
                self._signed.clear()
                await happens(self._signed, deadline - time.monotonic())
            self._resume(downloader, upload.agreement.id, None).sent += count

    def _lengthen(self, upload: _Upload, content: Content, request: GetChunk) -> range:
        """Reserve the following chunks that there is room for now. A rate limit spaces single ones."""
        end = request.index + 1
        wanted = 0 if self._context.live.now.upload_limit else request.more or 0
        while end < content.chunks:
            count = content.chunk_bytes(end)
            if count > min(wanted, upload.room) or not self._has_room(upload.ticket.downloader, count):
                break
            upload.sent += count
            wanted -= count
            end += 1
        return range(request.index, end)

    def _put_off(self, upload: _Upload, signs_late: bool) -> Refused:
        """A node of the first level signs only in its next request on the same ticket.

        That request may be queued behind this one, which it would repeat for ever if it were only paced.
        """
        if signs_late and not upload.unsigned and self._on_silent_tickets(upload.ticket.downloader):
            return Refused("busy", "it waits for our receipts for other files", ASK_AGAIN_S)
        return Refused("paced", "it waits for our receipts", retry_after=0.0)

    def _file(self, upload: _Upload, content: Content) -> Source:
        upload.file = self._sources.still(upload.file, content)
        return upload.file

    def _resume(self, sender: NodeId, ticket_id: bytes, receipt: Signed | None) -> _Upload:
        upload = self._open.get(ticket_id)
        if upload is None or upload.ticket.downloader != sender:
            raise _closed()
        if receipt and receipt != upload.receipt:
            total = open_total(receipt, Receipt, ticket_id, upload.ticket)
            if total > upload.acknowledged:
                signed_for = min(total - upload.acknowledged, upload.unsigned)
                self._debts[sender].signed_for(signed_for, time.monotonic())
                upload.acknowledged, upload.receipt = total, receipt
                self._signed.set()
        upload.heard = time.monotonic()
        return upload

    async def sweep(self) -> None:
        for upload in list(self._open.values()):
            if time.monotonic() - upload.heard > IDLE_S:
                self._close(upload)
            else:
                self._receipts.keep(upload.claim)
        await self._receipts.hand_in()


def _chunk_bytes(content: Content, index: int) -> int:
    if index >= content.chunks:
        raise Refused("malformed", f"the file has only {content.chunks} chunks")
    return content.chunk_bytes(index)


def _closed() -> Refused:
    return Refused("closed", "no transfer is open on that ticket", retry_after=0.0)
