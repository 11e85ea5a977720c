"""Opening, renaming, flushing and guarding files. It blocks."""

import errno
import os
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from overlay.errors import StorageError

if sys.platform == "win32":
    from overlay.system import windows

    _PLAINLY = os.O_BINARY
else:
    import fcntl

    _PLAINLY = os.O_NOFOLLOW

HELD_WAIT_S = 1  # for a file that another program holds, as a virus scanner does with each new one
_UNSUPPORTED = (errno.ENOTSUP, errno.EOPNOTSUPP)  # which differ on macOS
_CANNOT_FLUSH = (errno.EINVAL, errno.ENOTTY, *_UNSUPPORTED)  # as some network drives say
_NO_HARD_LINKS = (errno.EPERM, errno.ENOSYS, errno.EMLINK, *_UNSUPPORTED)


def open_to_read(location: str) -> int:
    """It waits for no pipe, and keeps nobody from changing or deleting the file."""
    if sys.platform == "win32":
        return windows.open_to_read(location)
    return os.open(location, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)


def open_bytes(path: Path, flags: int, mode: int = 0o666) -> int:
    return os.open(path, flags | _PLAINLY, mode)


def read_at(descriptor: int, count: int, offset: int) -> bytes:
    """One thread at a time may use the descriptor."""
    os.lseek(descriptor, offset, os.SEEK_SET)
    return os.read(descriptor, count)


def renamed(source: Path, target: Path) -> bool:
    """False if the name is taken. A link is renamed as a link."""
    try:
        if sys.platform == "win32":
            patiently(lambda: source.rename(target))  # which replaces nothing there
            return True
        os.link(source, target, follow_symlinks=False)  # unlike a rename, it fails if the name is taken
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


def patiently(step: Callable[[], object]) -> None:
    """Windows neither renames nor deletes a file that another program has open."""
    deadline = time.monotonic() + HELD_WAIT_S
    while sys.platform == "win32" and time.monotonic() < deadline:
        with suppress(PermissionError):
            step()
            return
        time.sleep(0.05)
    step()


def is_disk_full(error: OSError) -> bool:
    return error.errno in (errno.ENOSPC, errno.EDQUOT)


def cause_of(error: OSError) -> str:
    if sys.platform == "win32" and (cause := windows.cause_of(error)):
        return cause
    return error.strerror or "the system gave no cause"


def make_private(path: Path) -> None:
    """A file or a folder, so that only its owner can read it. A disk that knows no owners is left so."""
    with suppress(OSError):
        if sys.platform == "win32":
            windows.make_private(str(path))
        elif (mode := path.stat().st_mode) & 0o077:
            path.chmod(mode & 0o700)


def create_private(path: Path) -> int:
    descriptor = open_bytes(path, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o600)
    make_private(path)
    return descriptor


def write_private(path: Path, data: bytes) -> None:
    """A small file, which is never seen half written."""
    draft = path.with_name(path.name + ".new")
    try:
        draft.unlink(missing_ok=True)
        with open(create_private(draft), "wb") as file:
            file.write(data)
        flush(draft)
        patiently(lambda: draft.replace(path))
        flush(path.parent)
    except OSError as error:
        raise StorageError(
            f"cannot write {path}: {cause_of(error)}; check its disk and permissions"
        ) from None


def flush(path: Path) -> None:
    """Wait until a file's bytes, or a folder's names, would survive a power cut."""
    flush_all([path])


def flush_all(paths: Sequence[Path]) -> None:
    """Of one disk."""
    for number, path in enumerate(paths, start=1):
        if sys.platform == "win32" and path.is_dir():
            continue  # Windows has no call for that; NTFS keeps a journal of names
        descriptor = os.open(path, os.O_RDWR if sys.platform == "win32" else os.O_RDONLY)
        try:
            _if_supported(os.fsync, descriptor)
            if sys.platform == "darwin" and number == len(paths):  # fsync leaves them in the drive's cache
                _if_supported(fcntl.fcntl, descriptor, fcntl.F_FULLFSYNC)
        finally:
            os.close(descriptor)


def _if_supported(call: Callable[..., object], *arguments: int) -> None:
    try:
        call(*arguments)
    except OSError as error:
        if error.errno not in _CANNOT_FLUSH:
            raise


def start_flushing(descriptor: int) -> None:
    """Have the disk begin on what was written, without waiting. Many files then share one flush."""
    if sys.platform == "linux":
        os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_DONTNEED)


def is_locked(path: Path) -> bool:
    """Whether some process holds this lock file, as `filelock` does."""
    try:
        if sys.platform == "win32":
            import filelock

            if path.exists():
                filelock.FileLock(path).acquire(blocking=False).lock.release()
        else:
            with open(path, "rb") as lock:
                fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except (BlockingIOError, TimeoutError):
        return True
    except OSError:
        pass
    return False
