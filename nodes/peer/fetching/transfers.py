"""Every `get`, running or past. One that was running when the daemon stopped runs again when it starts."""

import asyncio
import json
import os
import secrets
import sqlite3
import time
from collections import deque
from pathlib import Path

import structlog

from kith import models
from nodes.base.context import Context
from nodes.peer.fetching.download import Fetcher
from nodes.peer.fetching.progress import Job, Wanted
from nodes.peer.fetching.search import Finder
from nodes.peer.keeping.downloads import Download, Shelf
from nodes.peer.keeping.partial import partial_folder
from nodes.peer.trust.verdicts import Verdicts
from overlay.errors import KithError, LocalError
from overlay.identity import NodeId, short
from overlay.tasks import Tasks, cancel, together

log = structlog.get_logger()

FILES_AT_ONCE = 32  # of one folder, so that their messages fill batches
HISTORY = 200  # ended transfers that are remembered


class Transfers:
    def __init__(
        self,
        context: Context,
        finder: Finder,
        fetcher: Fetcher,
        shelf: Shelf,
        verdicts: Verdicts,
        tasks: Tasks,
    ) -> None:
        self._context = context
        self._db = context.db
        self._finder = finder
        self._fetcher = fetcher
        self._shelf = shelf
        self._verdicts = verdicts
        self._tasks = tasks
        self._running: dict[str, tuple[Job, asyncio.Task[None]]] = {}

    def resume(self) -> None:
        for row in self._db.rows("SELECT * FROM transfers WHERE state = 'running'"):
            self._launch(
                Job(
                    row["id"],
                    Path(row["folder"]),
                    row["provider"],
                    row["min_score"],
                    self._context.settings.max_wait,
                    time.monotonic(),
                )
            )

    async def start(
        self, what: str, to: str | None, provider: NodeId | None, min_score: float | None
    ) -> models.Transfer:
        settings = self._context.settings
        order = await self._finder.resolve(what, provider)
        threshold = settings.min_score if min_score is None and not provider else min_score
        job = Job(
            secrets.token_hex(4),
            _destination(to or str(settings.downloads)),
            provider,
            threshold,
            settings.max_wait,
        )
        with self._db.transaction():
            self._db.write(
                "INSERT INTO transfers (id, name, folder, provider, min_score, state, started) "
                "VALUES (?, ?, ?, ?, ?, 'running', ?)",
                *(job.id, order.name, str(job.folder), provider, threshold, int(time.time())),
            )
            for wanted in order.files:
                self._db.write(
                    "INSERT INTO wants (transfer, wanted, size) VALUES (?, ?, ?)",
                    *(job.id, wanted.pack(), wanted.contents[0].size),
                )
            self._forget_the_oldest()
        job.warnings += order.warnings
        self._launch(job)
        return self._view(self._find(job.id))

    def _forget_the_oldest(self) -> None:
        old = "SELECT id FROM transfers WHERE state != 'running' ORDER BY rowid DESC LIMIT -1 OFFSET ?"
        parts = set(filter(os.path.exists, self._parts(f"transfer IN ({old})", HISTORY)))
        self._db.write(f"DELETE FROM wants WHERE transfer IN ({old})", HISTORY)
        self._db.write(f"DELETE FROM transfers WHERE id IN ({old})", HISTORY)
        if parts:  # nothing could list or cancel them now
            self._fetcher.abandon(list(parts - self._parts("state != 'cancelled'")))

    def _parts(self, where: str, *values: object) -> set[Path]:
        """Where these transfers' unfinished files would wait."""
        rows = self._db.rows(
            "SELECT folder, wanted FROM wants JOIN transfers ON transfers.id = transfer "
            f"WHERE download IS NULL AND {where}",
            *values,
        )
        return {
            partial_folder(Path(folder), content)
            for folder, wanted in rows
            for content in Wanted.unpack(wanted).contents
        }

    def _launch(self, job: Job) -> None:
        self._context.events.emit("transfer-started", id=job.id)
        self._running[job.id] = job, self._tasks.start(self._run(job))

    async def _run(self, job: Job) -> None:
        try:
            pending = deque(self._unfinished(job.id, "AND error IS NULL"))
            await together(self._work(job, pending) for _ in range(min(FILES_AT_ONCE, len(pending))))
            await job.when_there_is_room(self._verdicts.flush)
            errors = [
                row["error"]
                for row in self._db.rows(
                    "SELECT error FROM wants WHERE transfer = ? AND error NOTNULL", job.id
                )
            ]
            error = (
                errors[0] + f" ({len(errors) - 1} more files failed)" * (len(errors) > 1) if errors else None
            )
            await job.store(lambda: self._end(job, "failed" if errors else "done", error))
        finally:
            del self._running[job.id]

    async def _work(self, job: Job, pending: deque[tuple[int, Wanted]]) -> None:
        while pending:
            await self._fetch(job, *pending.popleft())

    async def _fetch(self, job: Job, want: int, wanted: Wanted) -> None:
        download, cause = None, None
        try:
            download = await self._fetcher.fetch(job, want, wanted)
            if download.outcome == "bad":
                undo = f"`kith rate {short(download.content_id)} good` restores it"
                fate = f", so it is in quarantine; {undo}" if download.is_in_place() else " and took it away"
                cause = f"the check command rejected it{fate}"
        except KithError as error:
            cause = str(error)
        except OSError as error:
            cause = f"cannot write in {job.folder}: {error.strerror}; choose another folder with --to"

        def record() -> None:
            self._verdicts.release(want)
            self._db.write(
                "UPDATE wants SET download = ?, size = ifnull(?, size), error = ? WHERE id = ?",
                *(
                    download and download.id,
                    download and download.size,
                    cause and f"{wanted.name}: {cause}",
                    want,
                ),
            )

        await job.store(record)

    def _unfinished(self, transfer: str, condition: str = "") -> list[tuple[int, Wanted]]:
        rows = self._db.rows(
            f"SELECT id, wanted FROM wants WHERE transfer = ? AND download IS NULL {condition}", transfer
        )
        return [(want, Wanted.unpack(wanted)) for want, wanted in rows]

    def _end(self, job: Job, state: str, error: str | None = None) -> None:
        self._db.write(
            "UPDATE transfers SET state = ?, error = ?, warnings = ?, deferrals = ? WHERE id = ?",
            *(state, error, json.dumps(job.warnings), job.deferrals, job.id),
        )
        self._context.events.emit("transfer-ended", id=job.id, state=state, error=error)
        log.info("transfer ended", transfer=job.id, state=state, **({"cause": error} if error else {}))

    async def cancel(self, text: str) -> models.Transfer:
        """Also clears away what a failed transfer kept for another try. Finished files stay."""
        row = self._find(text)
        if row["id"] in self._running:
            await cancel(self._running[row["id"]][1])
            self._running.pop(row["id"], None)  # if it was cancelled before it began
        if self._find(row["id"])["state"] == "done":
            raise LocalError(f"transfer {row['id']} has finished, so there is nothing to cancel")
        self._db.write("UPDATE transfers SET state = 'cancelled' WHERE id = ?", row["id"])
        self._context.events.emit("transfer-ended", id=row["id"], state="cancelled", error=None)
        for want, _ in self._unfinished(row["id"]):
            self._verdicts.release(want)
        self._fetcher.abandon(list(self._parts("transfer = ?", row["id"])))
        await self._verdicts.flush()
        return self._view(self._find(row["id"]))

    async def follow(self, text: str, wait_s: float) -> models.Transfer:
        transfer = self._find(text)["id"]
        if transfer in self._running and wait_s:
            await asyncio.wait([self._running[transfer][1]], timeout=wait_s)
        return self._view(self._find(transfer), in_full=True)

    def views(self) -> list[models.Transfer]:
        return [self._view(row) for row in self._db.rows("SELECT * FROM transfers ORDER BY rowid")]

    def _find(self, text: str) -> sqlite3.Row:
        rows = self._db.rows(
            "SELECT * FROM transfers WHERE substr(id, 1, length(?1)) = ?1", text.strip().lower()
        )
        if len(rows) != 1:
            raise LocalError(
                f"{'more than one' if rows else 'no'} transfer has the id {text!r}; see `kith transfers`"
            )
        return rows[0]

    def _view(self, row: sqlite3.Row, *, in_full: bool = False) -> models.Transfer:
        job = self._running[row["id"]][0] if row["id"] in self._running else None
        arrived = "FILTER (WHERE download NOTNULL AND error IS NULL)"
        wanted, size, done, received, vouched, bad = self._db.rows(
            f"SELECT count(*), total(wants.size), count(*) {arrived}, total(wants.size) {arrived}, "
            "total(outcome = 'good' AND grounds != 'hashes'), total(outcome = 'bad') "
            "FROM wants LEFT JOIN downloads ON downloads.id = download WHERE transfer = ?",
            row["id"],
        )[0]
        lost = row["state"] == "running" and not job
        query = "SELECT id, download FROM wants WHERE transfer = ? ORDER BY id"
        wants = self._db.rows(query, row["id"]) if in_full and not job else []
        return models.Transfer(
            id=row["id"],
            name=row["name"],
            folder=row["folder"],
            state="failed" if lost else row["state"],
            size=int(size),
            received=int(received) + sum(file.held for file in (job.active.values() if job else ())),
            files_wanted=wanted,
            files_done=done,
            files_vouched=int(vouched),
            files_bad=int(bad),
            deferrals=job.deferrals if job else row["deferrals"],
            waiting=job.waiting if job else None,
            error="it stopped unexpectedly; the daemon's log says why" if lost else row["error"],
            warnings=job.warnings if job else json.loads(row["warnings"]),
            blamed=[
                models.Blame(
                    id=provider.hex(), name=self._context.roster.name_of(provider), ticket=ticket.hex()
                )
                for want, _ in wants
                for ticket, provider in self._verdicts.blamed(want)
            ],
            files=[self._file(self._shelf.get(download)) for _, download in wants if download],
        )

    def _file(self, download: Download) -> models.Download:
        sources = self._verdicts.behind(download.id)
        return models.Download(
            path=download.path,
            id=download.content_id.hex(),
            size=download.size,
            providers=list(dict.fromkeys(provider.hex() for _, provider in sources)),
            tickets=[ticket.hex() for ticket, _ in sources],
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
