"""One copy's changes on disk. It blocks.

A file is whole and flushed before it gets its name, and what it replaces is put away first. So after a
crash each name holds the old file, the new one or nothing, and the next `get` goes on from there.
"""

import os
import shutil
import stat
import threading
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from nodes.peer.keeping import names, replaced
from nodes.peer.keeping.comparison import Old, Write
from nodes.peer.keeping.copy_tables import SavedItem
from nodes.peer.reading import hash_file, open_plain
from overlay.system.files import flush, open_bytes, start_flushing
from overlay.system.paths import is_link_at, is_real_folder, located
from protocols.listing import ContentKey, Item, parent_of

_RUN_BITS, _READ_BITS = 0o111, 0o444


class InTheWay(Exception):
    """Something of the owner's stands there, and stays."""


@dataclass
class CopyFiles:
    root: Path
    staging: Path  # hidden, beside the copy
    replaced: Path
    _touched: set[str] = field(default_factory=set)  # folders whose names have changed

    def make_folder(self, place: str) -> None:
        path = self._inside(place)
        try:
            path.mkdir()
            self._touched.add(parent_of(place))
        except FileExistsError:
            if not is_real_folder(path):
                raise InTheWay from None

    def stage(self, draft: Path, item: Item, source: bytes | Path) -> None:
        """Write a file under a hidden name, or copy one there."""
        mode = 0o777 if item.runs else 0o666  # less the umask
        with open(open_bytes(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
            if isinstance(source, bytes):
                file.write(source)
            else:
                with open_plain(str(source)) as original:
                    shutil.copyfileobj(original, file)
            file.flush()
            start_flushing(file.fileno())
        _set_date(draft, item.date)

    def stage_without_copying(self, draft: Path, item: Item, source: Path) -> bool:
        """By a second name for the file, on a disk that allows that."""
        try:
            os.link(source, draft)
        except OSError:
            return False
        self.retouch(draft, item)
        return True

    def retouch(self, path: Path, item: Item) -> None:
        """Give a file of ours its listed date and run bit."""
        if not stat.S_ISREG(mode := path.lstat().st_mode):
            raise InTheWay
        if bool(mode & stat.S_IXUSR) != item.runs:
            with suppress(OSError):  # FAT has no modes
                path.chmod(mode | (mode & _READ_BITS) >> 2 if item.runs else mode & ~_RUN_BITS)
        _set_date(path, item.date)

    def place(self, draft: Path, write: Write, stop: threading.Event) -> None:
        if write.replaces:
            self.put_away(write.replaces, stop)
        if not names.moved(draft, self._inside(write.place)):
            raise InTheWay
        self._touched.add(parent_of(write.place))

    def link(self, write: Write, stop: threading.Event) -> None:
        if write.replaces:
            self.put_away(write.replaces, stop)
        try:
            self._inside(write.place).symlink_to(write.item.target)
        except FileExistsError:
            raise InTheWay from None
        self._touched.add(parent_of(write.place))

    def leads_out(self, link: SavedItem) -> bool:
        path = self.root / link.place
        try:
            if os.readlink(path) != link.target:
                return False
            with suppress(FileNotFoundError, NotADirectoryError):
                path.stat()
        except OSError:  # it is no link, or one in a loop
            return False
        return not Path(os.path.realpath(path)).is_relative_to(self.root)

    def put_away(self, old: Old, stop: threading.Event) -> None:
        """A file is read first, since an edit may have kept its size and time."""
        path, saved = self._inside(old.place), old.saved
        if not os.path.lexists(path):
            return
        if isinstance(saved, SavedItem):
            is_ours = path.is_symlink() and os.readlink(path) == saved.target
        else:
            is_ours = read_as(path, (saved.content, saved.size), stop) is not None
        if not is_ours:
            raise InTheWay
        replaced.put_away(path, self.replaced, f"{self.root.name}/{old.place}")
        self._touched.add(parent_of(old.place))

    def remove_folder(self, place: str) -> None:
        """If it is empty."""
        with suppress(OSError, InTheWay):
            self._inside(place).rmdir()
            self._touched.add(parent_of(place))

    def date_folders(self, folders: Iterable[Write]) -> None:
        for write in folders:
            with suppress(OSError, InTheWay):
                status = (path := self._inside(write.place)).lstat()
                if stat.S_ISDIR(status.st_mode) and status.st_mtime_ns != write.item.date:
                    _set_date(path, write.item.date)

    def flush_names(self) -> None:
        while self._touched:
            folder = self._touched.pop()
            if not self._meets_a_link(folder):  # a folder may have given way to one since
                with suppress(FileNotFoundError, NotADirectoryError):
                    flush(self.root / folder)

    def _inside(self, place: str) -> Path:
        """Unless a link has come in the way since the comparison."""
        if self._meets_a_link(parent_of(place)):
            raise InTheWay
        return self.root / place

    def _meets_a_link(self, folder: str) -> bool:
        while folder:
            if is_link_at(located(str(self.root), folder)):
                return True
            folder = parent_of(folder)
        return is_link_at(self.root)


def read_as(path: Path, content: ContentKey, stop: threading.Event) -> bytes | None:
    """Its hashes, if it is a plain file with that content."""
    status = path.lstat()
    if not stat.S_ISREG(status.st_mode) or status.st_size != content[1]:
        return None
    found, hashes = hash_file(str(path), status.st_size, status.st_mtime_ns, stop)
    return hashes if found.id == content[0] else None


def _set_date(path: Path, date: int) -> None:
    if date:
        with suppress(OverflowError, PermissionError):  # the disk cannot hold it, or is mounted as another's
            os.utime(path, ns=(date, date))
