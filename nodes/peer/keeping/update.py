"""Carrying out a plan: a copy's files are staged, checked, recorded and put in place, many at a time.

A file is recorded before it appears, so that no scan takes it for the owner's own. Every step can be
done again after a full disk.
"""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import count
from pathlib import Path
from typing import NamedTuple

from nodes.peer.keeping.check_command import CheckCommand, Finding
from nodes.peer.keeping.comparison import Found, Old, Plan, Write, is_folder
from nodes.peer.keeping.copy_files import CopyFiles, InTheWay, is_disk_full, read_as
from nodes.peer.keeping.copy_tables import Copy, CopyTables, SavedItem
from nodes.peer.keeping.download_table import Download, SavedFile
from nodes.peer.keeping.downloads import Downloads, why_rejected
from nodes.peer.keeping.names import legal
from nodes.peer.keeping.partial import Partial, discard
from overlay.database import Database
from overlay.files import flush
from overlay.tasks import in_thread, together
from protocols.content import EMPTY
from protocols.listing import ContentKey, Item, as_content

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
class Update:
    plan: Plan
    files: CopyFiles
    _copy: Copy
    _db: Database
    _copies: CopyTables
    _downloads: Downloads
    _check_command: CheckCommand
    author: bytes | None = None

    def __post_init__(self) -> None:
        self.missing, self.report = self.plan.files, self.plan.report
        self._drafts, self._numbers = self.files.staging / "drafts", count()

    async def begin(self) -> None:
        """All that needs no provider."""
        plan = self.plan
        await in_thread(self._clear_drafts)
        with self._db.transaction():
            for download in plan.forgotten:
                self._downloads.leave_copy(download)
            self._record_items()
        await self._remove(plan.in_the_way)
        await in_thread(self._make_folders)
        while plan.found:
            times = await in_thread(partial(self._retouch, plan.found[-BATCH:]))
            with self._db.transaction():
                for found, mtime_ns in times:
                    self._record_found(found, mtime_ns)
            del plan.found[-BATCH:]
        at_hand = [Arrival(key, Path(source)) for key, source in plan.sources.items()]
        await self.save([Arrival((EMPTY.id, 0), b""), *at_hand], deal=None)

    def _clear_drafts(self, stop: threading.Event) -> None:
        discard(self._drafts)
        if self.missing:
            self.files.staging.mkdir(exist_ok=True)
            self._drafts.mkdir()

    def _record_items(self) -> None:
        """Those that are to go stay on record until they have."""
        going = (old.saved for old in (*self.plan.in_the_way, *self.plan.removals))
        items = [*(each for each in going if isinstance(each, SavedItem)), *self.plan.items]
        self._copies.set_items(self._copy.id, items)

    def _make_folders(self, stop: threading.Event) -> None:
        for write in self.plan.folders:
            self._tries(write.place, partial(self.files.make_folder, write.place))

    def _retouch(self, batch: list[Found], stop: threading.Event) -> list[tuple[Found, int]]:
        times = []

        def retouch(found: Found) -> None:
            path, saved, item = self.files.root / found.place, found.saved, found.item
            if saved and saved.fetched and (saved.date, saved.runs) != (item.date, item.runs):
                self.files.retouch(path, item)
            times.append((found, path.lstat().st_mtime_ns))

        for found in batch:
            self._tries(found.place, partial(retouch, found))
        return times

    def _record_found(self, found: Found, mtime_ns: int) -> None:
        item, saved = found.item, found.saved
        earlier = self._downloads.table.find(saved.download) if saved else None
        if earlier and earlier.content == item.id:
            self._downloads.revise(replace(earlier, mtime_ns=mtime_ns, date=item.date, runs=item.runs))
            return
        if earlier:
            self._downloads.forget(earlier.id)
        download = self._download(Write(item, found.place), mtime_ns, Finding("good", "hashes"), None)
        is_ours = bool(earlier and earlier.fetched)
        self._downloads.table.add(replace(download, fetched=is_ours), found.hashes or b"")

    async def save(self, arrivals: Sequence[Arrival], deal: str | None) -> None:
        """Each content under every name that waits for it."""
        waiting = [(each, write) for each in arrivals for write in self.missing.get(each.key, {}).values()]
        for start in range(0, len(waiting), BATCH):
            drafts, failed = await in_thread(partial(self._stage, waiting[start : start + BATCH]))
            self._settle(failed)
            await self._keep(drafts, await self._check(drafts), deal)
        for arrival in arrivals:
            if isinstance(arrival.source, Partial):
                discard(arrival.source.folder)

    def _stage(
        self, batch: list[tuple[Arrival, Write]], stop: threading.Event
    ) -> tuple[list[_Draft], list[Write]]:
        """Also returns those that failed. One whose file to copy has changed is neither: it is fetched."""
        drafts: list[_Draft] = []

        def stage(arrival: Arrival, write: Write) -> None:
            if draft := self._draft(arrival, write, stop):
                drafts.append(draft)

        failed = [write for each, write in batch if not self._tries(write.place, partial(stage, each, write))]
        for draft in drafts:
            flush(draft.path)
        return drafts, failed

    def _draft(self, arrival: Arrival, write: Write, stop: threading.Event) -> _Draft | None:
        source, path = arrival.source, self._drafts / str(next(self._numbers))
        if self._check_command.is_set:  # it may go by the name
            path.mkdir()
            path /= legal(write.place.rpartition("/")[2], strict=True)
        if isinstance(source, bytes):
            self.files.stage(path, write.item, source)
            return _Draft(write, path, b"")
        if isinstance(source, Partial):
            is_last = write.place == next(reversed(self.missing[arrival.key]))
            if not (is_last and self.files.stage_without_copying(path, write.item, source.path)):
                self.files.stage(path, write.item, source.path)
            return _Draft(write, path, source.hashes)
        try:
            self.files.stage(path, write.item, source)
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
                self.report.remark(draft.write.place, finding.remark)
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
        download = self._download(write, path.stat().st_mtime_ns if path.exists() else 0, finding, deal)
        download = self._downloads.table.add(replace(download, path=str(path)), draft.hashes)
        self._downloads.on_verdict.tell(download)
        self.report.fail(write.place, why_rejected(download))
        self._settle([write])

    def _record(self, draft: _Draft, finding: Finding, deal: str | None) -> Download:
        download = self._download(draft.write, draft.path.lstat().st_mtime_ns, finding, deal)
        return self._downloads.table.add(download, draft.hashes)

    def _download(self, write: Write, mtime_ns: int, finding: Finding, deal: str | None) -> Download:
        root, item = self.files.root, write.item
        return Download(
            *item.key,
            folder=str(root.parent),
            name=f"{root.name}/{write.place}",
            path=f"{root}/{write.place}",
            mtime_ns=mtime_ns,
            outcome=finding.outcome,
            grounds=finding.grounds,
            fetched=True,
            copy=self._copy.id,
            listed=item.path,
            date=item.date,
            runs=item.runs,
            deal=deal,
            author=self.author,
        )

    def _place(
        self, recorded: list[tuple[_Draft, Download]], placed: dict[int, bool], stop: threading.Event
    ) -> None:
        for draft, download in recorded:
            if not stop.is_set():
                write = draft.write
                placing = partial(self.files.place, draft.path, write, stop)
                placed[download.id] = self._tries(write.place, placing, write.item)

    def _conclude(self, recorded: list[tuple[_Draft, Download]], placed: dict[int, bool]) -> None:
        """Those that were not even tried stay missing."""
        self._settle([draft.write for draft, download in recorded if download.id in placed])
        with self._db.transaction():
            for (write, _, _), download in recorded:
                if not placed.get(download.id):
                    self._downloads.table.remove(download.id)
                    continue
                self.report.note("updated" if write.replaces else "new", write.place, write.item)
                if write.replaces:
                    self._forget(write.replaces)
                if download.vouched:
                    self._downloads.on_verdict.tell(download)

    def _settle(self, writes: Sequence[Write]) -> None:
        for write in writes:
            del self.missing[write.item.key][write.place]
            if not self.missing[write.item.key]:
                del self.missing[write.item.key]

    def give_up(self, cause: str) -> None:
        for writes in self.missing.values():
            for place in writes:
                self.report.fail(place, cause)

    async def finish(self, date: int) -> None:
        """Nothing is deleted unless all that may take its place has come."""
        plan = self.plan
        await in_thread(self._make_links)
        if not self.missing:
            await self._remove(plan.removals)
        self._record_items()
        whole = Write(Item("", "folder", date), "")
        await in_thread(lambda _: self.files.date_folders([whole, *plan.folders]))
        await in_thread(lambda _: self.files.flush_names())
        await in_thread(lambda _: self.tidy())

    def tidy(self) -> None:
        """Large files that are begun stay, for another try."""
        discard(self._drafts)
        staging = self.files.staging
        if staging.is_dir() and not (
            self.missing and any(each.stat().st_size for each in staging.glob("*/*"))
        ):
            discard(staging)

    def _make_links(self, stop: threading.Event) -> None:
        while self.plan.links:
            write = self.plan.links[-1]
            if self._tries(write.place, partial(self.files.link, write, stop), write.item):
                self.report.note("updated" if write.replaces else "new", write.place)
                self.plan.items.append(SavedItem(write.item.path, write.place, write.item.target))
            self.plan.links.pop()

    async def _remove(self, going: list[Old]) -> None:
        gone: list[Old] = []

        def remove(stop: threading.Event) -> None:
            while going and not stop.is_set():
                old = going[-1]
                if is_folder(old.saved):
                    self.files.remove_folder(old.place)
                elif self._tries(old.place, partial(self.files.put_away, old, stop)):
                    self.report.note("removed", old.place)
                    gone.append(old)
                going.pop()

        going.sort(key=lambda old: old.place)  # so that a folder comes after what it holds
        try:
            await in_thread(remove)
        finally:
            with self._db.transaction():
                for old in gone:
                    self._forget(old)

    def _forget(self, old: Old) -> None:
        self.report.replaced = str(self.files.replaced)
        if isinstance(old.saved, SavedFile):
            self._downloads.forget(old.saved.download)

    def _tries(self, place: str, step: Callable[[], None], item: Item | None = None) -> bool:
        """One file's trouble does not end the others' update, unless the disk is full."""
        try:
            step()
        except InTheWay:
            self.report.note("kept", place, item)
            self.report.conflict(place, "something of yours is in its place")
        except OSError as error:
            if is_disk_full(error):
                raise
            self.report.fail(place, f"it cannot be saved: {error.strerror}")
        else:
            return True
        return False
