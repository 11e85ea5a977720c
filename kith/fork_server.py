"""The process that a cluster's nodes are forked from, so that each need not load Kith again."""

import asyncio
import socket
import subprocess
import sys
from collections.abc import Sequence
from contextlib import closing, suppress
from pathlib import Path

from kith.processes import COMMAND, Life, as_line, environment

assert sys.platform == "linux"


class ForkServer:
    def __init__(self, command: Sequence[str] = COMMAND) -> None:
        self._line, theirs = socket.socketpair()
        with theirs:
            self._process = subprocess.Popen(
                command,
                stdin=theirs.fileno(),
                env=environment(),
                # Ctrl-C is for the program that owns the cluster. A new session would do that too, but
                # Linux may share the processor out by session, and the owner would starve beside its nodes.
                process_group=0,
            )

    async def spawn(self, orders: object, log: Path) -> Life | None:
        """The node writes its process id on its lifeline, and each end stops when the other closes."""
        ours, theirs = socket.socketpair()
        with theirs, log.open("ab") as output:
            socket.send_fds(self._line, [b"+"], [theirs.fileno(), output.fileno()])
        reader, writer = await asyncio.open_unix_connection(sock=ours)
        writer.write(as_line(orders))
        pid = b""
        try:
            pid = await reader.readline()
        finally:
            if not pid:
                writer.close()
        return (
            Life(int(pid), asyncio.create_task(_outlive(reader, writer)), writer.write_eof) if pid else None
        )

    def close(self) -> None:
        self._line.close()
        self._process.kill()
        self._process.wait()


async def _outlive(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    with closing(writer), suppress(ConnectionError):
        await reader.read()
