"""A copy's files as they arrive: staged, checked, recorded and put in place, many at a time.

A file is recorded before it appears, so that no scan takes it for the owner's own. Every step can be
done again after a full disk.
"""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import count
from pathlib import Path
from typing import NamedTuple

from nodes.peer.keeping.check_command import CheckCommand, Finding
from nodes.peer.keeping.comparison import Write
from nodes.peer.keeping.copy_files import CopyFiles, read_as
from nodes.peer.keeping.copy_tables import Copy
from nodes.peer.keeping.download_table import Download
from nodes.peer.keeping.downloads import Downloads, why_rejected
from nodes.peer.keeping.names import legal
from nodes.peer.keeping.partial import Partial, discard
from nodes.peer.keeping.progress import Progress
from overlay.database import Database
from overlay.system.files import flush_all, is_disk_full
from overlay.system.paths import located
from overlay.tasks import in_thread, together
from protocols.listing import ContentKey, as_content

BATCH = 256  # files that share a flush and a transaction


class Arrival(NamedTuple):
    """A content that is at hand: its bytes, a complete partial file, or a file to copy and verify."""

    key: ContentKey
    source: bytes | Partial | Path


class _Draft(NamedTuple):
    write: Write
    path: Path
    hashes: bytes


@dataclass
class Arrivals:
    _progress: Progress
    _files: CopyFiles
    _copy: Copy
    _db: Database
    _downloads: Downloads
    _check_command: CheckCommand
    _author: bytes | None

    def __post_init__(self) -> None:
        self._missing, self._report = self._progress.plan.files, self._progress.plan.report
        self._drafts, self._numbers = self._files.staging / "drafts", count()

    def prepare(self, stop: threading.Event) -> None:
        discard(self._drafts)
        if self._missing:
            self._files.staging.mkdir(exist_ok=True)
            self._drafts.mkdir()

    def tidy(self) -> None:
        """Large files that are begun stay, for another try."""
        discard(self._drafts)
        staging = self._files.staging
        if staging.is_dir() and not (
            self._missing and any(each.stat().st_size for each in staging.glob("*/*"))
        ):
            discard(staging)

    async def save(self, arrivals: Sequence[Arrival], deal: str | None) -> None:
        """Each content under every name that waits for it."""
        waiting = [(each, write) for each in arrivals for write in self._missing.get(each.key, {}).values()]
        for start in range(0, len(waiting), BATCH):
            batch = waiting[start : start + BATCH]
            folder = self._drafts / str(next(self._numbers))
            try:
                drafts, failed = await in_thread(partial(self._stage, batch, folder))
                self._settle(failed)
                await self._keep(drafts, await self._check(drafts), deal)
            finally:
                discard(folder)  # or each try on a full disk would take more of the room that is freed
        for arrival in arrivals:
            if isinstance(arrival.source, Partial):
                discard(arrival.source.folder)

    def _stage(
        self, batch: list[tuple[Arrival, Write]], folder: Path, stop: threading.Event
    ) -> tuple[list[_Draft], list[Write]]:
        """Also returns those that failed. One whose file to copy has changed is neither: it is fetched."""
        drafts: list[_Draft] = []
        folder.mkdir()

        def stage(arrival: Arrival, write: Write) -> None:
            if draft := self._draft(arrival, write, folder, stop):
                drafts.append(draft)

        failed = [
            write
            for each, write in batch
            if not self._progress.tries(write.place, partial(stage, each, write))
        ]
        flush_all([draft.path for draft in drafts])
        return drafts, failed

    def _draft(self, arrival: Arrival, write: Write, folder: Path, stop: threading.Event) -> _Draft | None:
        source, path = arrival.source, folder / str(next(self._numbers))
        if self._check_command.is_set:  # it may go by the name
            path.mkdir()
            path /= legal(write.place.rpartition("/")[2], strict=True)
        if isinstance(source, bytes):
            self._files.stage(path, write.item, source)
            return _Draft(write, path, b"")
        if isinstance(source, Partial):
            is_last = write.place == next(reversed(self._missing[arrival.key]))
            if not (is_last and self._files.stage_without_copying(path, write.item, source.path)):
                self._files.stage(path, write.item, source.path)
            return _Draft(write, path, source.hashes)
        try:
            self._files.stage(path, write.item, source)
        except OSError as error:
            if is_disk_full(error):
                raise
            return None
        hashes = read_as(path, arrival.key, stop)
        return None if hashes is None else _Draft(write, path, hashes)

    async def _check(self, drafts: list[_Draft]) -> list[Finding]:
        if not self._check_command.is_set:
            return [Finding("good", "hashes")] * len(drafts)

        async def check(draft: _Draft) -> Finding:
            is_empty = not draft.write.item.size
            return Finding("good", "check") if is_empty else await self._check_command.examine(draft.path)

        return await together(map(check, drafts))

    async def _keep(self, drafts: list[_Draft], findings: list[Finding], deal: str | None) -> None:
        passed = []
        for draft, finding in zip(drafts, findings, strict=True):
            if finding.remark:
                self._report.remark(draft.write.place, finding.remark)
            if finding.outcome == "bad":
                await self._reject(draft, finding, deal)
            else:
                passed.append((draft, finding))
        with self._db.transaction():
            recorded = [(draft, self._record(draft, finding, deal)) for draft, finding in passed]
        placed: dict[int, bool] = {}
        try:
            await in_thread(partial(self._place, recorded, placed))
        finally:
            self._conclude(recorded, placed)

    async def _reject(self, draft: _Draft, finding: Finding, deal: str | None) -> None:
        """What it would have replaced stays."""
        write, path = draft.write, draft.path
        if path.exists():  # a virus scanner may have taken it
            path = await self._downloads.quarantine(path, as_content(write.item.key))
        download = self.download(write, path.stat().st_mtime_ns if path.exists() else 0, finding, deal)
        download = self._downloads.table.add(replace(download, path=str(path)), draft.hashes)
        self._downloads.on_verdict.tell(download)
        self._report.fail(write.place, why_rejected(download))
        self._settle([write])

    def _record(self, draft: _Draft, finding: Finding, deal: str | None) -> Download:
        download = self.download(draft.write, draft.path.lstat().st_mtime_ns, finding, deal)
        return self._downloads.table.add(download, draft.hashes)

    def download(self, write: Write, mtime_ns: int, finding: Finding, deal: str | None) -> Download:
        root, item = self._files.root, write.item
        return Download(
            *item.key,
            folder=str(root.parent),
            name=f"{root.name}/{write.place}",
            path=located(str(root), write.place),
            mtime_ns=mtime_ns,
            outcome=finding.outcome,
            grounds=finding.grounds,
            fetched=True,
            copy=self._copy.id,
            listed=item.path,
            date=item.date,
            runs=item.runs,
            deal=deal,
            author=self._author,
        )

    def _place(
        self, recorded: list[tuple[_Draft, Download]], placed: dict[int, bool], stop: threading.Event
    ) -> None:
        for draft, download in recorded:
            if not stop.is_set():
                write = draft.write
                placing = partial(self._files.place, draft.path, write, stop)
                placed[download.id] = self._progress.tries(write.place, placing, write.item)

    def _conclude(self, recorded: list[tuple[_Draft, Download]], placed: dict[int, bool]) -> None:
        """Those that were not even tried stay missing."""
        self._settle([draft.write for draft, download in recorded if download.id in placed])
        with self._db.transaction():
            for (write, _, _), download in recorded:
                if not placed.get(download.id):
                    self._downloads.table.remove(download.id)
                    continue
                self._report.note("updated" if write.replaces else "new", write.place, write.item)
                if write.replaces:
                    self._progress.forget(write.replaces)
                if download.vouched:
                    self._downloads.on_verdict.tell(download)

    def _settle(self, writes: Sequence[Write]) -> None:
        for write in writes:
            del self._missing[write.item.key][write.place]
            if not self._missing[write.item.key]:
                del self._missing[write.item.key]
