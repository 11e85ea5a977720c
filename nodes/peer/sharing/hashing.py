"""Learning what a file holds, while reading as little as is safe. It blocks."""

import os
import threading
import time
from collections.abc import Container
from dataclasses import dataclass
from typing import NamedTuple

from nodes.peer.reading import Changed, hash_file
from nodes.peer.sharing.checksums import Checksums
from nodes.peer.sharing.exclusions import Exclusions
from nodes.peer.sharing.likely_secrets import starts_with_key
from nodes.peer.sharing.scan import Seen, Stamp
from nodes.peer.sharing.settling import CHANGING, Settling
from nodes.peer.sharing.tables import Hashed
from overlay.system.file_facts import birth_ns, open_for_writing
from overlay.system.files import cause_of
from protocols.content import CHUNK_BYTES


class Job(NamedTuple):
    seen: Seen
    earlier: Hashed | None  # what may be the same file
    asked: bool  # by `kith share`


@dataclass
class Hasher:
    _exclusions: Exclusions
    _settling: Settling
    files: int = 0
    bytes_read: int = 0

    def run(self, jobs: list[Job], stop: threading.Event) -> list[tuple[Seen, Hashed | str | None]]:
        """For each file its hashes, or why there are none, or `None` if it has been left out meanwhile."""
        written, before = open_for_writing(), self._exclusions.fresh()
        results = [
            (job.seen, None if before.leave_out(job.seen.location) else self._try(job, written, stop))
            for job in jobs
        ]
        after = self._exclusions.fresh()  # since hashing may take hours
        return [(seen, None if after.leave_out(seen.location) else result) for seen, result in results]

    def _try(self, job: Job, written: Container[str], stop: threading.Event) -> Hashed | str:
        try:
            return self._examine(job, job.seen.location in written, stop)
        except (Changed, FileNotFoundError):
            self._settling.changed(job.seen, time.monotonic())
            return CHANGING
        except OSError as error:
            return cause_of(error)

    def _examine(self, job: Job, is_open: bool, stop: threading.Event) -> Hashed | str:
        seen, earlier, born = job.seen, job.earlier, birth_ns(job.seen.location)
        if earlier and _is_same_file(seen, born, earlier):
            content_id, hashes, checksums = earlier.content, earlier.hashes, earlier.checksums
        else:
            now, age_s = time.monotonic(), time.time() - seen.mtime_ns / 10**9
            if cause := self._settling.why_not_yet(seen, now, age_s, is_open=is_open, asked=job.asked):
                return cause
            content_id, hashes, checksums = self._hash(seen, stop)
        is_key = seen.size > 0 and starts_with_key(seen.location)
        if Stamp.of(os.lstat(seen.location)) != seen.stamp:
            raise Changed
        own = earlier is not None and earlier.own and earlier.content == content_id
        return Hashed(seen.location, seen.ctime_ns, born, content_id, hashes, checksums, is_key, own)

    def _hash(self, seen: Seen, stop: threading.Event) -> tuple[bytes, bytes, bytes | None]:
        checksums = Checksums() if seen.size > CHUNK_BYTES else None

        def take(chunk: bytes) -> None:
            self.bytes_read += len(chunk)
            if checksums:
                checksums.add(chunk)

        content, hashes = hash_file(seen.location, seen.size, seen.mtime_ns, stop, take)
        self.files += 1
        return content.id, hashes, checksums.pack() if checksums else None


def _is_same_file(seen: Seen, born: int | None, earlier: Hashed) -> bool:
    """They agree in inode, size and date, but so may a file that was given a deleted one's inode."""
    if earlier.ctime_ns is None:  # hashed by a release that knew no better
        return earlier.path == seen.location
    was_renamed = earlier.path != seen.location and born is not None and born == earlier.birth_ns
    return was_renamed or earlier.ctime_ns == seen.ctime_ns
