"""The event loop, and what stops it."""

import asyncio
import signal
import sys
from contextlib import suppress
from typing import Any

from overlay import limits


def new_event_loop() -> asyncio.AbstractEventLoop:
    loop: asyncio.AbstractEventLoop
    if sys.platform == "win32":
        from overlay.system import windows

        loop = windows.new_event_loop()
    else:
        try:
            import uvloop
        except ImportError:
            loop = asyncio.new_event_loop()
        else:
            loop = uvloop.new_event_loop()
    loop.set_exception_handler(_report)
    return loop


def _report(loop: asyncio.AbstractEventLoop, trouble: dict[str, Any]) -> None:
    if not _is_hang_up(trouble.get("exception")):
        loop.default_exception_handler(trouble)


def _is_hang_up(error: object) -> bool:
    if sys.platform == "win32":
        from overlay.system import windows

        return windows.is_hang_up(error)
    # uvloop calls it fatal when a link is closed in mid-handshake, as it is by a deadline
    return "the handler is closed" in str(error)


def stop_on_signals() -> asyncio.Event:
    stop, loop = asyncio.Event(), asyncio.get_running_loop()
    if sys.platform == "win32":
        for number in (signal.SIGINT, signal.SIGBREAK):
            signal.signal(number, lambda *_: loop.is_closed() or loop.call_soon_threadsafe(stop.set))
    else:
        for number in (signal.SIGINT, signal.SIGTERM):
            loop.add_signal_handler(number, stop.set)
    return stop


def raise_the_descriptor_limit() -> None:
    """The usual 1,024 would not do for a supernode, and a stranger could use them up."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        for wanted in (limits.DESCRIPTORS, hard, 10_240):  # the last is the most that macOS may allow
            with suppress(ValueError, OSError):
                if soft < wanted <= limits.DESCRIPTORS:
                    resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
                    return
