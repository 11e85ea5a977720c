"""Reading and hashing a file that may change meanwhile. No link is followed. It blocks."""

import os
import stat
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from io import FileIO

from overlay.system.files import open_to_read, read_at
from overlay.system.paths import is_reached_directly
from protocols.content import CHUNK_BYTES, Content, chunk_hash


class Changed(OSError):
    """The file is no longer the one that was seen."""

    def __init__(self) -> None:
        super().__init__(0, "it changed while it was read")


@contextmanager
def open_plain(location: str) -> Iterator[FileIO]:
    """Open a regular file that no link leads to."""
    if not is_reached_directly(location):
        raise Changed
    with FileIO(open_to_read(location)) as file:
        if not stat.S_ISREG(os.fstat(file.fileno()).st_mode):
            raise Changed
        yield file


def read_chunks(descriptor: int, size: int, first: int, count: int = 1) -> bytes:
    """With a byte too many if the file has grown.

    Asking for a whole chunk's room would leave a hole in the heap behind each small file.
    """
    offset = first * CHUNK_BYTES
    return read_at(descriptor, min(count * CHUNK_BYTES, size - offset + 1), offset)


def is_unchanged(location: str | int, size: int, mtime_ns: int) -> bool:
    try:
        status = os.stat(location)
    except OSError:
        return False
    return (status.st_size, status.st_mtime_ns) == (size, mtime_ns)


def hash_file(
    location: str,
    size: int,
    mtime_ns: int,
    stop: threading.Event,
    on_chunk: Callable[[bytes], None] | None = None,
) -> tuple[Content, bytes]:
    """The file's content id and its chunks' hashes. Raises `OSError`."""
    hashes = bytearray()
    with open_plain(location) as file:
        for offset in range(0, size, CHUNK_BYTES):
            chunk = read_chunks(file.fileno(), size, offset // CHUNK_BYTES)
            whole = len(chunk) == min(CHUNK_BYTES, size - offset)
            if stop.is_set() or not whole or not is_unchanged(file.fileno(), size, mtime_ns):
                raise Changed
            hashes += chunk_hash(chunk)
            if on_chunk:
                on_chunk(chunk)
    return Content.of(size, bytes(hashes)), bytes(hashes)
