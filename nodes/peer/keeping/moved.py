"""Finding downloads that their owner has renamed or moved. A move keeps a file's size and time. It blocks."""

import os
import threading
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice

from nodes.peer.keeping.download_table import Download
from nodes.peer.reading import hash_file

MAX_LOOKED_AT = 200_000  # files in each folder


def find_moved(
    lost: Sequence[Download], folders: Iterable[str], taken: Collection[str], stop: threading.Event
) -> dict[int, str]:
    """Where each one is, by its number. `taken` are the places of other downloads."""
    sought: dict[tuple[int, int], list[Download]] = {}
    for download in lost:
        sought.setdefault((download.size, download.mtime_ns), []).append(download)
    found: dict[int, str] = {}
    seen = set(taken)
    for path in (each for folder in folders for each in islice(_files_in(folder), MAX_LOOKED_AT)):
        if stop.is_set() or len(found) == len(lost):
            break
        with suppress(OSError):
            status = os.lstat(path)
            alike = sought.get((status.st_size, status.st_mtime_ns))
            if alike and path not in seen:
                seen.add(path)
                content, _ = hash_file(path, status.st_size, status.st_mtime_ns, stop)
                if same := next((each for each in alike if each.content == content.id), None):
                    found[same.id] = path
                    alike.remove(same)
    return found


def _files_in(root: str) -> Iterator[str]:
    for folder, _, names in os.walk(root):
        yield from (os.path.join(folder, name) for name in names)
