"""One shared folder, or single file: scanning those of its folders that have changed.

Scanning and hashing run apart, so that a change takes effect while a large file is being hashed.
"""

import asyncio
import os
import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import structlog

from kith import models
from nodes.peer.sharing.exclusions import GIT_IGNORE_FILE, IGNORE_FILE, Exclusions, Terms, is_repository
from nodes.peer.sharing.scan import Contents, link_end, path_of, read_folder
from nodes.peer.sharing.settling import QUIET_S
from nodes.peer.sharing.share_files import BATCH_FILES, ShareFiles
from nodes.peer.sharing.tables import HashTable, ShareTable
from overlay.system.paths import lies_in
from overlay.tasks import in_thread
from protocols.listing import Item

log = structlog.get_logger()

AWAY = "its drive is away; if that is for good, unshare the folder and share it again"


@dataclass
class SharedFolder:
    terms: Terms
    files: ShareFiles
    _exclusions: Exclusions
    _table: ShareTable
    _hashes: HashTable
    _on_edit: Callable[[], None]  # of what it lists
    _on_new_rules: Callable[[str], None]  # in this folder

    def __post_init__(self) -> None:
        self.root = self.terms.root
        self.top = os.path.dirname(self.root) if self.terms.single else self.root
        self.mounts = self._table.mounts(self.root)
        self.stale, self.scanned = asyncio.Event(), asyncio.Event()
        self.state = "scanning"
        self.verdict_changed = False
        self._folders: dict[str, Contents] = {}
        self._changed: dict[str, bool] = {}  # folders to scan, and whether all beneath them too
        self._away: list[str] = []
        self._scanning = asyncio.Lock()
        self._closed = False

    def set_terms(self, terms: Terms) -> None:
        self.terms = terms
        self.files.set_terms(terms)

    def watchable(self) -> list[str]:
        return [folder for folder, contents in self._folders.items() if contents.watchable]

    def review(self, folder: str, *, deep: bool = False) -> None:
        if folder in self._folders or folder == self.top:
            self._changed[folder] = deep or self._changed.get(folder, False)
            self.stale.set()

    def review_all(self) -> None:
        self.review(self.top, deep=True)

    def notice(self, location: str) -> None:
        """The watcher has seen this change."""
        folder, name = os.path.split(location)
        holds_rules = name in (IGNORE_FILE, GIT_IGNORE_FILE)
        if not holds_rules and location in self.files.settling.files:
            return
        if lies_in(location, self.root) or holds_rules:
            contents = self._folders.get(folder)
            if contents and (holds_rules or name not in contents.left_out):
                self.review(folder)
        self.review(location)

    def view(self) -> models.Share:
        files = self.files
        skipped = [
            each for contents in self._folders.values() if contents.exists for each in contents.skipped
        ]
        skipped += [(files.seen[location].path, cause) for location, cause in files.held_back.items()]
        skipped += [(path_of(location, self.terms) + "/", AWAY) for location in self._away]
        return models.Share(
            path=self.root,
            name=self.terms.name,
            state="scanning" if self._scanning.locked() or not files.hashed.is_set() else self.state,
            ignore=list(self.terms.ignore),
            include=list(self.terms.include),
            gitignore=self.terms.gitignore,
            single=self.terms.single,
            files=files.count,
            size=files.size,
            skipped=[models.Skipped(path=_showable(path), cause=cause) for path, cause in sorted(skipped)],
            repositories=sorted(path_of(each, self.terms) for each in self._folders if is_repository(each)),
            hashed_files=files.hasher.files,
            hashed_bytes=files.hasher.bytes_read,
            bytes_to_hash=files.bytes_to_hash,
        )

    async def items(self, path: str) -> list[Item]:
        """A folder of ours and all in it, by network path. A share with no file may have lost its drive."""
        await self.scan()
        async with self._scanning:
            return self._items(path, await self.files.unnamed())

    def _items(self, path: str, unnamed: set[str]) -> list[Item]:
        start = self.root + path[len(self.terms.name) :].replace("/", os.sep)
        if not self.files.seen or any(lies_in(start, each) for each in self._away):
            return []
        items = [Item(path_of(each, self.terms), "unknown") for each in self._away]
        pending = [start]
        while pending:
            contents = self._folders.get(pending.pop())
            if contents and contents.location not in self._away:
                for item in contents.others:
                    if item.kind != "link" or link_end(contents.location, item.target) not in unnamed:
                        items.append(item)
                items += self.files.items(each for each in contents.files if each not in unnamed)
                pending += contents.folders
        return items

    async def share_now(self) -> None:
        """All of it, and without waiting for files that were just written to stay quiet."""
        await self.scan(asked=True)
        await self.files.hash()
        if self.files.settling.in_doubt():
            await asyncio.sleep(QUIET_S)
            await self.hash()
            await self.scan()
            await self.files.hash()

    async def hash(self) -> None:
        await self.files.hash()
        for location in await self.files.settled():
            self.review(os.path.dirname(location))

    async def scan(self, *, asked: bool = False) -> None:
        async with self._scanning:
            if self.verdict_changed:
                self.verdict_changed = False
                for location in self.files.unvouched:
                    self.review(os.path.dirname(location))
            pending, self._changed = self._changed, {}
            if asked or pending.get(self.top):
                pending = {self.top: True}
            if self._closed or not pending:
                return
            is_whole = pending.get(self.top)
            try:
                await self._scan(pending, asked)
            finally:
                for folder, deep in pending.items():
                    self.review(folder, deep=deep)
            if is_whole:
                self._hashes.keep_only(self.root, self.files.seen)
            self._conclude()

    async def _scan(self, pending: dict[str, bool], asked: bool) -> None:
        """Whatever it does not get to stays in `pending`."""
        exclusions, count = self._exclusions.fresh(), 0
        while pending:
            for contents in await in_thread(partial(self._read_some, list(pending), exclusions)):
                folder = contents.location
                parent = self._folders.get(os.path.dirname(folder))
                if folder == self.top or (parent and folder in parent.folders):
                    deep = pending[folder] = self._has_new_rules(contents) or pending[folder]
                    for seen in contents.files.values():
                        self.files.take(seen, anew=deep, asked=asked)
                        if (count := count + 1) % BATCH_FILES == 0:
                            await asyncio.sleep(0)
                    pending.update(dict.fromkeys(self._replace(contents, deep), True))
                del pending[folder]

    def _read_some(self, folders: list[str], exclusions: Exclusions, stop: threading.Event) -> list[Contents]:
        read, files = [], 0
        for folder in folders:
            read.append(read_folder(folder, self.terms, exclusions))
            files += len(read[-1].files)
            if stop.is_set() or files > 10 * BATCH_FILES:
                break
        return read

    def _has_new_rules(self, contents: Contents) -> bool:
        old = self._folders.get(contents.location)
        if is_new := contents.rules != (old.rules if old else {}):
            self._on_new_rules(contents.location)
        return is_new

    def _replace(self, new: Contents, deep: bool) -> list[str]:
        """Returns the folders in it that must be scanned too."""
        old = self._folders.get(new.location) or Contents(new.location)
        self._folders[new.location] = new
        for location in old.files.keys() - new.files.keys():
            self.files.remove(location)
        for folder in old.folders.keys() - new.folders.keys():
            self._forget(folder)
        if (old.others, old.folders) != (new.others, new.folders):
            self._on_edit()
        if new.is_mount and new.location not in self.mounts:
            self._table.add_mount(self.root, new.location)
            self.mounts.add(new.location)
        scanned = {each: self._folders[each].identity for each in new.folders if each in self._folders}
        return [each for each, identity in new.folders.items() if deep or scanned.get(each) != identity]

    def _forget(self, folder: str) -> None:
        pending = [folder]
        while pending:
            if contents := self._folders.pop(pending.pop(), None):
                pending += contents.folders
                for location in contents.files:
                    self.files.remove(location)

    def _conclude(self) -> None:
        exclusions = self._exclusions.fresh()
        mounted = {each for each in self.mounts if each in self._folders and self._folders[each].is_mount}
        away = [each for each in sorted(self.mounts - mounted) if not exclusions.leave_out(each, True)]
        if away != self._away:
            self._away = away
            self._on_edit()
        state = "shared" if self._folders[self.top].exists else "missing"
        if state != self.state:  # and at no other time, since the log may lie in this folder
            log.info("scanned", folder=self.root, state=state, files=len(self.files.seen))
        self.state = state
        self.scanned.set()

    async def close(self) -> None:
        self._closed = True
        async with self._scanning:
            for location in list(self.files.seen):
                self.files.remove(location)


def _showable(path: str) -> str:
    return path.encode(errors="surrogateescape").decode(errors="backslashreplace")
