"""Reading shared folders. It blocks, so it runs in threads.

No link is followed, so nothing outside the folder is read and every walk ends. Whatever is not
shared, and was not asked to be ignored, is listed with its cause.
"""

import os
import re
import stat
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from io import FileIO
from typing import NamedTuple

from kith.locate import MEMBERSHIP_FILE
from nodes.base import saved_text
from nodes.base.home import KEY_FILE
from nodes.peer.sharing.ignore_patterns import Patterns
from protocols.catalogue import path_problem
from protocols.content import CHUNK_BYTES, MAX_FILE_BYTES, Content, chunk_hash

IGNORE_FILE = ".kithignore"
PARTIAL_FOLDER = re.compile(r"\.kith-[0-9a-f]{32}\.partial")
KEY_FOLDERS = (".ssh", ".gnupg")


class Changed(OSError):
    """The file is no longer the one that was seen."""

    def __init__(self) -> None:
        super().__init__(0, "it changed while it was read")


class Seen(NamedTuple):
    path: str  # in the network
    location: str
    size: int
    mtime_ns: int
    inode: int


@dataclass
class Walk:
    files: list[Seen] = field(default_factory=list)
    folders: list[str] = field(default_factory=list)
    skipped: list[tuple[str, str]] = field(default_factory=list)


def is_plain_folder(location: str) -> bool:
    return os.path.isdir(location) and os.path.realpath(location) == location


def walk(root: str, name: str, patterns: Sequence[str], stop: threading.Event) -> Walk | None:
    """`None` if the folder is gone, or has been swapped for a link."""
    if not is_plain_folder(root):
        return None
    result = Walk()
    try:
        given = Patterns(patterns)
        saved = Patterns(_saved_patterns(root))  # kept apart, since the file may be a download
    except (OSError, ValueError, re.error):
        return Walk(
            folders=[root], skipped=[(name, f"its {IGNORE_FILE} cannot be read, so nothing is shared")]
        )
    pending = [(root, "")]
    while pending and not stop.is_set():
        folder, inner = pending.pop()
        try:
            entries = _entries(folder)
        except OSError as error:
            result.skipped.append((f"{name}/{inner}", error.strerror or "it cannot be read"))
            continue
        result.folders.append(folder)
        for entry in entries:
            with suppress(FileNotFoundError):
                relative = inner + entry.name + "/" * entry.is_dir(follow_symlinks=False)
                if PARTIAL_FOLDER.fullmatch(entry.name) or given.exclude(relative) or saved.exclude(relative):
                    continue
                if cause := _objection(entry, f"{name}/{relative.rstrip('/')}"):
                    result.skipped.append((f"{name}/{relative}", cause))
                elif relative.endswith("/"):
                    pending.append((entry.path, relative))
                else:
                    status = entry.stat(follow_symlinks=False)
                    facts = status.st_size, status.st_mtime_ns, status.st_ino % 2**63
                    result.files.append(Seen(f"{name}/{relative}", entry.path, *facts))
    return result


def _entries(folder: str) -> list[os.DirEntry[str]]:
    with os.scandir(folder) as listing:
        entries = sorted(listing, key=lambda entry: entry.name)
    if {KEY_FILE, MEMBERSHIP_FILE} <= {entry.name for entry in entries}:
        raise PermissionError(0, "it is a Kith node's own folder, and holds its key")
    return entries


def _objection(entry: os.DirEntry[str], path: str) -> str | None:
    if problem := path_problem(path):
        return problem
    try:
        status = entry.stat(follow_symlinks=False)
    except OSError as error:
        return error.strerror
    if stat.S_ISLNK(status.st_mode):
        return "it is a symbolic link"
    if stat.S_ISDIR(status.st_mode):
        return "it holds private keys" if entry.name in KEY_FOLDERS else None
    if not stat.S_ISREG(status.st_mode):
        return "it is not a regular file"
    if abs(status.st_mtime_ns) >= 2**63:
        return "its date is out of range"
    return "it is larger than 1 TiB" if status.st_size > MAX_FILE_BYTES else None


def saved_patterns_version(root: str) -> tuple[int, int, int] | None:
    try:
        status = os.lstat(os.path.join(root, IGNORE_FILE))
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns


def _saved_patterns(root: str) -> list[str]:
    location = os.path.join(root, IGNORE_FILE)
    if not os.path.lexists(location):
        return []
    with open_plain(location) as file:
        return saved_text.decode(file.readall()).splitlines()


@contextmanager
def open_plain(location: str) -> Iterator[FileIO]:
    """Open a regular file that no link leads to."""
    if os.path.realpath(location) != location:
        raise Changed
    with FileIO(os.open(location, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)) as file:
        if not stat.S_ISREG(os.fstat(file.fileno()).st_mode):
            raise Changed
        yield file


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
    progress: Callable[[int], None] | None = None,
) -> tuple[Content, bytes]:
    """The file's content id and its chunks' hashes. Raises `OSError`."""
    hashes = bytearray()
    with open_plain(location) as file:
        for offset in range(0, size, CHUNK_BYTES):
            chunk = os.pread(file.fileno(), CHUNK_BYTES, offset)
            whole = len(chunk) == min(CHUNK_BYTES, size - offset)
            if stop.is_set() or not whole or not is_unchanged(file.fileno(), size, mtime_ns):
                raise Changed
            hashes += chunk_hash(chunk)
            if progress:
                progress(len(chunk))
    return Content.of(size, bytes(hashes)), bytes(hashes)
