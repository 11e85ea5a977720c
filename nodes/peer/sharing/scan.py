"""Reading shared folders. It blocks, so it runs in threads.

No link is followed, so nothing outside the folder is read and every walk ends. Whatever is not
shared, and was not asked to be ignored, is listed with its cause.
"""

import os
import re
import stat
import threading
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from kith.locate import MEMBERSHIP_FILE
from nodes.base import saved_text
from nodes.base.home import KEY_FILE
from nodes.peer.keeping.names import PARTIAL_FOLDER
from nodes.peer.reading import open_plain
from nodes.peer.sharing.ignore_patterns import Patterns
from protocols.catalogue import path_problem
from protocols.content import MAX_FILE_BYTES
from protocols.listing import Item, leads_inside

IGNORE_FILE = ".kithignore"
KEY_FOLDERS = (".ssh", ".gnupg")


class Seen(NamedTuple):
    path: str  # in the network
    location: str
    size: int
    mtime_ns: int
    inode: int
    runs: bool


@dataclass
class Walk:
    files: list[Seen] = field(default_factory=list)
    folders: list[str] = field(default_factory=list)
    skipped: list[tuple[str, str]] = field(default_factory=list)
    others: list[Item] = field(
        default_factory=list
    )  # folders, links and what cannot be read; by network path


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
            entries, date = _entries(folder), os.lstat(folder).st_mtime_ns
        except OSError as error:
            result.skipped.append((f"{name}/{inner}", error.strerror or "it cannot be read"))
            result.others.append(Item(f"{name}/{inner}".rstrip("/"), "unknown"))
            continue
        result.others.append(Item(f"{name}/{inner}".rstrip("/"), "folder", date))
        result.folders.append(folder)
        for entry in entries:
            with suppress(FileNotFoundError):
                relative = inner + entry.name + ("/" if entry.is_dir(follow_symlinks=False) else "")
                if PARTIAL_FOLDER.fullmatch(entry.name) or given.exclude(relative) or saved.exclude(relative):
                    continue
                if cause := _why_skipped(entry, f"{name}/{relative.rstrip('/')}"):
                    result.skipped.append((f"{name}/{relative}", cause))
                elif entry.is_symlink():
                    result.others.append(Item(f"{name}/{relative}", "link", target=os.readlink(entry.path)))
                elif relative.endswith("/"):
                    pending.append((entry.path, relative))
                else:
                    status = entry.stat(follow_symlinks=False)
                    facts = (
                        status.st_size,
                        status.st_mtime_ns,
                        status.st_ino % 2**63,
                        bool(status.st_mode & stat.S_IXUSR),
                    )
                    result.files.append(Seen(f"{name}/{relative}", entry.path, *facts))
    return result


def _entries(folder: str) -> list[os.DirEntry[str]]:
    with os.scandir(folder) as listing:
        entries = sorted(listing, key=lambda entry: entry.name)
    if {KEY_FILE, MEMBERSHIP_FILE} <= {entry.name for entry in entries}:
        raise PermissionError(0, "it is a Kith node's own folder, and holds its key")
    return entries


def _why_skipped(entry: os.DirEntry[str], path: str) -> str | None:
    if problem := path_problem(path):
        return problem
    try:
        status = entry.stat(follow_symlinks=False)
    except OSError as error:
        return error.strerror
    if stat.S_ISLNK(status.st_mode):
        target = os.readlink(entry.path)
        travels = leads_inside(path.partition("/")[2], target) and not path_problem(target.strip("./") or "x")
        return None if travels else "it is a symbolic link that leads out of the folder"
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
