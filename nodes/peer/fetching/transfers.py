"""Every `get`, running or past. One that was running when the daemon stopped runs again when it starts."""

import asyncio
import os
import secrets
import time
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import structlog

from kith import models
from nodes.base.context import Context
from nodes.peer.fetching.attempts import RunningTransfer, Wanted
from nodes.peer.fetching.download import Fetcher
from nodes.peer.fetching.transfer_tables import TransferRecord, TransferTables, Want
from nodes.peer.fetching.wanted import Orders
from nodes.peer.keeping.download_table import Download, DownloadTable
from nodes.peer.keeping.partial import partial_folder
from nodes.peer.trust.verdicts import Verdicts
from overlay.errors import KithError, LocalError
from overlay.identity import NodeId, short
from overlay.tasks import Tasks, cancel, together

log = structlog.get_logger()

FILES_AT_ONCE = 32  # of one folder, so that their messages fill batches
HISTORY = 200  # ended transfers that are remembered


@dataclass
class Transfers:
    _context: Context
    _table: TransferTables
    _orders: Orders
    _fetcher: Fetcher
    _downloads: DownloadTable
    _verdicts: Verdicts
    _tasks: Tasks
    _running: dict[str, tuple[RunningTransfer, asyncio.Task[None]]] = field(default_factory=dict)

    def resume(self) -> None:
        for each in self._table.starting():
            if each.state == "running":
                terms = each.provider, each.min_score, self._context.settings.max_wait
                self._launch(RunningTransfer(each.id, Path(each.folder), *terms, progressed=time.monotonic()))

    async def start(
        self, what: str, to: str | None, provider: NodeId | None, min_score: float | None
    ) -> models.Transfer:
        settings = self._context.settings
        order = await self._orders.resolve(what, provider)
        if min_score is None and not provider:
            min_score = settings.min_score
        folder = _destination(to or str(settings.downloads))
        transfer = RunningTransfer(secrets.token_hex(4), folder, provider, min_score, settings.max_wait)
        with self._context.db.transaction():
            self._table.add(transfer, order.name, order.files)
            self._forget_the_oldest()
        transfer.warnings += order.warnings
        self._launch(transfer)
        return self._view(self._find(transfer.id))

    def _forget_the_oldest(self) -> None:
        old = self._table.ended_before_the_latest(HISTORY)
        parts = set(filter(os.path.exists, self._partials(old)))
        for each in old:
            self._table.remove(each.id)
        if parts:  # nothing could list or cancel them now
            needed = self._partials(each for each in self._table.starting() if each.state != "cancelled")
            self._fetcher.abandon(parts - needed)

    def _partials(self, records: Iterable[TransferRecord]) -> set[Path]:
        """Where these transfers' unfinished files would wait."""
        return {
            partial_folder(Path(record.folder), content)
            for record in records
            for want in self._unfinished(record.id)
            for content in want.read().contents
        }

    def _unfinished(self, transfer: str) -> list[Want]:
        return [want for want in self._table.wants(transfer) if want.download is None]

    def _launch(self, transfer: RunningTransfer) -> None:
        self._context.events.emit("transfer-started", id=transfer.id)
        self._running[transfer.id] = transfer, self._tasks.start(self._run(transfer))

    async def _run(self, transfer: RunningTransfer) -> None:
        async def work() -> None:
            while pending:
                want = pending.popleft()
                await self._fetch(transfer, want.id, want.read())

        try:
            pending = deque(want for want in self._unfinished(transfer.id) if not want.error)
            await together(work() for _ in range(min(FILES_AT_ONCE, len(pending))))
            await transfer.when_there_is_room(self._verdicts.flush)
            await transfer.store(lambda: self._end(transfer))
        finally:
            del self._running[transfer.id]

    async def _fetch(self, transfer: RunningTransfer, want: int, wanted: Wanted) -> None:
        download, cause = None, None
        try:
            download = await self._fetcher.fetch(transfer, want, wanted)
            if download.outcome == "bad":
                undo = f"`kith rate {short(download.content)} good` restores it"
                fate = f", so it is in quarantine; {undo}" if download.is_in_place() else " and took it away"
                cause = f"the check command rejected it{fate}"
        except KithError as error:
            cause = str(error)
        except OSError as error:
            cause = f"cannot write in {transfer.folder}: {error.strerror}; choose another folder with --to"

        def record() -> None:
            self._verdicts.release(want)
            saved, size = (download.id, download.size) if download else (None, None)
            self._table.end_want(want, saved, size, f"{wanted.name}: {cause}" if cause else None)

        await transfer.store(record)

    def _end(self, transfer: RunningTransfer) -> None:
        errors = [want.error for want in self._table.wants(transfer.id) if want.error]
        state, error = ("failed", errors[0]) if errors else ("done", None)
        if len(errors) > 1:
            error = f"{error} ({len(errors) - 1} more files failed)"
        self._table.end(transfer, state, error)
        self._context.events.emit("transfer-ended", id=transfer.id, state=state, error=error)
        log.info("transfer ended", transfer=transfer.id, state=state, **({"cause": error} if error else {}))

    async def cancel(self, text: str) -> models.Transfer:
        """Also clears away what a failed transfer kept for another try. Finished files stay."""
        record = self._find(text)
        if record.id in self._running:
            await cancel(self._running[record.id][1])
            self._running.pop(record.id, None)  # if it was cancelled before it began
        if self._find(record.id).state == "done":
            raise LocalError(f"transfer {record.id} has finished, so there is nothing to cancel")
        self._table.cancel(record.id)
        self._context.events.emit("transfer-ended", id=record.id, state="cancelled", error=None)
        for want in self._unfinished(record.id):
            self._verdicts.release(want.id)
        self._fetcher.abandon(self._partials([record]))
        await self._verdicts.flush()
        return self._view(self._find(record.id))

    async def follow(self, text: str, wait_s: float) -> models.Transfer:
        transfer = self._find(text).id
        if transfer in self._running and wait_s:
            await asyncio.wait([self._running[transfer][1]], timeout=wait_s)
        return self._view(self._find(transfer), in_full=True)

    def views(self) -> list[models.Transfer]:
        return [self._view(record) for record in self._table.starting()]

    def _find(self, text: str) -> TransferRecord:
        found = self._table.starting(text.strip().lower())
        if len(found) != 1:
            how_many = "more than one" if found else "no"
            raise LocalError(f"{how_many} transfer has the id {text!r}; see `kith transfers`")
        return found[0]

    def _view(self, record: TransferRecord, *, in_full: bool = False) -> models.Transfer:
        running = self._running[record.id][0] if record.id in self._running else None
        progress = self._table.progress(record.id)
        vouched, bad = self._downloads.count_vouched_and_bad(self._table.downloads(record.id))
        lost = record.state == "running" and not running
        wants = self._table.wants(record.id) if in_full and not running else []
        arriving = sum(file.held for file in running.active.values()) if running else 0
        return models.Transfer(
            id=record.id,
            name=record.name,
            folder=record.folder,
            state="failed" if lost else record.state,
            size=progress.size,
            received=progress.size_done + arriving,
            files_wanted=progress.files,
            files_done=progress.files_done,
            files_vouched=vouched,
            files_bad=bad,
            deferrals=running.deferrals if running else record.deferrals,
            waiting=running.waiting if running else None,
            error="it stopped unexpectedly; the daemon's log says why" if lost else record.error,
            warnings=running.warnings if running else record.read_warnings(),
            blamed=[blame for want in wants for blame in self._blamed(want)],
            files=[self._file(self._downloads.get(want.download)) for want in wants if want.download],
        )

    def _blamed(self, want: Want) -> list[models.Blame]:
        name_of = self._context.roster.name_of
        return [
            models.Blame(id=ticket.provider.hex(), name=name_of(ticket.provider), ticket=ticket.id.hex())
            for ticket in self._verdicts.tickets.of_want(want.id)
            if ticket.outcome == "bad"
        ]

    def _file(self, download: Download) -> models.Download:
        tickets = self._verdicts.tickets.of_download(download.id)
        return models.Download(
            path=download.path,
            id=download.content.hex(),
            size=download.size,
            providers=list(dict.fromkeys(ticket.provider.hex() for ticket in tickets)),
            tickets=[ticket.id.hex() for ticket in tickets],
            verdict=download.outcome,
            vouched=download.vouched,
        )


def _destination(folder: str) -> Path:
    path = Path(os.path.realpath(folder))
    try:
        path.mkdir(parents=True, exist_ok=True)
        str(path).encode()
    except (OSError, UnicodeError) as error:
        cause = (
            "it is a file" if isinstance(error, FileExistsError) else getattr(error, "strerror", "not UTF-8")
        )
        raise LocalError(f"cannot save in {folder}: {cause}; choose another folder with --to") from None
    return path
