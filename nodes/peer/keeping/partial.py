"""A file on its way: in a hidden folder beside its destination, named after its content.

So two versions are never joined, and the last step is a rename. Nothing but the bytes is stored: on
resuming they are hashed again, and what a crash damaged is simply fetched again.
"""

import asyncio
import os
import shutil
import threading
from collections import deque
from pathlib import Path

from nodes.peer.keeping.names import legal, partial_name
from overlay.system.files import flush, open_bytes, read_at, start_flushing
from protocols.content import CHUNK_BYTES, Content

WRITE_BEHIND = 8  # chunks; after so many, the disk starts on them and the cache lets go of earlier ones


class Partial:
    """Its methods that touch the disk block."""

    def __init__(self, destination: Path, content: Content, name: str) -> None:
        self.content = content
        self.folder = partial_folder(destination, content)
        self.path = self.folder / legal(name, strict=True)  # a check command may go by the extension
        self.hashes = b""
        self.missing: deque[int] = deque()  # those that nobody is fetching
        self.held = 0  # bytes
        self.ready = False
        self.preparing = asyncio.Lock()  # for callers: only the first provider is asked for the hashes

    @property
    def complete(self) -> bool:
        return self.ready and self.held == self.content.size

    def prepare(self, hashes: bytes, stop: threading.Event) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        if (earlier := next(self.folder.iterdir(), None)) and earlier != self.path:
            earlier.rename(self.path)
        missing, held = deque[int](), 0
        descriptor = open_bytes(self.path, os.O_RDWR | os.O_CREAT)
        try:
            if os.fstat(descriptor).st_size > self.content.size:
                os.ftruncate(descriptor, self.content.size)
            for index in range(self.content.chunks):
                chunk = b""
                if earlier and not stop.is_set():
                    chunk = read_at(descriptor, CHUNK_BYTES, index * CHUNK_BYTES)
                if self.content.has_chunk(index, chunk, hashes):
                    held += len(chunk)
                else:
                    missing.append(index)
        finally:
            os.close(descriptor)
        self.hashes, self.missing, self.held, self.ready = hashes, missing, held, not stop.is_set()

    def take_run(self, longest: int) -> range:
        """The next missing chunk, and those that follow it in the file."""
        first = self.missing.popleft()
        end = first + 1
        while end - first < longest and self.missing and self.missing[0] == end:
            end = self.missing.popleft() + 1
        return range(first, end)

    def put_back(self, run: range) -> None:
        self.missing.extendleft(reversed(run))

    def write(self, run: range, data: bytes) -> bool:
        """Whether they were the right chunks. If one is wrong, none is written."""
        if not self.content.has_run(run, data, self.hashes):
            return False
        with open(open_bytes(self.path, os.O_WRONLY), "wb") as file:
            file.seek(run.start * CHUNK_BYTES)
            file.write(data)
            if run.start // WRITE_BEHIND < run.stop // WRITE_BEHIND:
                start_flushing(file.fileno())
        return True

    def flush(self) -> None:
        flush(self.path)

    def is_blank(self) -> bool:
        try:
            return not any(file.stat().st_size for file in self.folder.iterdir())
        except OSError:
            return True


def partial_folder(destination: Path, content: Content) -> Path:
    return destination / partial_name(content.id)


def discard(folder: Path) -> None:
    try:
        folder.rmdir()  # usually its file has been moved out, and this is far quicker
    except OSError:
        shutil.rmtree(folder, ignore_errors=True)
