"""One provider's part in one download: ticket, countersignature, receipts and verdict.

The supernode, the provider and the downloader each sign their own part, so none of them can make
up a transfer alone.
"""

from typing import Annotated

from pydantic import Field

from overlay.codec import Count, Digest, Model, Nonce, Word
from overlay.errors import Refused
from overlay.identity import NodeId
from overlay.messages import Done, Request
from overlay.signed import Record, Signed
from protocols.content import CHUNK_BYTES, HASH_BYTES, Content, Size
from protocols.rep import Grounds, Outcome, Rep

TICKET_LIFE_S = 600  # to be shown to its provider; the transfer may then take as long as it needs
WINDOW_BYTES = 8 * CHUNK_BYTES  # sent beyond the downloader's last receipt
MAX_RUN = 4  # chunks in one answer; half the window, so that one is read while another is on its way
MAX_UPLOADS_TO_ONE = 64  # open at once
MAX_REVISIONS = 100  # the highest number of one
MAX_VERDICTS = 12  # on one ticket, since each is a ledger entry

MAX_FILES_ASKED = 256  # in one request
MAX_FILES_NAMED = 16  # in one verdict
DEFERRED = "deferred"  # the refusal of a request that the service policy puts off
NEVER_SETTLES = ("no-ticket", "malformed", "forged")  # refusals of a claim that no retry will cure


class Ticket(Record, purpose="ticket"):
    network: Digest
    downloader: NodeId
    provider: NodeId
    content: Content
    standing: Rep  # the downloader's
    issued: Count  # Unix seconds; bounds the provider's memory of used tickets, and nothing else
    nonce: Nonce
    service: Word | None = None  # if the content stands for one


class Countersignature(Record, purpose="countersignature"):
    ticket: Digest
    bandwidth: Count = 0  # bytes a second that the provider promises


class Receipt(Record, purpose="receipt"):
    ticket: Digest
    total: Size  # received so far on this ticket


class BadFiles(Model):
    """Those of a folder that a bad verdict is about. The rest of its bytes were good."""

    size: Annotated[Count, Field(ge=1)]  # of them all
    ids: Annotated[tuple[Digest, ...], Field(max_length=MAX_FILES_NAMED)]  # of the largest


class Verdict(Receipt, purpose="verdict"):
    outcome: Outcome
    grounds: Grounds
    revision: Annotated[int, Field(ge=1, le=MAX_REVISIONS)]
    bad_files: BadFiles | None = None  # on a folder's ticket


class Agreement(Model):
    """A ticket that its provider accepted."""

    ticket: Signed
    countersignature: Signed

    @property
    def id(self) -> bytes:
        return self.ticket.digest

    def open(self) -> Ticket:
        ticket = self.ticket.open(Ticket)
        accepted = self.countersignature.open(Countersignature)
        if accepted.ticket != self.id or self.countersignature.signer != ticket.provider:
            raise Refused("no-ticket", "the provider did not countersign this ticket")
        if ticket.provider == ticket.downloader:
            raise Refused("no-ticket", "a ticket to oneself counts for nothing")
        return ticket


class Claim(Model):
    """All that it takes to settle a ticket: the downloader's verdict, or failing that its last receipt."""

    agreement: Agreement
    verdict: Signed | None = None
    receipt: Signed | None = None

    def open(self) -> Ticket:
        ticket = self.agreement.open()
        if self.verdict:
            open_total(self.verdict, Verdict, self.agreement.id, ticket)
        if self.receipt:
            open_total(self.receipt, Receipt, self.agreement.id, ticket)
        return ticket


def open_total(signed: Signed, kind: type[Receipt], ticket_id: bytes, ticket: Ticket) -> int:
    """The bytes that the ticket's holder has signed for."""
    word = signed.open(kind)
    if word.ticket != ticket_id or signed.signer != ticket.downloader:
        raise Refused("no-ticket", f"this {kind.purpose} is not the ticket holder's")
    if word.total > ticket.content.size:
        raise Refused("malformed", f"this {kind.purpose} counts more bytes than the file has")
    return word.total


class Granted(Model):
    ticket: Signed


class AskTicket(Request[Granted], kind="ticket.ask", needs="searcher"):
    provider: NodeId
    content: Content
    service: Word | None = None


class Settled(Model):
    safe: bool  # a second supernode holds it, or there is no second one
    overruled_by: Count = 0  # the revision of another verdict that stands, as after a restore


class Settle(Request[Settled], kind="ticket.settle", needs="searcher"):
    """From the downloader with its verdict, or from the provider with a receipt. Safe to repeat."""

    claim: Claim


class Opened(Model):
    countersignature: Signed


class OpenTransfer(Request[Opened], kind="transfer.open", needs="searcher"):
    ticket: Signed


class GetHashes(Request[bytes], kind="transfer.hashes", needs="searcher"):
    ticket: Digest
    chunks: Count
    file: Content | None = None  # on a folder's ticket

    def bulk_limit(self) -> int:
        return self.chunks * HASH_BYTES


class GetChunk(Request[bytes], kind="transfer.chunk", needs="searcher"):
    ticket: Digest
    index: Count
    size: Annotated[int, Field(ge=0, le=CHUNK_BYTES)] = CHUNK_BYTES  # that the asker expects
    receipt: Signed | None = None  # none until something has arrived
    file: Content | None = None  # on a folder's ticket
    # On the asker's other tickets with this provider. None from a node of the first level.
    other_receipts: Annotated[tuple[Signed, ...], Field(max_length=MAX_UPLOADS_TO_ONE)] | None = None
    # Bytes of the chunks after it that the asker takes too. The provider adds as many whole ones as it likes.
    more: Annotated[int, Field(ge=0, le=(MAX_RUN - 1) * CHUNK_BYTES)] | None = None

    def bulk_limit(self) -> int:
        return self.size + (self.more or 0)


class GetFiles(Request[bytes], kind="transfer.files", needs="searcher"):
    """Small files on a folder's ticket, of one chunk in all.

    The answer has a byte for each, 1 if it is sent and 0 if it has changed, and then those that are sent.
    """

    ticket: Digest
    files: Annotated[tuple[Content, ...], Field(max_length=MAX_FILES_ASKED)]
    receipt: Signed | None = None

    @property
    def size(self) -> int:
        return sum(each.size for each in self.files)

    def bulk_limit(self) -> int:
        return len(self.files) + self.size


class CloseTransfer(Request[Done], kind="transfer.close", needs="searcher"):
    ticket: Digest
    receipt: Signed | None = None
