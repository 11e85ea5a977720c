"""Reading shared folders. It blocks, so it runs in threads.

No link is followed, so nothing outside the folder is read and every walk ends. Whatever is not
shared, and was not asked to be ignored, is listed with its cause.
"""

import os
import stat
from dataclasses import dataclass, field
from typing import NamedTuple

from kith.locate import MEMBERSHIP_FILE
from nodes.base.home import KEY_FILE
from nodes.peer.keeping.names import PARTIAL_FOLDER
from nodes.peer.sharing.exclusions import GIT_IGNORE_FILE, IGNORE_FILE, Exclusions, Terms
from nodes.peer.sharing.likely_secrets import lies_among_keys
from overlay.system.files import cause_of
from overlay.system.paths import CARRIES_LINKS, is_link, is_reached_directly, slashed, within
from protocols.catalogue import MAX_PATH_BYTES, path_problem
from protocols.content import MAX_FILE_BYTES
from protocols.listing import Item, leads_inside

LEFT_OUT = "it is left out of another shared folder, or was withdrawn"


class Stamp(NamedTuple):
    """While this stays the same, so does the file."""

    size: int
    mtime_ns: int
    ctime_ns: int

    @classmethod
    def of(cls, status: os.stat_result) -> "Stamp":
        return cls(status.st_size, status.st_mtime_ns, status.st_ctime_ns)


class Seen(NamedTuple):
    path: str  # in the network
    location: str
    size: int
    mtime_ns: int
    ctime_ns: int
    inode: int
    runs: bool

    @property
    def stamp(self) -> Stamp:
        return Stamp(self.size, self.mtime_ns, self.ctime_ns)


@dataclass(slots=True)
class Contents:
    """What lies directly in one folder."""

    location: str
    exists: bool = True
    watchable: bool = False
    identity: tuple[int, int] = (0, 0)
    is_mount: bool = False
    rules: dict[str, Stamp] = field(default_factory=dict)  # its files of patterns
    files: dict[str, Seen] = field(default_factory=dict)  # by location
    folders: dict[str, tuple[int, int]] = field(default_factory=dict)  # their identities, by location
    others: list[Item] = field(default_factory=list)  # itself, links, and what cannot be read
    skipped: list[tuple[str, str]] = field(default_factory=list)
    left_out: set[str] = field(default_factory=set)  # names

    def cannot_read(self, path: str, cause: str, slash: str = "") -> None:
        self.skipped.append((path + slash, cause))
        self.others.append(Item(path, "unknown"))


def path_of(location: str, terms: Terms) -> str:
    """In the network."""
    return terms.name + slashed(location[len(terms.root) :])


def link_end(folder: str, target: str) -> str:
    """The place that a link in this folder names."""
    return os.path.normpath(os.path.join(folder, target))


def read_folder(folder: str, terms: Terms, exclusions: Exclusions) -> Contents:
    """For a single shared file, give the folder that holds it."""
    contents = Contents(folder)
    path, slash = (terms.name, "") if terms.single else (path_of(folder, terms), "/")
    try:
        if not is_reached_directly(folder):
            raise NotADirectoryError
        status = os.lstat(folder)
        contents.identity = status.st_dev, status.st_ino
        contents.is_mount = not terms.single and os.path.ismount(folder)
        with os.scandir(folder) as listing:
            entries = {entry.name: entry for entry in listing}
        for name in entries.keys() & {IGNORE_FILE, GIT_IGNORE_FILE}:
            contents.rules[name] = Stamp.of(entries[name].stat(follow_symlinks=False))
    except OSError as error:
        contents.exists = not isinstance(error, FileNotFoundError | NotADirectoryError)
        contents.cannot_read(path, cause_of(error), slash)
        return contents
    if KEY_FILE in entries and MEMBERSHIP_FILE in entries:
        contents.skipped.append((path + slash, "it is a Kith node's own folder, and holds its key"))
        return contents
    contents.watchable = True
    scope = exclusions.scope(folder)
    if scope.unreadable:
        contents.cannot_read(path, f"its {scope.unreadable} cannot be read, so nothing is shared", slash)
    elif scope.closed or (terms.single and exclusions.leave_out(terms.root)):
        contents.skipped.append((path + slash, LEFT_OUT))
    elif terms.single:
        entry = entries.get(os.path.basename(terms.root))
        if entry and entry.is_file(follow_symlinks=False):
            _add(entry, contents, terms, exclusions)
        else:
            contents.exists = False
    else:
        contents.others.append(Item(path, "folder", status.st_mtime_ns if _is_dated(status) else 0))
        for name in sorted(entries):
            _add(entries[name], contents, terms, exclusions)
    return contents


def _add(entry: os.DirEntry[str], contents: Contents, terms: Terms, exclusions: Exclusions) -> None:
    location, is_folder = entry.path, entry.is_dir(follow_symlinks=False)
    if PARTIAL_FOLDER.fullmatch(entry.name) or exclusions.leave_out(location, is_folder):
        contents.left_out.add(entry.name)
        return
    path = path_of(location, terms)
    if problem := path_problem(path):
        contents.skipped.append((path + "/" * is_folder, problem))
        return
    try:
        status = os.lstat(location)
        target = os.readlink(location) if is_link(status) else None
    except FileNotFoundError:
        return
    except OSError as error:
        contents.cannot_read(path, cause_of(error))
        return
    if target is not None:
        if cause := _why_link_stays(location, target, terms, exclusions):
            contents.skipped.append((path, cause))
        else:
            contents.others.append(Item(path, "link", target=target))
    elif stat.S_ISDIR(status.st_mode):
        if lies_among_keys(entry.name):
            contents.skipped.append((path + "/", "it holds private keys"))
        else:
            contents.folders[location] = status.st_dev, status.st_ino
    elif not stat.S_ISREG(status.st_mode):
        contents.skipped.append((path, "it is not a regular file"))
    elif not _is_dated(status):
        contents.cannot_read(path, "its date is out of range")
    elif status.st_size > MAX_FILE_BYTES:
        contents.cannot_read(path, "it is larger than 1 TiB")
    else:
        runs = bool(status.st_mode & stat.S_IXUSR)
        contents.files[location] = Seen(path, location, *Stamp.of(status), status.st_ino % 2**63, runs)


def _is_dated(status: os.stat_result) -> bool:
    return abs(status.st_mtime_ns) < 2**63


def _why_link_stays(location: str, target: str, terms: Terms, exclusions: Exclusions) -> str | None:
    if not CARRIES_LINKS:
        return "it is a link, and this system's links do not travel"
    if not leads_inside(within(terms.root, location), target):
        return "it is a symbolic link that leads out of the folder"
    try:
        if len(target.encode()) > MAX_PATH_BYTES:
            return "it is a symbolic link whose target is too long"
    except UnicodeEncodeError:
        return "it is a symbolic link whose target is not valid UTF-8"
    end = link_end(os.path.dirname(location), target)
    if exclusions.leave_out(end, os.path.isdir(end)) or lies_among_keys(end):
        return "it is a symbolic link that names something left out"
    return None
