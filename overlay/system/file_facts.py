"""What only some systems can tell of a file. It blocks."""

import ctypes
import os
import stat
import struct
import sys
from collections.abc import Container
from contextlib import suppress

_statx = getattr(ctypes.CDLL(None), "statx", None) if sys.platform == "linux" else None
_AT_FDCWD, _AT_SYMLINK_NOFOLLOW, _STATX_BTIME = -100, 0x100, 0x800
_STATX_BYTES, _BTIME_OFFSET = 256, 80


def birth_ns(location: str) -> int | None:
    """When its inode was given to it. A rename keeps this, and no program can set it on Linux."""
    if sys.platform == "win32":
        return os.lstat(location).st_ctime_ns
    if sys.platform == "darwin":
        return int(os.lstat(location).st_birthtime * 10**9) or None
    if _statx is None:
        return None
    answer = ctypes.create_string_buffer(_STATX_BYTES)
    failed = _statx(_AT_FDCWD, os.fsencode(location), _AT_SYMLINK_NOFOLLOW, _STATX_BTIME, answer)
    if failed or not struct.unpack_from("I", answer)[0] & _STATX_BTIME:
        return None
    seconds, nanoseconds = struct.unpack_from("qI", answer, _BTIME_OFFSET)
    return int(seconds * 10**9 + nanoseconds) % 2**63 or None


def open_for_writing() -> Container[str]:
    """The files that this user's programs are writing. macOS does not tell."""
    if sys.platform == "win32":
        from overlay.system.windows import OpenForWriting

        return OpenForWriting()
    locations = set()
    for process in filter(str.isdecimal, _names_in("/proc")):
        for descriptor in _names_in(f"/proc/{process}/fd"):
            link = f"/proc/{process}/fd/{descriptor}"
            with suppress(OSError):
                if (location := os.readlink(link)).startswith("/") and os.lstat(link).st_mode & stat.S_IWUSR:
                    locations.add(location)
    return locations


def _names_in(folder: str) -> list[str]:
    try:
        return os.listdir(folder)
    except OSError:
        return []
