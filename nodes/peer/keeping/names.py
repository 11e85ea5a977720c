"""Where a downloaded file goes: under a legal name, inside the chosen folder, over nothing."""

import errno
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import count
from pathlib import Path

from pathvalidate import sanitize_filename

PARTIAL_FOLDER = re.compile(r"\.kith-[0-9a-f]{32}\.partial")
MAX_NAME_BYTES = 255
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_MAX_SUFFIX_CHARS = 16
_NO_HARD_LINKS = (errno.EPERM, errno.EOPNOTSUPP, errno.ENOSYS, errno.EMLINK)


def legal(name: str, *, strict: bool = False) -> str:
    """The name as this system allows it, or with `strict` as all do. Control characters never pass."""
    name = _CONTROL.sub("_", name)
    if strict:
        name = str(sanitize_filename(name, replacement_text="_", platform="universal"))
    if name in ("", ".", "..") or PARTIAL_FOLDER.fullmatch(name):
        name = "_" + name
    return _fitted(name, "")


def numbered(name: str) -> Iterator[str]:
    """`a.txt`, `a (2).txt`, `a (3).txt` and so on."""
    yield name
    for number in count(2):
        yield _fitted(name, f" ({number})")


def _fitted(name: str, mark: str) -> str:
    stem, suffix = os.path.splitext(name)
    if len(suffix) > _MAX_SUFFIX_CHARS:
        stem, suffix = name, ""
    room = MAX_NAME_BYTES - len((mark + suffix).encode())
    return stem.encode()[:room].decode(errors="ignore") + mark + suffix


def make_folder(parent: Path, name: str) -> Path:
    """A real folder in `parent`. A file or a link of that name is left alone."""
    for candidate in numbered(name):
        with suppress(FileExistsError):
            (parent / candidate).mkdir()
        if (parent / candidate).is_dir() and not (parent / candidate).is_symlink():
            return parent / candidate
    raise AssertionError("numbered names never run out")


def place(source: Path, folder: Path, path: str) -> Path:
    """Move a file to `path` within `folder`, in one step. Both are on one file system."""
    try:
        return _place(source, folder, [legal(part) for part in path.split("/")])
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.EILSEQ):  # as FAT answers to `a:b`
            raise
        return _place(source, folder, [legal(part, strict=True) for part in path.split("/")])


def _place(source: Path, folder: Path, parts: list[str]) -> Path:
    for part in parts[:-1]:
        folder = make_folder(folder, part)
    return next(folder / name for name in numbered(parts[-1]) if _moved(source, folder / name))


def _moved(source: Path, target: Path) -> bool:
    try:
        os.link(source, target)  # unlike a rename, this fails if the name is taken
    except FileExistsError:
        return False
    except OSError as error:
        if error.errno not in _NO_HARD_LINKS:
            raise
        if os.path.lexists(target):
            return False
        source.rename(target)
        return True
    source.unlink()
    return True


def occupants(folder: Path, path: str) -> Iterator[Path]:
    """The files that stand where `place` would try to put one."""
    *parents, name = (legal(part) for part in path.split("/"))
    for candidate in numbered(name):
        if not os.path.lexists(location := folder.joinpath(*parents, candidate)):
            return
        yield location
