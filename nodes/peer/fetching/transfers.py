"""Every `get`, running or past. One that was running when the daemon stopped runs again when it starts."""

import asyncio
import os
import secrets
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import structlog

from kith import models
from nodes.base.context import Context
from nodes.base.units import plural
from nodes.peer.fetching.attempts import RunningTransfer, Wanted
from nodes.peer.fetching.download import Fetcher
from nodes.peer.fetching.folder import FolderFetcher, staging_folder
from nodes.peer.fetching.transfer_tables import TransferRecord, TransferTables, Want
from nodes.peer.fetching.transfer_views import TransferViews
from nodes.peer.fetching.wanted import Orders
from nodes.peer.keeping.downloads import why_rejected
from nodes.peer.keeping.drives import Destinations
from nodes.peer.keeping.partial import partial_folder
from nodes.peer.keeping.report import Report
from nodes.peer.tracing.recorder import Recorder, Traces
from nodes.peer.trust.verdicts import Verdicts
from overlay import awake
from overlay.errors import KithError, LocalError, StorageError
from overlay.identity import NodeId
from overlay.system.files import cause_of
from overlay.tasks import Tasks, cancel
from protocols.listing import Listing
from protocols.text import unwrapped

log = structlog.get_logger()

HISTORY = 200  # ended transfers that are remembered


class _Running(NamedTuple):
    transfer: RunningTransfer
    task: asyncio.Task[None]


