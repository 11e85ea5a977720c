"""Where a downloaded file goes: under a legal name, inside the chosen folder, over nothing."""

import errno
import os
import re
import secrets
import shutil
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from hashlib import sha256
from itertools import count
from pathlib import Path
from typing import NamedTuple

from pathvalidate import sanitize_filename

from overlay.system.files import flush, is_disk_full, patiently, renamed
from overlay.system.paths import CARRIES_LINKS, TAKES_ANY_NAME, is_real_folder

PARTIAL_FOLDER = re.compile(r"\.kith-[0-9a-f]{32}\.partial", re.IGNORECASE)
MAX_NAME_BYTES = 255
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_PLAIN = re.compile(r"[0-9A-Za-z_][ -~]{0,200}")  # most names, which need no more thought
_MAX_SUFFIX_CHARS = 16
_DEVICE = re.compile(r"(con|prn|aux|nul|(com|lpt)[\d¹²³]|conin\$|conout\$) *(\.|$)", re.IGNORECASE)


def legal(name: str, *, strict: bool = False) -> str:
    """The name as this system allows it, or with `strict` as all do. Control characters never pass."""
    strict = strict or not TAKES_ANY_NAME
    if _PLAIN.fullmatch(name) and not strict:
        return name
    name = _CONTROL.sub("_", name)
    if strict:
        name = str(sanitize_filename(name, replacement_text="_", platform="universal"))
        name = _fitted("_" + name if _DEVICE.match(name) else name, "").rstrip(". ")  # Windows drops those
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
        if is_real_folder(parent / candidate):
            return parent / candidate
    raise AssertionError("numbered names never run out")


def place(source: Path, folder: Path, path: str) -> Path:
    """Move a file to `path` within `folder`, so that it appears there whole."""
    try:
        return _place(source, folder, [legal(part) for part in path.split("/")])
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.EILSEQ):  # as FAT answers to `a:b`
            raise
        return _place(source, folder, [legal(part, strict=True) for part in path.split("/")])


def _place(source: Path, folder: Path, parts: list[str]) -> Path:
    for part in parts[:-1]:
        folder = make_folder(folder, part)
    return next(folder / name for name in numbered(parts[-1]) if moved(source, folder / name))


def moved(source: Path, target: Path) -> bool:
    """False if the name is taken. A link is moved as a link."""
    try:
        return renamed(source, target)
    except OSError as error:
        if error.errno != errno.EXDEV:
            raise
    if is_free := not os.path.lexists(target) and _copied(source, target):
        patiently(source.unlink)
    return is_free


def _copied(source: Path, target: Path) -> bool:
    """To another disk, by way of a hidden name beside the target."""
    draft = target.with_name(partial_name(sha256(os.fsencode(target.name)).digest()))
    try:
        draft.unlink(missing_ok=True)
        shutil.copyfile(source, draft, follow_symlinks=False)
        with suppress(OSError):  # exFAT takes the date, and then refuses the mode
            shutil.copystat(source, draft, follow_symlinks=False)
        if not draft.is_symlink():
            flush(draft)
        is_free = renamed(draft, target)
    finally:
        draft.unlink(missing_ok=True)
    flush(target.parent)
    return is_free


def partial_name(digest: bytes) -> str:
    return f".kith-{digest.hex()[:32]}.partial"


class Disk(NamedTuple):
    """Which names a file system takes, which it tells apart, and whether it has links."""

    strict: bool = False
    ignores_case: bool = False
    takes_links: bool = True

    @classmethod
    def of(cls, folder: Path) -> "Disk":
        """Found by trying, since a folder's type does not say."""
        if not TAKES_ANY_NAME:
            return cls(strict=True, ignores_case=True, takes_links=CARRIES_LINKS)
        probe = folder / partial_name(secrets.token_bytes(16))
        try:
            probe.mkdir()
        except OSError:  # so nothing can be saved there, and the first write will say why
            return cls()
        try:
            with suppress(OSError):
                (probe / "a:b?").touch()
            strict, ignores_case = os.listdir(probe) != ["a:b?"], probe.with_name(probe.name.upper()).exists()
            return cls(strict, ignores_case, _takes_links(probe))
        finally:
            shutil.rmtree(probe, ignore_errors=True)

    def legal(self, name: str) -> str:
        return legal(name, strict=self.strict)

    def key(self, path: str) -> str:
        """Equal for two paths that are one file there."""
        return unicodedata.normalize("NFD", path.upper().casefold()) if self.ignores_case else path


def _takes_links(folder: Path) -> bool:
    try:
        (folder / "link").symlink_to("nothing")
    except OSError as error:
        return is_disk_full(error)  # which says nothing of links
    return True


def free_name(folder: Path, name: str) -> Path:
    return next(folder / each for each in numbered(legal(name)) if not os.path.lexists(folder / each))


def occupants(folder: Path, path: str) -> Iterator[Path]:
    """The files that stand where `place` would try to put one."""
    *parents, name = (legal(part) for part in path.split("/"))
    for candidate in numbered(name):
        if not os.path.lexists(location := folder.joinpath(*parents, candidate)):
            return
        yield location
