"""One shared folder: scan it, hash what is new, and bring the offers into line."""

import asyncio
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import structlog

from kith import models
from nodes.peer.reading import hash_file
from nodes.peer.sharing.offers import OfferedFile, Offers
from nodes.peer.sharing.onward import OnwardShares
from nodes.peer.sharing.scan import Seen, Walk, saved_patterns_version, walk
from nodes.peer.sharing.tables import HashTable
from overlay.tasks import in_thread
from protocols.content import Content
from protocols.listing import Item

log = structlog.get_logger()

BATCH_FILES = 500  # between two turns of the event loop, or two commits
BATCH_BYTES = 64 * 2**20


@dataclass
class SharedFolder:
    root: str
    name: str
    ignore: list[str]
    _hashes: HashTable
    _offers: Offers
    _onward: OnwardShares

    def __post_init__(self) -> None:
        self.folders: list[str] = []
        self.stale = asyncio.Event()
        self._scanning = asyncio.Lock()
        self._state = "scanning"
        self._paths: set[str] = set()
        self._others: list[Item] = []
        self._skipped: list[tuple[str, str]] = []
        self._size = self._hashed_files = self._hashed_bytes = self._bytes_to_hash = 0

    def holds(self, location: str) -> bool:
        return location == self.root or location.startswith(self.root.rstrip("/") + "/")

    def view(self) -> models.Share:
        return models.Share(
            path=self.root,
            name=self.name,
            state="scanning" if self._scanning.locked() else self._state,
            ignore=self.ignore,
            files=len(self._paths),
            size=self._size,
            skipped=[models.Skipped(path=_showable(path), cause=cause) for path, cause in self._skipped],
            hashed_files=self._hashed_files,
            hashed_bytes=self._hashed_bytes,
            bytes_to_hash=self._bytes_to_hash,
        )

    def items(self) -> list[Item]:
        """By their paths in the network. There are none while the folder is missing."""
        offered = self._offers.by_path
        items = {each.path: each for each in self._others}
        for path in self._paths if items else ():
            file = offered.get(path)
            items[path] = file.as_item(path) if file else Item(path, "unknown")
        return list(items.values())

    async def scan(self) -> models.Share:
        async with self._scanning:
            while True:  # again if the patterns change meanwhile, since hashing may take hours
                patterns = await self._patterns()
                walked = await in_thread(partial(walk, self.root, self.name, self.ignore))
                found = walked or Walk()
                self.folders = found.folders
                offered, unknown = await self._offer_known(found)
                self._others = [*found.others, *(Item(seen.path, "unknown") for seen in unknown)]
                self._offers.edits += 1
                self._withdraw(self._paths - offered)
                if await self._hash(unknown, found, patterns):
                    break
            self._skipped = sorted(found.skipped)
            self._size = sum(seen.size for seen in found.files if seen.path in self._paths)
            self._hashes.keep_only(self.root, {seen.location for seen in found.files})
            state = "shared" if walked else "missing"
            if state != self._state or unknown:
                log.info(
                    "scanned",
                    folder=self.root,
                    state=state,
                    files=len(self._paths),
                    hashed=self._hashed_files,
                )
            self._state = state
        return self.view()

    async def _patterns(self) -> object:
        return await asyncio.to_thread(saved_patterns_version, self.root), self.ignore

    async def _offer_known(self, found: Walk) -> tuple[set[str], list[Seen]]:
        offered, unknown = set(), []
        for count, seen in enumerate(found.files, start=1):
            if (content_id := self._hashes.content_id(seen)) is None:
                unknown.append(seen)
            elif self._offer(seen, content_id, found):
                offered.add(seen.path)
            if count % BATCH_FILES == 0:
                await asyncio.sleep(0)
        return offered, unknown

    async def _hash(self, unknown: list[Seen], found: Walk, patterns: object) -> bool:
        """Whether it got to the end under these patterns."""
        left = sum(seen.size for seen in unknown)
        self._bytes_to_hash += left
        for batch in _batches(unknown):
            hashed = await in_thread(partial(self._hash_batch, batch, found))
            self._hashes.store(hashed)
            self._hashed_files += len(hashed)
            left -= sum(seen.size for seen in batch)
            if patterns != await self._patterns():
                self._bytes_to_hash -= left
                return False
            for seen, content, _ in hashed:
                self._offer(seen, content.id, found)
        return True

    def _hash_batch(
        self, batch: list[Seen], found: Walk, stop: threading.Event
    ) -> list[tuple[Seen, Content, bytes]]:
        hashed = []
        for seen in batch:
            try:
                hashed.append((seen, *hash_file(seen.location, seen.size, seen.mtime_ns, stop, self._count)))
            except OSError as error:
                found.skipped.append((seen.path, error.strerror or "it cannot be read"))
        return hashed

    def _count(self, hashed_bytes: int) -> None:
        self._hashed_bytes += hashed_bytes

    def _offer(self, seen: Seen, content_id: bytes, found: Walk) -> bool:
        offered = OfferedFile(seen.location, content_id, seen.size, seen.mtime_ns, runs=seen.runs)
        if cause := self._onward.why_withheld(offered):
            found.skipped.append((seen.path, cause))
            return False
        self._offers.put(seen.path, offered)
        self._paths.add(seen.path)
        return True

    def withdraw(self) -> None:
        self._withdraw(set(self._paths))

    def _withdraw(self, paths: set[str]) -> None:
        for path in paths:
            self._offers.drop(path)
        self._paths -= paths


def _batches(files: list[Seen]) -> Iterator[list[Seen]]:
    batch: list[Seen] = []
    size = 0
    for seen in files:
        if batch and (len(batch) == BATCH_FILES or size + seen.size > BATCH_BYTES):
            yield batch
            batch, size = [], 0
        batch.append(seen)
        size += seen.size
    if batch:
        yield batch


def _showable(path: str) -> str:
    return path.encode(errors="surrogateescape").decode(errors="backslashreplace")