@dataclass
class Transfers:
    _context: Context
    _table: TransferTables
    _orders: Orders
    _fetcher: Fetcher
    _folders: FolderFetcher
    _views: TransferViews
    _verdicts: Verdicts
    _destinations: Destinations
    _traces: Traces
    _tasks: Tasks
    _running: dict[str, _Running] = field(default_factory=dict)
    _changing: asyncio.Lock = field(default_factory=asyncio.Lock)  # held while one is halted or resumed

    def take_up(self) -> None:
        """Those that were running when the daemon stopped."""
        with suppress(StorageError):  # a daemon starts on a full disk too
            self._destinations.start()
        for record in self._table.starting():
            if record.state == "running":
                self._launch_again(record)

    def _launch_again(self, record: TransferRecord) -> None:
        terms = record.provider, record.min_score, self._context.settings.max_wait
        transfer = RunningTransfer(record.id, Path(record.folder), *terms, awake.now(), mount=record.mount)
        if (report := record.read_report()) and report.is_folder:
            transfer.report = report.model_copy(update={"failed": [], "failures": 0})
        self._launch(transfer, Recorder(self._traces))

    async def start(
        self, what: str, to: str | None, provider: NodeId | None, min_score: float | None
    ) -> models.Transfer:
        """Or return the transfer that is doing the same already."""
        settings, folder = self._context.settings, self._destinations.folder(to)
        recorder = Recorder(self._traces)
        try:
            with recorder.recording():
                order = await self._orders.resolve(what, provider, folder)
                origin = order.wanted.origin
                listing = await self._folders.listings.read(origin) if origin else None
        except KithError:
            if waiting := self._asked_for(what, folder, provider):  # its provider may be away just now
                return self._attach(waiting)
            raise
        same = self._doing(folder, order.wanted) or self._doing(folder, order.wanted, "paused")
        if same and (origin or provider in (None, same.provider)):
            await self.resume(same.id)
            return self._attach(same.id)
        if min_score is None and not provider:
            min_score = settings.min_score
        mount = self._destinations.prepare(to).mount
        transfer = RunningTransfer(
            secrets.token_hex(4), folder, provider, min_score, settings.max_wait, mount=mount
        )
        with self._context.db.transaction():
            self._table.add(transfer, what, order.name, order.wanted)
            self._forget(self._table.ended_before_the_latest(HISTORY))
        transfer.warnings += order.warnings
        transfer.report = Report.of(None, listing) if listing else None
        self._launch(transfer, recorder, listing)
        return self._view(self._find(transfer.id))

    async def forecast(self, what: str, to: str | None, provider: NodeId | None) -> models.Transfer:
        if away := self._destinations.away(to):
            raise LocalError(away.why_away())
        folder = self._destinations.folder(to)
        order = await self._orders.resolve(what, provider, folder)
        if origin := order.wanted.origin:
            report = await self._folders.forecast(folder, origin, await self._folders.listings.read(origin))
        else:
            report = await self._fetcher.forecast(folder, order.wanted)
            order.warnings.extend(order.wanted.warnings(order.wanted.contents[0]))
        return self._views.forecast(order.name, folder, report, order.warnings)

    def _attach(self, transfer: str) -> models.Transfer:
        return self._view(self._find(transfer)).model_copy(update={"attached": True})

    def _asked_for(self, what: str, folder: Path, provider: NodeId | None) -> str | None:
        for record in map(self._find, self._running):
            if (record.asked, record.folder, record.provider) == (what, str(folder), provider):
                return record.id
        return None

    def _doing(self, folder: Path, wanted: Wanted, state: str = "running") -> TransferRecord | None:
        for record in self._table.in_state(state, str(folder)):
            wants = self._table.wants(record.id)
            is_lost = state == "running" and record.id not in self._running
            if len(wants) == 1 and not is_lost and wanted.is_like(wants[0].read()):
                return record
        return None

    def _forget(self, records: list[TransferRecord]) -> None:
        parts = set(filter(os.path.exists, self._partials(records)))
        for each in records:
            self._table.remove(each.id)
            self._traces.table.remove(each.id)
        if parts:  # nothing could list or cancel them now
            needed = self._partials(each for each in self._table.starting() if each.state != "cancelled")
            self._fetcher.abandon(parts - needed)

    def _partials(self, records: Iterable[TransferRecord]) -> set[Path]:
        """Where these transfers' unfinished files would wait."""
        partials = set()
        for record in records:
            for wanted in (want.read() for want in self._unfinished(record.id)):
                partials |= {partial_folder(Path(record.folder), content) for content in wanted.contents}
                if wanted.origin and not self._doing(Path(record.folder), wanted):
                    partials.add(staging_folder(Path(record.folder), wanted.origin))
        return partials

    def _unfinished(self, transfer: str) -> list[Want]:
        return [want for want in self._table.wants(transfer) if want.download is None]

    def _launch(self, transfer: RunningTransfer, recorder: Recorder, listing: Listing | None = None) -> None:
        self._context.events.emit("transfer-started", id=transfer.id)
        recorder.begin(transfer.id)
        with recorder.recording():  # which the task inherits
            self._running[transfer.id] = _Running(transfer, self._tasks.start(self._run(transfer, listing)))

    async def _run(self, transfer: RunningTransfer, listing: Listing | None) -> None:
        try:
            for want in self._unfinished(transfer.id):
                if not want.error:
                    await self._fetch(transfer, want.id, want.read(), listing)
            await transfer.until_written(self._verdicts.flush)
            await transfer.store(lambda: self._end(transfer))
        finally:
            del self._running[transfer.id]

    async def _fetch(
        self, transfer: RunningTransfer, want: int, wanted: Wanted, listing: Listing | None
    ) -> None:
        download, cause = None, None
        try:
            await transfer.wait_for_drive()
            if wanted.origin:
                transfer.author = wanted.authorships[0].author if wanted.authorships else None
                await self._folders.fetch(transfer, want, wanted.origin, listing)
            else:
                download = await self._fetcher.fetch(transfer, want, wanted)
                cause = why_rejected(download) if download.outcome == "bad" else None
                transfer.warnings += [] if cause else wanted.warnings(download.as_content())
        except KithError as error:
            cause = str(error)
        except OSError as error:
            cause = f"cannot write in {transfer.folder}: {cause_of(error)}; choose another folder with --to"

        def record() -> None:
            self._release(want, wanted)
            saved, size = (download.id, download.size) if download else (None, None)
            self._table.end_want(want, saved, size, f"{wanted.name}: {cause}" if cause else None)

        await transfer.store(record)

    def _release(self, want: int, wanted: Wanted) -> None:
        if wanted.origin:
            self._folders.conclude(want)
        self._verdicts.release(want)

    def _end(self, transfer: RunningTransfer) -> None:
        report = transfer.report or Report()
        errors = [want.error for want in self._table.wants(transfer.id) if want.error]
        failures = len(errors) + report.failures
        errors += [f"{os.path.join(report.root or '', path)}: {cause}" for path, cause in report.failed[:1]]
        state, error = ("failed", errors[0]) if errors else ("done", None)
        if failures > 1:
            error = f"{error} ({plural(failures - 1, 'more file')} failed)"
        self._table.end(transfer, state, error)
        self._context.events.emit("transfer-ended", id=transfer.id, state=state, error=error)
        log.info("transfer ended", transfer=transfer.id, state=state, **({"cause": error} if error else {}))

    async def cancel(self, text: str) -> models.Transfer:
        """Also clears away what a failed transfer kept for another try. Finished files stay."""
        async with self._changing:
            record = self._find(text)
            self._table.cancel(record.id, await self._halt(record, "cancel"))
            self._context.events.emit("transfer-ended", id=record.id, state="cancelled", error=None)
            self._release_all(record)
            self._fetcher.abandon(self._partials([record]))
        await self._verdicts.flush()
        return self._view(self._find(record.id))

    async def pause(self, text: str) -> models.Transfer:
        """Its providers' slots are given up, and its unfinished parts are kept."""
        async with self._changing:
            record = self._find(text)
            if record.id in self._running:
                received = self._view(record).received
                self._table.pause(record.id, await self._halt(record, "pause"), received)
                self._context.events.emit("transfer-paused", id=record.id)
                self._release_all(record)
            elif record.state != "paused":
                raise LocalError(f"transfer {record.id} is not running, so there is nothing to pause")
        await self._context.db.sync()
        return self._view(self._find(record.id))

    async def resume(self, text: str) -> models.Transfer:
        """One that was paused, failed or was cancelled. If another is doing the same, that is returned."""
        async with self._changing:
            record = self._find(text)
            if record.id in self._running:
                return self._view(record)
            if record.state == "done" or not (wants := self._unfinished(record.id)):
                raise LocalError(
                    f"transfer {record.id} has fetched all that it could, so nothing is left to do"
                )
            if same := self._doing(Path(record.folder), wants[0].read()):
                return self._attach(same.id)
            self._table.resume(record.id)
            self._launch_again(record)
            return self._view(self._find(record.id))

    def clear(self, text: str | None) -> list[models.Transfer]:
        """Forget one that has ended, or all that are done or cancelled. Finished files stay."""
        if text is None:
            records = [each for each in self._table.starting() if each.state in ("done", "cancelled")]
        elif (record := self._find(text)).id in self._running or record.state == "paused":
            raise LocalError(f"transfer {record.id} has not ended; cancel it first")
        else:
            records = [record]
        views = list(map(self._view, records))
        with self._context.db.transaction():
            self._forget(records)
        return views

    async def _halt(self, record: TransferRecord, purpose: str) -> Report | None:
        if running := self._running.get(record.id):
            await cancel(running.task)
            self._running.pop(record.id, None)  # if it was cancelled before it began
        if self._find(record.id).state == "done":
            raise LocalError(f"transfer {record.id} has finished, so there is nothing to {purpose}")
        return running.transfer.report if running else record.read_report()

    def _release_all(self, record: TransferRecord) -> None:
        for want in self._unfinished(record.id):
            self._release(want.id, want.read())

    async def follow(self, text: str, wait_s: float) -> models.Transfer:
        transfer = self._find(text).id
        if transfer in self._running and wait_s:
            await asyncio.wait([self._running[transfer].task], timeout=wait_s)
        record = self._find(transfer)
        if record.state == "running" and transfer not in self._running:
            async with self._changing:  # it has been halted, and its new state is about to be stored
                record = self._find(transfer)
        return self._view(record, in_full=True)

    def views(self) -> list[models.Transfer]:
        return [self._view(record) for record in self._table.starting()]

    def _find(self, text: str) -> TransferRecord:
        found = self._table.starting(unwrapped(text).lower())
        if len(found) != 1:
            how_many = "more than one" if found else "no"
            raise LocalError(f"{how_many} transfer has the id {text!r}; see `kith transfers`")
        return found[0]

    def _view(self, record: TransferRecord, *, in_full: bool = False) -> models.Transfer:
        running = self._running.get(record.id)
        return self._views.view(record, running.transfer if running else None, in_full)
