"""The other side of `kith.fork_server`: loads Kith once, and forks a node for each lifeline it is sent."""

import asyncio
import gc
import os
import signal
import socket
import sys
import traceback

from pydantic import BaseModel

from nodes import daemon
from nodes.testbed.member import Orders, serve
from overlay.errors import KithError
from overlay.system.loop import stop_on_signals

assert sys.platform == "linux"


def _build_validators(model: type[BaseModel]) -> None:
    for each in model.__subclasses__():
        if each.model_config.get("defer_build"):
            each.model_rebuild(raise_errors=False)
        _build_validators(each)


async def _serve(orders: Orders, lifeline: int) -> None:
    stop, loop = stop_on_signals(), asyncio.get_running_loop()

    def orphaned() -> None:
        loop.remove_reader(lifeline)
        stop.set()

    loop.add_reader(lifeline, orphaned)
    await serve(orders, stop)


def _live(lifeline: int, log: int) -> int:
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    for standard, descriptor in enumerate((os.open(os.devnull, os.O_RDONLY), log, log)):
        os.dup2(descriptor, standard)
    os.set_inheritable(lifeline, False)
    try:
        with open(lifeline, "rb", closefd=False) as line:
            orders = Orders.model_validate_json(line.readline())
        os.write(lifeline, b"%d\n" % os.getpid())
        daemon.run_loop(_serve(orders, lifeline))
    except KithError as error:
        print(error, file=sys.stderr, flush=True)
        return 1
    return 0


def serve_forks() -> None:
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # so that no ended node lingers
    _build_validators(BaseModel)
    gc.freeze()  # or each node's first collection would copy all the pages that they share
    requests = socket.socket(fileno=0)
    while descriptors := socket.recv_fds(requests, 1, 2)[1]:
        if os.fork() == 0:
            try:
                os._exit(_live(*descriptors))
            finally:
                traceback.print_exc()
                os._exit(1)
        for descriptor in descriptors:
            os.close(descriptor)
