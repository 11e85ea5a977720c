"""The shared folders. Each is scanned again when something in it changes, and now and then regardless."""

import asyncio
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NoReturn

import structlog
from watchfiles import Change, awatch

from kith import models
from nodes.base.context import Context
from nodes.peer.keeping.download_table import DownloadTable
from nodes.peer.keeping.names import numbered
from nodes.peer.reading import is_unchanged
from nodes.peer.sharing.folder import SharedFolder
from nodes.peer.sharing.ignore_patterns import Patterns
from nodes.peer.sharing.offers import OfferedFile, Offers
from nodes.peer.sharing.onward import OnwardShares
from nodes.peer.sharing.scan import KEY_FOLDERS
from nodes.peer.sharing.tables import HashTable, ShareTable
from overlay.errors import LocalError, StorageError
from overlay.tasks import Tasks, cancel, every
from protocols.catalogue import path_problem

log = structlog.get_logger()

RESCAN_S = 600  # for changes that raise no event, as on a network drive
UNWATCHED_RESCAN_S = 30  # when the system has no watches left
LOOK_MS = 1000  # between looks at whether a folder has gone or come back
SETTLE_MS = 200  # of quiet, before changes are acted on


@dataclass
class SharedFolders:
    _context: Context
    _hashes: HashTable
    _downloads: DownloadTable
    _offers: Offers
    _onward: OnwardShares
    _tasks: Tasks

    def __post_init__(self) -> None:
        self._table = ShareTable(self._context.db)
        self._shares: dict[str, SharedFolder] = {}
        self._places: dict[str, tuple[int, int]] = {}
        self._work: dict[str, set[asyncio.Task[Any]]] = {}

    def start(self) -> None:
        for root, name, ignore in self._table.all():
            self._open(root, name, ignore)
        for folder in self._context.settings.share:
            if os.path.realpath(folder) not in self._shares:
                self._add(str(folder), None)  # and not stored, so that it ends with the setting
        self._tasks.start(self._watch())

    def views(self) -> list[models.Share]:
        return [share.view() for share in self._shares.values()]

    def named(self, name: str) -> SharedFolder | None:
        return next((share for share in self._shares.values() if share.name == name), None)

    async def share(self, path: str, ignore: Sequence[str] | None) -> models.Share:
        await self._context.acts.admit(self._context.id, "publisher")
        share = self._add(path, ignore, stored=True)
        await self._context.db.sync()
        view = await self._scan(share)
        await self._offers.publish()
        return view

    async def _scan(self, share: SharedFolder) -> models.Share:
        """In a task that `unshare` can stop, and that outlives a caller who hangs up."""

        async def scan() -> models.Share | StorageError:
            try:
                return await share.scan()
            except StorageError as error:
                return error

        task = self._tasks.start(scan())
        work = self._work[share.root]
        work.add(task)
        task.add_done_callback(work.discard)
        await asyncio.wait([task])
        if task.cancelled():
            raise LocalError(f"{share.root} was unshared before its scan ended")
        if isinstance(result := task.result(), StorageError):
            raise result
        return result

    def _add(self, path: str, ignore: Sequence[str] | None, *, stored: bool = False) -> SharedFolder:
        root = os.path.realpath(path)
        if not os.path.isdir(root):
            cause = "is a file; share the folder that holds it" if os.path.exists(root) else "does not exist"
            raise LocalError(f"cannot share {path}: it {cause}")
        if problem := path_problem(root.lstrip("/")):
            raise LocalError(f"cannot share {path}: {problem}; choose or rename a folder")
        if not set(KEY_FOLDERS).isdisjoint(root.split("/")):
            raise LocalError(
                f"cannot share {path}: it holds private keys; copy what you mean to another folder"
            )
        try:
            Patterns(ignore or [])
        except (ValueError, re.error) as error:
            raise LocalError(f"{error}; ignore patterns are written as in .gitignore") from None
        if share := self._shares.get(root):
            name, patterns = share.name, share.ignore if ignore is None else list(ignore)
        else:
            taken = {each.name for each in self._shares.values()}
            name = next(each for each in numbered(os.path.basename(root)) if each not in taken)
            patterns = list(ignore or ())
        if stored:
            self._table.put(root, name, patterns)
        share = share or self._open(root, name, patterns)
        share.ignore = patterns
        return share

    def _open(self, root: str, name: str, ignore: list[str]) -> SharedFolder:
        share = self._shares[root] = SharedFolder(
            root, name, ignore, self._hashes, self._offers, self._onward
        )
        self._work[root] = {self._tasks.start(every(RESCAN_S, share.scan, share.stale))}
        return share

    async def unshare(self, path: str) -> models.Share:
        share = self._shares.get(path) or self._shares.get(os.path.realpath(path))
        if share is None:
            raise LocalError(f"{path} is not shared; `kith share` alone lists what is")
        self._table.remove(share.root)
        del self._shares[share.root]
        await cancel(*self._work.pop(share.root))
        view = share.view()
        share.withdraw()
        self._hashes.keep_only(share.root, ())
        await self._context.db.sync()
        await self._offers.keep_published()
        return view

    def hashes(self, offered: OfferedFile) -> bytes | None:
        if offered.onward:
            return self._downloads.hashes(offered.content_id)
        return self._hashes.hashes(offered.location, offered.content_id)

    def changed(self, path: str, offered: OfferedFile) -> None:
        """A file is not what we offered: withdraw it, and hash it again."""
        self._offers.drop(path)
        if is_unchanged(offered.location, offered.size, offered.mtime_ns):
            self._hashes.distrust(offered.location)
        self.review(offered.location)

    def review(self, location: str) -> None:
        for share in self._shares.values():
            if share.holds(location):
                share.stale.set()

    async def _watch(self) -> NoReturn:
        while True:
            try:
                await self._watch_while_unchanged()
            except (FileNotFoundError, PermissionError, ExceptionGroup):
                # A folder has changed since the scan, or the watcher has met a name that is not UTF-8.
                self._review_all()
                await asyncio.sleep(LOOK_MS / 1000)
            except (OSError, RuntimeError) as error:
                self._context.warn(
                    "not watching",
                    f"shared folders cannot be watched ({error}), so changes take up to "
                    f"{UNWATCHED_RESCAN_S} s to show; on Linux, raise fs.inotify.max_user_watches",
                )
                self._review_all()
                await asyncio.sleep(UNWATCHED_RESCAN_S)

    async def _watch_while_unchanged(self) -> None:
        """Each folder is watched by itself: a recursive watch would follow links."""
        self._has_moved()
        if not (folders := self._folders()):
            await asyncio.sleep(LOOK_MS / 1000)
            return
        watching = False
        stop = asyncio.Event()
        try:
            async for changes in awatch(
                *folders,
                recursive=False,
                watch_filter=None,
                step=SETTLE_MS,
                rust_timeout=LOOK_MS,
                yield_on_timeout=True,
                ignore_permission_denied=False,  # which would also hide that no watches are left
                stop_event=stop,
            ):
                if not watching:
                    self._review_all()  # for what changed before the watch began
                watching = True
                self._context.warn("not watching", None)
                for _, location in changes:
                    self.review(location)
                # A deleted folder's watch is dead, even if another has taken its name.
                deleted = any(change == Change.deleted and place in folders for change, place in changes)
                if deleted or self._has_moved() or folders != self._folders():
                    return
        finally:
            stop.set()

    def _review_all(self) -> None:
        for share in self._shares.values():
            share.stale.set()

    def _folders(self) -> set[str]:
        return {folder for share in self._shares.values() for folder in share.folders}

    def _has_moved(self) -> bool:
        """No watch tells of a drive unplugged or a folder replaced. If one was, all are scanned again."""
        places = {}
        for root in self._shares:
            with suppress(OSError):
                status = os.lstat(root)
                places[root] = status.st_dev, status.st_ino
        if moved := places != self._places:
            self._places = places
            self._review_all()
        return moved
