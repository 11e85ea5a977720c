"""A transfer as the control API shows it."""

import os
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from kith import models
from nodes.base.context import Context
from nodes.peer.fetching.attempts import MAX_WARNINGS, RunningTransfer
from nodes.peer.fetching.transfer_tables import Progress, TransferRecord, TransferTables, Want
from nodes.peer.keeping.download_table import Download, DownloadTable
from nodes.peer.keeping.report import Report
from nodes.peer.trust.ticket_table import TicketTable, UsedTicket
from overlay import awake

_ALL_FIELDS = set(models.Download.model_fields)  # shared, which halves the memory of a large folder's files
Senders = tuple[list[str], list[str]]  # providers and tickets


@dataclass
class TransferViews:
    _context: Context
    _table: TransferTables
    _downloads: DownloadTable
    _tickets: TicketTable

    def view(self, record: TransferRecord, running: RunningTransfer | None, in_full: bool) -> models.Transfer:
        report = running.report if running else record.read_report()
        progress, vouched, bad = self._progress(record, report)
        lost = record.state == "running" and not running
        wants = self._table.wants(record.id) if in_full and not running else []
        files = self._files(wants, report)
        arriving = sum(file.held for file in running.active.values()) if running else 0
        received = progress.size_done + arriving
        if record.state == "paused" or (running and not running.meter.total):  # its parts have not been read
            received = min(max(received, record.received), progress.size)
        speed = running.meter.speed(awake.now()) if running and not running.waiting else None
        name_of = self._context.roster.name_of
        return models.Transfer(
            id=record.id,
            name=record.name,
            folder=record.folder,
            state="failed" if lost else record.state,
            size=progress.size,
            received=received,
            providers=[
                models.Named(id=each.hex(), name=name_of(each)) for each in self._table.providers(record.id)
            ],
            started=record.started,
            ended=record.ended,
            speed=speed,
            seconds_left=max(0, progress.size - received) / speed if speed else None,
            files_wanted=progress.files,
            files_done=progress.files_done,
            files_vouched=vouched,
            files_bad=bad,
            deferrals=running.deferrals if running else record.deferrals,
            waiting=running.waiting if running else None,
            error="it stopped unexpectedly; the daemon's log says why" if lost else record.error,
            warnings=(running.warnings if running else record.read_warnings()) + _warnings(report),
            blamed=[blame for want in wants for blame in self._blamed(want)],
            files=files,
            **_outcome(report or Report(), in_full and not running),
        )

    def forecast(self, name: str, folder: Path, report: Report, warnings: list[str]) -> models.Transfer:
        """Of a dry run, which is no transfer and has no id."""
        return models.Transfer(
            id="",
            name=name,
            folder=str(folder),
            state="done",
            size=report.size,
            received=0,
            files_wanted=report.files,
            files_done=0,
            files_vouched=0,
            files_bad=0,
            deferrals=0,
            waiting=None,
            error=None,
            warnings=warnings + _warnings(report),
            blamed=[],
            files=[],
            dry_run=True,
            **_outcome(report, in_full=True),
        )

    def _progress(self, record: TransferRecord, report: Report | None) -> tuple[Progress, int, int]:
        """With how many files are vouched for, and how many bad."""
        if report is None or not report.is_folder:
            counts = self._downloads.count_vouched_and_bad(self._table.downloads(record.id))
            return self._table.progress(record.id), *counts
        counts = self._downloads.count_vouched_and_bad_in(report.copy_id or 0)
        return Progress(report.files, report.size, report.files_done, report.size_done), *counts

    def _blamed(self, want: Want) -> list[models.Blame]:
        name_of = self._context.roster.name_of
        return [
            models.Blame(id=ticket.provider.hex(), name=name_of(ticket.provider), ticket=ticket.id.hex())
            for ticket in self._tickets.of_want(want.id)
            if ticket.outcome == "bad"
        ]

    def _files(self, wants: list[Want], report: Report | None) -> list[models.Download]:
        """A folder's are those that its copy has now."""

        @cache
        def of_deal(deal: str) -> Senders:
            return _senders(self._tickets.with_bytes_in(deal))

        def file(download: Download) -> models.Download:
            is_alone = download.copy is None and download.deal is None
            senders = (
                _senders(self._tickets.of_download(download.id)) if is_alone else of_deal(download.deal or "")
            )
            return _file(download, senders)

        if wants and report and report.copy_id:
            return [file(each) for each in self._downloads.of_copy(report.copy_id)]
        return [file(each) for want in wants if (each := self._downloads.find(want.download or 0))]


def _senders(tickets: list[UsedTicket]) -> Senders:
    return list(dict.fromkeys(each.provider.hex() for each in tickets)), [each.id.hex() for each in tickets]


def _file(download: Download, senders: Senders) -> models.Download:
    return models.Download.model_construct(
        _ALL_FIELDS,
        path=download.path,
        id=download.content.hex(),
        size=download.size,
        providers=senders[0],
        tickets=senders[1],
        verdict=download.outcome,
        vouched=download.vouched,
    )


def _outcome(report: Report, in_full: bool) -> dict[str, Any]:
    changed, conflicts = (sorted(report.changed), report.conflicts) if in_full else ([], [])
    return {
        "path": report.root,
        "changes": models.Changes.model_validate(report.counts),
        "changed": [models.Changed(path=path, change=change) for path, change in changed],
        "conflicts": [models.Skipped(path=path, cause=cause) for path, cause in conflicts],
        "replaced": report.replaced,
    }


def _warnings(report: Report | None) -> list[str]:
    if report is None or report.root is None:
        return []
    warnings = [
        *(f"{os.path.join(report.root, path)} is left as it is: {cause}" for path, cause in report.conflicts),
        *(f"{os.path.join(report.root, path)} {remark}" for path, remark in report.remarks),
    ]
    more = len(warnings) - MAX_WARNINGS
    return warnings if more <= 0 else [*warnings[:MAX_WARNINGS], f"and {more} more such files"]
