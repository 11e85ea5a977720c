"""Carrying out a plan. Whatever is made is on record first, and every step can be done again."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from nodes.peer.keeping.arrivals import BATCH, Arrival, Arrivals
from nodes.peer.keeping.check_command import CheckCommand, Finding
from nodes.peer.keeping.comparison import Found, Old, Plan, Write, is_folder
from nodes.peer.keeping.copy_files import CopyFiles
from nodes.peer.keeping.copy_tables import Copy, CopyTables, SavedItem
from nodes.peer.keeping.downloads import Downloads
from nodes.peer.keeping.progress import Progress
from overlay.database import Database
from overlay.tasks import in_thread
from protocols.content import EMPTY
from protocols.listing import Item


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
        self._progress = Progress(self.plan, self.files, self._downloads)
        self._arrivals = Arrivals(
            self._progress,
            self.files,
            self._copy,
            self._db,
            self._downloads,
            self._check_command,
            self.author,
        )
        self._made: list[Write] = []  # links that the report does not have yet

    async def begin(self) -> None:
        """All that needs no provider."""
        plan = self.plan
        await in_thread(self._arrivals.prepare)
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
        at_hand = {key: Arrival(key, Path(source)) for key, source in plan.sources.items()}
        at_hand[EMPTY.id, 0] = Arrival((EMPTY.id, 0), b"")
        await self.save(list(at_hand.values()), deal=None)

    def _record_items(self) -> None:
        """Those that are to go stay on record until they have, and those to come are there already."""
        going = (old.saved for old in (*self.plan.in_the_way, *self.plan.removals))
        items = [each for each in going if isinstance(each, SavedItem)]
        items += [each for each in self.plan.items if each not in self._progress.gone]
        self._copies.set_items(self._copy.id, items + [_as_saved(write) for write in self.plan.links])

    def _make_folders(self, stop: threading.Event) -> None:
        for write in self.plan.folders:
            self._progress.tries(write.place, partial(self.files.make_folder, write.place))

    def _retouch(self, batch: list[Found], stop: threading.Event) -> list[tuple[Found, int]]:
        times = []

        def retouch(found: Found) -> None:
            path, saved, item = self.files.root / found.place, found.saved, found.item
            if saved and saved.fetched and (saved.date, saved.runs) != (item.date, item.runs):
                self.files.retouch(path, item)
            times.append((found, path.lstat().st_mtime_ns))

        for found in batch:
            self._progress.tries(found.place, partial(retouch, found))
        return times

    def _record_found(self, found: Found, mtime_ns: int) -> None:
        item, saved = found.item, found.saved
        earlier = self._downloads.table.find(saved.download) if saved else None
        if earlier and earlier.content == item.id:
            self._downloads.revise(replace(earlier, mtime_ns=mtime_ns, date=item.date, runs=item.runs))
            return
        if earlier:
            self._downloads.forget(earlier.id)
        download = self._arrivals.download(
            Write(item, found.place), mtime_ns, Finding("good", "hashes"), None
        )
        is_ours = bool(earlier and earlier.fetched)
        self._downloads.table.add(replace(download, fetched=is_ours), found.hashes or b"")

    async def save(self, arrivals: Sequence[Arrival], deal: str | None) -> None:
        await self._arrivals.save(arrivals, deal)

    def give_up(self, cause: str) -> None:
        for writes in self.missing.values():
            for place in writes:
                self.report.fail(place, cause)

    async def finish(self, date: int) -> None:
        """Nothing is deleted unless all that may take its place has come."""
        plan = self.plan
        await self._make_links()
        if not self.missing:
            await self._remove(plan.removals)
        self._record_items()
        whole = Write(Item("", "folder", date), "")
        await in_thread(lambda _: self.files.date_folders([whole, *plan.folders]))
        await in_thread(lambda _: self.files.flush_names())
        await in_thread(lambda _: self._arrivals.tidy())

    async def _make_links(self) -> None:
        """A listed link leads inside, but it may pass through one of the owner's that does not."""
        await in_thread(self._link)
        made, self._made = self._made, []
        outward = await in_thread(self._outward_links)
        for write in made:
            if write.replaces:
                self._progress.forget(write.replaces)
            if _as_saved(write) not in outward:
                self.report.note("updated" if write.replaces else "new", write.place)
        for link in outward:
            old = Old(link.place, link)
            if await in_thread(partial(self._put_away, old)):
                self._progress.forget(old)
                self.report.conflict(link.place, "it would lead out of the folder, through a link of yours")

    def _outward_links(self, stop: threading.Event) -> set[SavedItem]:
        return {each for each in self.plan.items if each.target and self.files.leads_out(each)}

    def _link(self, stop: threading.Event) -> None:
        while self.plan.links:
            write = self.plan.links[-1]
            if self._progress.tries(write.place, partial(self.files.link, write, stop), write.item):
                self._made.append(write)
                self.plan.items.append(_as_saved(write))
            self.plan.links.pop()

    def _put_away(self, old: Old, stop: threading.Event) -> bool:
        return self._progress.tries(old.place, partial(self.files.put_away, old, stop))

    async def _remove(self, going: list[Old]) -> None:
        gone: list[Old] = []

        def remove(stop: threading.Event) -> None:
            while going and not stop.is_set():
                old = going[-1]
                if is_folder(old.saved):
                    self.files.remove_folder(old.place)
                elif self._put_away(old, stop):
                    self.report.note("removed", old.place)
                    gone.append(old)
                going.pop()

        going.sort(key=lambda old: old.place)  # so that a folder comes after what it holds
        try:
            await in_thread(remove)
        finally:
            with self._db.transaction():
                for old in gone:
                    self._progress.forget(old)


def _as_saved(link: Write) -> SavedItem:
    return SavedItem(link.item.path, link.place, link.item.target)
