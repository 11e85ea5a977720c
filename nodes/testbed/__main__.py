"""The other side of `kith.processes`: a fork server, or one node whose lifeline is its stdin."""

import asyncio
import os
import sys
import threading
from contextlib import suppress
from typing import BinaryIO

from nodes import daemon
from nodes.testbed.member import Orders, serve
from overlay.errors import KithError
from overlay.system.loop import stop_on_signals


async def _serve(orders: Orders, lifeline: BinaryIO) -> None:
    stop, loop = stop_on_signals(), asyncio.get_running_loop()

    def watch() -> None:
        os.read(lifeline.fileno(), 1)
        with suppress(RuntimeError):  # it has stopped already
            loop.call_soon_threadsafe(stop.set)

    threading.Thread(target=watch, daemon=True).start()
    await serve(orders, stop)


def _live_alone() -> None:
    lifeline = open(os.dup(0), "rb")  # noqa: SIM115 - on Windows, closing it would wait for its reader
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    orders = Orders.model_validate_json(lifeline.readline())
    print(os.getpid(), flush=True)
    os.dup2(2, 1)
    try:
        daemon.run_loop(_serve(orders, lifeline))
    except KithError as error:
        print(error, file=sys.stderr, flush=True)
        os._exit(1)
    os._exit(0)


if __name__ == "__main__":
    if sys.platform == "linux" and "--alone" not in sys.argv:
        from nodes.testbed.forking import serve_forks

        serve_forks()
    else:
        _live_alone()
