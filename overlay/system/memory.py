"""When the C library hands memory back to the kernel: not after each chunk, but now and then."""

import ctypes
import sys
from contextlib import suppress
from typing import Any

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8  # glibc's names
_libc: Any = ctypes.CDLL(None) if sys.platform == "linux" else None


def reuse_large_buffers() -> None:
    """Without this, page faults take much of a transfer's time. Other C libraries are left as they are."""
    with suppress(AttributeError):
        mallopt = _libc.mallopt
        mallopt(_M_MMAP_THRESHOLD, 8 * 2**20)  # above the largest answer with chunks
        mallopt(_M_TRIM_THRESHOLD, 32 * 2**20)
        mallopt(_M_ARENA_MAX, 1)


async def trim_heap() -> None:
    """Free pages amid the heap, which glibc would keep for ever."""
    with suppress(AttributeError):
        _libc.malloc_trim(0)
