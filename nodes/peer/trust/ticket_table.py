"""The tickets that this peer has used, each with its verdict and how far that has got."""

from collections.abc import Container
from dataclasses import dataclass

from overlay.database import Database
from overlay.identity import NodeId
from protocols.blend import Advice
from protocols.catalogue import id_range
from protocols.rep import Grounds, Outcome
from protocols.tickets import Agreement, BadFiles, Countersignature, Ticket

QUEUED, SETTLED = "queued", "settled"  # a verdict's delivery; none once it is safe


@dataclass(frozen=True)
class UsedTicket:
    rowid: int
    id: bytes
    provider: NodeId
    partial: str | None  # what it is part of: an unfinished file, or a folder's deal
    download: int | None
    total: int  # bytes received
    seconds: float  # for which we were waiting on the provider
    weight: float  # of the interaction, in SORT
    outcome: Outcome | None
    grounds: Grounds | None
    revision: int
    agreement: bytes
    advice: bytes
    bad_files: bytes | None

    def read_agreement(self) -> Agreement:
        return Agreement.unpack(self.agreement)

    def read_advice(self) -> Advice:
        return Advice.unpack(self.advice)

    def read_bad_files(self) -> BadFiles | None:
        return BadFiles.unpack(self.bad_files) if self.bad_files and self.outcome == "bad" else None

    def issued(self) -> int:
        return self.read_agreement().ticket.peek(Ticket).issued

    def promised_bandwidth(self) -> int:
        return self.read_agreement().countersignature.peek(Countersignature).bandwidth


@dataclass
class TicketTable:
    """Tickets that are `part_of` one thing, such as a partial file, share its verdict."""

    _db: Database

    def add(self, agreement: Agreement, advice: Advice, want: int, part_of: str, weight: float) -> None:
        names = {"id": agreement.id, "provider": agreement.countersignature.signer, "partial": part_of}
        self._db.insert(
            "tickets", want=want, weight=weight, agreement=agreement.pack(), advice=advice.pack(), **names
        )

    def received(self, ticket: bytes, total: int, seconds: float) -> None:
        self._db.write(
            "UPDATE tickets SET total = max(total, ?), seconds = ? WHERE id = ?", total, seconds, ticket
        )

    def attach(self, ticket: bytes, download: int | None) -> None:
        """It is part of this download now, or of none, and of nothing unfinished."""
        self._db.update("tickets", ticket, partial=None, download=download)

    def detach_from_part(self, part_of: str) -> None:
        self._db.write("UPDATE tickets SET partial = NULL WHERE partial = ?", part_of)

    def detach_from_download(self, download: int) -> None:
        self._db.write("UPDATE tickets SET download = NULL WHERE download = ?", download)

    def queue_verdict(self, ticket: UsedTicket, outcome: Outcome, grounds: Grounds) -> None:
        revision = ticket.revision + 1
        self._db.update(
            "tickets", ticket.id, outcome=outcome, grounds=grounds, revision=revision, delivery=QUEUED
        )

    def name_bad_files(self, ticket: UsedTicket, files: BadFiles | None) -> None:
        self._db.update("tickets", ticket.id, bad_files=files.pack() if files else None)

    def queue_as(self, ticket: UsedTicket, revision: int) -> None:
        """The same verdict again."""
        query = "UPDATE tickets SET revision = max(revision, ?), delivery = ? WHERE id = ?"
        self._db.write(query, revision, QUEUED, ticket.id)

    def queue_all_again(self) -> None:
        self._db.write("UPDATE tickets SET delivery = ? WHERE outcome NOTNULL", QUEUED)

    def delivered(self, ticket: UsedTicket, safe: bool) -> None:
        """Unless its verdict has been revised meanwhile."""
        query = "UPDATE tickets SET delivery = ? WHERE id = ? AND revision = ?"
        self._db.write(query, None if safe else SETTLED, ticket.id, ticket.revision)

    def queue_the_settled_again(self) -> None:
        self._db.write("UPDATE tickets SET delivery = ? WHERE delivery = ?", QUEUED, SETTLED)

    def count_queued(self) -> int:
        return int(self._db.value("SELECT count(*) FROM tickets WHERE delivery = ?", QUEUED))

    def last_row(self) -> int:
        return int(self._db.value("SELECT max(rowid) FROM tickets") or 0)

    def awaiting(self, delivery: str, after: int, up_to: int, limit: int) -> list[UsedTicket]:
        page = "delivery = ? AND rowid > ? AND rowid <= ? ORDER BY rowid LIMIT ?"
        return self._where(page, delivery, after, up_to, limit)

    def starting(self, prefix: str) -> list[UsedTicket]:
        return self._where("id BETWEEN ? AND ?", *id_range(prefix))

    def get(self, ticket: bytes) -> UsedTicket:
        return self._where("id = ?", ticket)[0]

    def with_bytes_in(self, part_of: str) -> list[UsedTicket]:
        return self._where("partial = ? AND total > 0", part_of)

    def of_download(self, download: int) -> list[UsedTicket]:
        return self._where("download = ? ORDER BY total DESC", download)

    def of_want(self, want: int) -> list[UsedTicket]:
        return self._where("want = ?", want)

    def unrated(self) -> list[UsedTicket]:
        return self._where("outcome IS NULL")

    def bad_from(self, provider: NodeId) -> list[UsedTicket]:
        return self._where("provider = ? AND outcome = 'bad'", provider)

    def forget_older(self, kept: int, needed_downloads: Container[int]) -> None:
        """Those before the latest `kept`, once their verdicts are safe."""
        query = "SELECT rowid, download FROM tickets WHERE rowid <= ? AND delivery ISNULL AND outcome NOTNULL"
        with self._db.transaction():
            for row, download in self._db.rows(query, self.last_row() - kept):
                if download not in needed_downloads:
                    self._db.write("DELETE FROM tickets WHERE rowid = ?", row)

    def _where(self, condition: str, *values: object) -> list[UsedTicket]:
        return self._db.select(UsedTicket, "tickets", f"WHERE {condition}", *values)
