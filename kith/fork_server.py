"""The process that a cluster's nodes are forked from, so that each need not load Kith again."""

import asyncio
import json
import os
import socket
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

COMMAND = (sys.executable, "-P", "-m", "nodes.testbed")


class ForkServer:
    def __init__(self, command: Sequence[str] = COMMAND) -> None:
        self._line, theirs = socket.socketpair()
        with theirs:
            self._process = subprocess.Popen(
                command,
                stdin=theirs.fileno(),
                env={name: value for name, value in os.environ.items() if not name.startswith("KITH_")},
                # Ctrl-C is for the program that owns the cluster. A new session would do that too, but
                # Linux may share the processor out by session, and the owner would starve beside its nodes.
                process_group=0,
            )

    async def spawn(self, orders: object, log: Path) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
        """A new node's lifeline. It writes its process id there, and each end stops when the other closes."""
        ours, theirs = socket.socketpair()
        with theirs, log.open("ab") as output:
            socket.send_fds(self._line, [b"+"], [theirs.fileno(), output.fileno()])
        reader, writer = await asyncio.open_unix_connection(sock=ours)
        writer.write(json.dumps(orders, default=str).encode() + b"\n")
        return reader, writer

    def close(self) -> None:
        self._line.close()
        self._process.kill()
        self._process.wait()
