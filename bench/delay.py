"""A link with a round trip of 20 ms: a proxy, in a process of its own, that holds back what it passes on.

It delays bytes and loses none, so it tries a program's own window and not TCP's.
"""

import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from queue import SimpleQueue
from threading import Thread

from bench import work
from overlay.system.memory import reuse_large_buffers

HOST = "127.0.0.2"
ONE_WAY_S = 0.010
PIECE_BYTES = 2**20


@contextmanager
def delayed(port: int) -> Iterator[None]:
    """What listens on this port of 127.0.0.1 can be reached, with the delay, on the same port of `HOST`."""
    with work.other_process(_serve, port):
        yield


def _serve(pipe: Connection, port: int) -> None:
    reuse_large_buffers()
    listening = socket.create_server((HOST, port))
    pipe.send(None)
    while True:
        near, _ = listening.accept()
        far = socket.create_connection(("127.0.0.1", port))
        for source, sink in ((near, far), (far, near)):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            on_the_way: SimpleQueue[tuple[float, bytes]] = SimpleQueue()
            Thread(target=_take, args=(source, on_the_way), daemon=True).start()
            Thread(target=_hand_over, args=(on_the_way, sink), daemon=True).start()


def _take(source: socket.socket, on_the_way: SimpleQueue[tuple[float, bytes]]) -> None:
    with suppress(OSError):
        while piece := source.recv(PIECE_BYTES):
            on_the_way.put((time.monotonic() + ONE_WAY_S, piece))
    on_the_way.put((0, b""))


def _hand_over(on_the_way: SimpleQueue[tuple[float, bytes]], sink: socket.socket) -> None:
    with suppress(OSError):
        for due, piece in iter(on_the_way.get, (0, b"")):
            if (early_s := due - time.monotonic()) > 0:
                time.sleep(early_s)
            sink.sendall(piece)
        sink.shutdown(socket.SHUT_WR)
