"""The files of one share. Each is offered, waits to be hashed, or is held back for a cause."""

import asyncio
import os
import time
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

from nodes.peer.sharing.exclusions import Exclusions, Terms
from nodes.peer.sharing.hashing import Hasher, Job
from nodes.peer.sharing.ignore_patterns import Patterns
from nodes.peer.sharing.likely_secrets import has_secret_name, keys_among
from nodes.peer.sharing.offers import OfferedFile, Offers
from nodes.peer.sharing.onward import OnwardShares
from nodes.peer.sharing.scan import Seen
from nodes.peer.sharing.settling import QUIET_S, Settling, came_whole
from nodes.peer.sharing.tables import Hashed, HashTable, Known
from overlay.system.file_facts import birth_ns, open_for_writing
from overlay.tasks import in_thread
from protocols.listing import Item

BATCH_FILES = 500  # between two turns of the event loop, or two commits
BATCH_BYTES = 64 * 2**20
ONE_WRITE_NS = 10**9  # the longest that a file written in one go is taken to need
SECRET = "it is likely a secret; `--include PATTERN` or `--include-secrets` shares it"


@dataclass
class ShareFiles:
    _terms: Terms
    _exclusions: Exclusions
    _hashes: HashTable
    _offers: Offers
    _onward: OnwardShares

    def __post_init__(self) -> None:
        self.seen: dict[str, Seen] = {}  # by location, like all that follow
        self.held_back: dict[str, str] = {}  # with the cause
        self.unvouched: set[str] = set()
        self.exposed: set[str] = set()  # likely secrets that are offered only because they always were
        self._hidden: set[str] = set()  # not even named to others
        self._asked: set[str] = set()
        self._queue: dict[str, Seen] = {}
        self._offered: set[str] = set()
        self.size = self._bytes_waiting = self._bytes_done = 0
        self.settling = Settling()
        self.hasher = Hasher(self._exclusions, self.settling)
        self.hashed = asyncio.Event()  # all that can be, for now
        self.hashed.set()
        self._hashing = asyncio.Lock()
        self.set_terms(self._terms)

    def set_terms(self, terms: Terms) -> None:
        self._terms, self._included = terms, Patterns(terms.include)

    @property
    def count(self) -> int:
        return len(self._offered)

    @property
    def bytes_to_hash(self) -> int:
        return max(self.hasher.bytes_read, self._bytes_done + self._bytes_waiting)

    async def unnamed(self) -> set[str]:
        """Files whose very names are withheld, even keys that are not hashed yet. No scan may run."""
        unoffered = [each for each in (*self._queue, *self.held_back) if each not in self._hidden]
        keys = await in_thread(partial(keys_among, unoffered)) if unoffered else set()
        keys.update(filter(self._hashes.was_key, self.held_back))  # one may be unreadable, or half rewritten
        return self._hidden | {each for each in keys if not self._may_expose(self.seen[each])}

    def items(self, locations: Iterable[str]) -> Iterable[Item]:
        for location in locations:
            if location in self.seen:
                path = self.seen[location].path
                offered = self._offer_of(self.seen[location])
                yield offered.as_item(path) if offered else Item(path, "unknown")

    def _offer_of(self, seen: Seen) -> OfferedFile | None:
        offered = self._offers.by_path.get(seen.path)
        return offered if offered and offered.location == seen.location and not offered.onward else None

    def take(self, seen: Seen, *, anew: bool, asked: bool) -> None:
        """As a scan has found it. Unless `anew`, the offer of an unchanged file stands."""
        location = seen.location
        is_same = self.seen.get(location) == seen
        if is_same and not anew and self._offer_of(seen):
            return
        if not is_same:
            self._asked.discard(location)
            self._offers.note_edit()
        if asked and location not in self.seen:
            self._note_if_growing(seen)
        is_whole = came_whole(seen, self.seen.get(location), time.time_ns())
        self._clear(location)
        self.seen[location] = seen
        if has_secret_name(location) and not self._may_expose(seen):
            self._hide(seen, SECRET)
        elif known := self._hashes.known(seen):
            self._offer(seen, known)
        else:
            self._withdraw(seen)
            self._enqueue(seen)
            if asked or is_whole:
                self._asked.add(location)

    def _note_if_growing(self, seen: Seen) -> None:
        """A slow copy that began before we looked shows in a last write that came long after the first."""
        age_s = time.time() - seen.mtime_ns / 10**9
        born = birth_ns(seen.location) if 0 <= age_s < QUIET_S else None
        if born and seen.mtime_ns - born > ONE_WRITE_NS:
            self.settling.grew(seen, time.monotonic() - age_s)

    def remove(self, location: str) -> None:
        if seen := self.seen.get(location):
            self._clear(location)
            self._withdraw(seen)
            self._asked.discard(location)
            self.settling.forget(location)
            del self.seen[location]
            self._offers.note_edit()

    def _clear(self, location: str) -> None:
        self.held_back.pop(location, None)
        for group in (self.unvouched, self.exposed, self._hidden):
            group.discard(location)
        if waiting := self._queue.pop(location, None):
            self._bytes_waiting -= waiting.size
        if location in self._offered:
            self._offered.remove(location)
            self.size -= self.seen[location].size

    def _enqueue(self, seen: Seen) -> None:
        self._queue[seen.location] = seen
        self._bytes_waiting += seen.size
        self.hashed.clear()

    def _withdraw(self, seen: Seen) -> None:
        if self._offer_of(seen):
            self._offers.drop(seen.path)

    def _hide(self, seen: Seen, cause: str | None) -> None:
        self._withdraw(seen)
        self.settling.forget(seen.location)
        self._hidden.add(seen.location)
        self._offers.note_edit()
        if cause:
            self.held_back[seen.location] = cause

    def _may_expose(self, seen: Seen) -> bool:
        if self._included.cover(seen.path.partition("/")[2] or os.path.basename(seen.location)):
            return True
        if self._hashes.is_unscreened(seen.location):
            self.exposed.add(seen.location)
        return seen.location in self.exposed

    def _offer(self, seen: Seen, known: Known) -> None:
        self.settling.forget(seen.location)
        offered = OfferedFile(seen.location, known.content, seen.size, seen.mtime_ns, runs=seen.runs)
        if (known.is_key or has_secret_name(seen.location)) and not self._may_expose(seen):
            self._hide(seen, SECRET)
        elif cause := self._onward.why_withheld(offered, own=known.own):
            self._withdraw(seen)
            self.held_back[seen.location] = cause
            self.unvouched.add(seen.location)
        else:
            self._offers.put(seen.path, offered)
            self._offered.add(seen.location)
            self.size += seen.size

    async def settled(self) -> list[str]:
        """Files that were being written, and are worth another scan."""
        if not self.settling.files:
            return []
        async with self._hashing:
            return await asyncio.to_thread(self.settling.due, time.monotonic(), open_for_writing)

    async def hash(self) -> None:
        async with self._hashing:
            while self._queue:
                for waiting in _batches(list(self._queue.values())):
                    await self._hash_batch(waiting)
            self._queue.clear()  # which frees its table
            self.hashed.set()

    async def _hash_batch(self, batch: list[Seen]) -> None:
        batch = [seen for seen in batch if self._queue.get(seen.location) == seen]
        jobs = [Job(seen, self._hashes.alike(seen), seen.location in self._asked) for seen in batch]
        try:
            results = await in_thread(partial(self.hasher.run, jobs))
        finally:
            self._bytes_done = self.hasher.bytes_read
        self._hashes.store(
            (seen, self._with_owner(result)) for seen, result in results if isinstance(result, Hashed)
        )
        for job, (seen, result) in zip(jobs, results, strict=True):
            location = seen.location
            if self._queue.get(location) != seen:
                continue
            if isinstance(result, str) and location in self._asked and not job.asked:
                continue  # it was asked for meanwhile, so it gets another turn
            self._clear(location)
            self._asked.discard(location)
            if isinstance(result, str):
                self.held_back[location] = result
            elif result and (known := self._hashes.known(seen)):
                self._offer(seen, known)
            else:
                self._hide(seen, None)

    def _with_owner(self, hashed: Hashed) -> Hashed:
        return hashed._replace(own=hashed.own or not self._onward.was_fetched(hashed.content))


def _batches(files: list[Seen]) -> Iterable[list[Seen]]:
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
