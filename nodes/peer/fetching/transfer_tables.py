"""Each `get`, and what it wants. Kith 0.1 stored a want for each file of a folder."""

import json
import time
from dataclasses import dataclass

from nodes.peer.fetching.attempts import RunningTransfer, Wanted
from nodes.peer.keeping.report import Report
from overlay.database import Database
from overlay.identity import NodeId


@dataclass(frozen=True)
class TransferRecord:
    id: str
    name: str
    folder: str
    provider: NodeId | None
    min_score: float | None
    state: str
    error: str | None
    warnings: str
    deferrals: int
    report: str | None
    asked: str | None  # the words, as they were given
    mount: str | None
    started: int
    ended: int | None
    received: int  # when it was last paused

    def read_warnings(self) -> list[str]:
        return list(json.loads(self.warnings))

    def read_report(self) -> Report | None:
        return Report.model_validate_json(self.report) if self.report else None


@dataclass(frozen=True)
class Want:
    id: int
    wanted: bytes
    download: int | None
    error: str | None

    def read(self) -> Wanted:
        return Wanted.unpack(self.wanted)


@dataclass(frozen=True)
class Progress:
    files: int
    size: int
    files_done: int
    size_done: int


@dataclass
class TransferTables:
    _db: Database

    def add(self, transfer: RunningTransfer, asked: str, name: str, wanted: Wanted) -> None:
        terms = {
            "folder": str(transfer.folder),
            "provider": transfer.provider,
            "min_score": transfer.min_score,
            "asked": asked,
            "mount": transfer.mount,
        }
        with self._db.transaction():
            self._db.insert(
                "transfers", id=transfer.id, name=name, state="running", started=int(time.time()), **terms
            )
            size = wanted.contents[0].size if wanted.contents else 0
            self._db.insert("wants", transfer=transfer.id, wanted=wanted.pack(), size=size)

    def end(self, transfer: RunningTransfer, state: str, error: str | None) -> None:
        notes = {
            "warnings": json.dumps(transfer.warnings),
            "deferrals": transfer.deferrals,
            "ended": int(time.time()),
        }
        self._db.update(
            "transfers", transfer.id, state=state, error=error, report=_stored(transfer.report), **notes
        )

    def cancel(self, transfer: str, report: Report | None) -> None:
        self._db.update(
            "transfers", transfer, state="cancelled", report=_stored(report), ended=int(time.time())
        )

    def pause(self, transfer: str, report: Report | None, received: int) -> None:
        self._db.update("transfers", transfer, state="paused", report=_stored(report), received=received)

    def resume(self, transfer: str) -> None:
        with self._db.transaction():
            self._db.update("transfers", transfer, state="running", error=None, ended=None)
            self._db.write("UPDATE wants SET error = NULL WHERE transfer = ? AND download ISNULL", transfer)

    def providers(self, transfer: str) -> list[NodeId]:
        """Those who have sent it bytes, or are about to."""
        query = (
            "SELECT DISTINCT provider FROM wants JOIN tickets ON want = wants.id "
            "WHERE transfer = ? AND (total > 0 OR outcome ISNULL)"
        )
        return self._db.column(query, transfer)

    def name_of_ticket(self, ticket: bytes) -> str | None:
        query = (
            "SELECT name FROM tickets JOIN wants ON wants.id = want "
            "JOIN transfers ON transfers.id = transfer WHERE tickets.id = ?"
        )
        return next(iter(self._db.column(query, ticket)), None)

    def remove(self, transfer: str) -> None:
        with self._db.transaction():
            self._db.write("DELETE FROM wants WHERE transfer = ?", transfer)
            self._db.write("DELETE FROM transfers WHERE id = ?", transfer)

    def starting(self, prefix: str = "") -> list[TransferRecord]:
        """Oldest first."""
        matching = "WHERE substr(id, 1, length(?1)) = ?1 ORDER BY rowid"
        return self._db.select(TransferRecord, "transfers", matching, prefix)

    def in_state(self, state: str, folder: str) -> list[TransferRecord]:
        return self._db.select(TransferRecord, "transfers", "WHERE state = ? AND folder = ?", state, folder)

    def ended_before_the_latest(self, count: int) -> list[TransferRecord]:
        ended = "WHERE state NOT IN ('running', 'paused') ORDER BY rowid DESC LIMIT -1 OFFSET ?"
        return self._db.select(TransferRecord, "transfers", ended, count)

    def newest_ended(self) -> TransferRecord | None:
        newest = "WHERE state NOT IN ('running', 'paused') ORDER BY rowid DESC LIMIT 1"
        return next(iter(self._db.select(TransferRecord, "transfers", newest)), None)

    def that_brought(self, content: bytes) -> str | None:
        """The latest that took a ticket for it, alone or in a folder; or else that found it in place."""
        by_ticket = """
            SELECT transfer FROM wants WHERE id IN (
                SELECT want FROM tickets, downloads
                WHERE content = ? AND (download = downloads.id OR partial = deal)
            ) ORDER BY id DESC LIMIT 1"""
        in_place = """
            SELECT transfer FROM wants WHERE download IN (SELECT id FROM downloads WHERE content = ?)
            ORDER BY id DESC LIMIT 1"""
        return next(iter(self._db.column(by_ticket, content) or self._db.column(in_place, content)), None)

    def end_want(self, want: int, download: int | None, size: int | None, error: str | None) -> None:
        query = "UPDATE wants SET download = ?, size = ifnull(?, size), error = ? WHERE id = ?"
        self._db.write(query, download, size, error, want)

    def wants(self, transfer: str) -> list[Want]:
        return self._db.select(Want, "wants", "WHERE transfer = ? ORDER BY id", transfer)

    def downloads(self, transfer: str) -> list[int]:
        return self._db.column("SELECT download FROM wants WHERE transfer = ? AND download", transfer)

    def copy_of(self, transfer: str) -> int | None:
        reports = (each.read_report() for each in self.starting(transfer) if each.id == transfer)
        return next((report.copy_id for report in reports if report), None)

    def all_downloads(self) -> set[int]:
        return set(self._db.column("SELECT download FROM wants WHERE download"))

    def progress(self, transfer: str) -> Progress:
        done = "(download NOTNULL AND error ISNULL)"
        sums = f"count(*), total(size), total({done}), total(size * {done})"
        return Progress(*map(int, self._db.rows(f"SELECT {sums} FROM wants WHERE transfer = ?", transfer)[0]))


def _stored(report: Report | None) -> str | None:
    return report.model_dump_json() if report else None
