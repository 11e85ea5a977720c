"""Which folder on disk is the copy of which on offer. Only its origin updates a copy, and two never mix."""

import os
import threading
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from kith import models
from nodes.base.context import Context
from nodes.peer.keeping.comparison import Comparison, Plan
from nodes.peer.keeping.copy_tables import Copy, CopyTables
from nodes.peer.keeping.download_table import Download, DownloadTable, SavedFile
from nodes.peer.keeping.names import Disk, numbered
from nodes.peer.reading import hash_file
from overlay.identity import NodeId
from overlay.system.paths import is_real_folder, located
from overlay.tasks import in_thread
from protocols.listing import Listing

SAMPLE = 64  # files of a folder that is there already, by which it is told from another of its name


class Origin(NamedTuple):
    provider: NodeId
    path: str

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]


@dataclass
class Copies:
    _context: Context
    tables: CopyTables
    _downloads: DownloadTable

    def origins_in(self, destination: Path) -> dict[Origin, Copy]:
        """Of the copies that are still there."""
        return {
            Origin(self._context.roster.successor(each.origin), each.path): each
            for each in self.tables.all()
            if Path(each.root).parent == destination and is_real_folder(each.root)
        }

    def views(self) -> list[models.Copy]:
        successor = self._context.roster.successor
        return [
            models.Copy(
                path=each.root,
                folder=os.path.dirname(each.root),
                provider=successor(each.origin).hex(),
                origin=each.path,
                updated=each.updated,
            )
            for each in self.tables.all()
            if is_real_folder(each.root)
        ]

    async def plan(self, destination: Path, origin: Origin, listing: Listing) -> tuple[Plan, Copy | None]:
        """Nothing is changed. The copy is none if this is the first `get`."""
        disk = await in_thread(lambda _: Disk.of(destination))
        if copy := self.origins_in(destination).get(origin):
            root, items = copy.root, self.tables.items(copy.id)
            files = self._downloads.saved_in(copy.id)
        else:
            root, items = await self._free_root(destination, disk.legal(origin.name), listing), []
            files = [_as_saved(each, path) for path, each in self._fetched_before(root, listing).items()]
        comparison = Comparison(root, disk, listing, files, items, self._downloads.bad_contents())
        return await in_thread(comparison.plan), copy

    def begin(self, root: str, origin: Origin, listing: Listing) -> Copy:
        """Make the folder, and its record in place of that of one which was deleted."""
        with self._context.db.transaction():
            for former in (each for each in self.tables.all() if each.root == root):
                self.forget(former)
            copy = self.tables.add(root, *origin)
            for path, download in self._fetched_before(root, listing).items():
                self._downloads.save(replace(download, copy=copy.id, listed=path))
            with suppress(FileExistsError):
                os.mkdir(root)
        return copy

    def forget(self, copy: Copy) -> None:
        with self._context.db.transaction():
            self._downloads.leave_copy(copy.id)
            self.tables.remove(copy.id)

    def _fetched_before(self, root: str, listing: Listing) -> dict[str, Download]:
        """File by file, as Kith 0.1 did. The latest for each path that is still listed."""
        if not os.path.isdir(root):
            return {}
        loose = {each.path: each for each in self._downloads.loose_under(root) if each.outcome != "bad"}
        listed = (item.path for item in listing.items if item.kind == "file")
        return {path: loose[located(root, path)] for path in listed if located(root, path) in loose}

    async def _free_root(self, destination: Path, name: str, listing: Listing) -> str:
        """A folder that is there already serves if it is no other's copy, and looks like this one."""
        for root in (str(destination / each) for each in numbered(name)):
            if not os.path.lexists(root):
                return root
            may_serve = is_real_folder(root) and not self._is_a_copy(root)
            if may_serve and await in_thread(partial(_is_like, root, listing)):
                return root
        raise AssertionError("numbered names never run out")

    def _is_a_copy(self, root: str) -> bool:
        roots = (each.root for each in self.tables.all() if os.path.exists(each.root))
        return any(os.path.samefile(root, each) for each in roots)


def _as_saved(download: Download, listed: str) -> SavedFile:
    facts = download.path, download.content, download.size, download.mtime_ns
    return SavedFile(download.id, listed, *facts, download.date, download.runs, fetched=True)


def _is_like(root: str, listing: Listing, stop: threading.Event) -> bool:
    """Whether a folder is empty, or at least half of its files are the listing's."""
    sample = set(islice(_files_in(root), SAMPLE))
    same = 0
    for item in (each for each in listing.items if each.path in sample and each.kind == "file"):
        with suppress(OSError):
            status = os.lstat(location := located(root, item.path))
            if status.st_size == item.size:
                same += hash_file(location, item.size, status.st_mtime_ns, stop)[0].id == item.id
    return 2 * same >= len(sample)


def _files_in(root: str) -> Iterator[str]:
    for folder, _, names in os.walk(root):
        yield from (Path(folder, name).relative_to(root).as_posix() for name in names)
