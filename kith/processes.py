"""A cluster's processes. Each has a lifeline to the program that started it, and ends when that closes."""

import asyncio
import json
import os
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import psutil

COMMAND = (sys.executable, "-P", "-m", "nodes.testbed")
POLL_S = 0.05


@dataclass
class Life:
    pid: int
    ending: asyncio.Task[None]
    ask_to_stop: Callable[[], None]

    def tell(self, order: Callable[[psutil.Process], None]) -> None:
        if not self.ending.done():
            with suppress(psutil.NoSuchProcess):
                order(psutil.Process(self.pid))


class Starter(Protocol):
    async def spawn(self, orders: object, log: Path) -> Life | None:
        """None if it ended at once."""

    def close(self) -> None: ...


def environment() -> dict[str, str]:
    return {name: value for name, value in os.environ.items() if not name.startswith("KITH_")}


def as_line(orders: object) -> bytes:
    return json.dumps(orders, default=str).encode() + b"\n"


class Spawner:
    """Starts Python afresh for each node: Windows cannot fork, and macOS's libraries do not survive it."""

    async def spawn(self, orders: object, log: Path) -> Life | None:
        with log.open("ab") as output:
            process = subprocess.Popen(
                (*COMMAND, "--alone"),
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=output,
                env=environment(),
                bufsize=0,
                # Ctrl-C is for the program that owns the cluster.
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
                process_group=None if sys.platform == "win32" else 0,
            )
        assert process.stdin and process.stdout
        ending = asyncio.create_task(_outlive(process))
        try:
            with suppress(OSError):
                process.stdin.write(as_line(orders))
            # Not `process.pid`, which may be that of a virtual environment's launcher.
            pid = await asyncio.to_thread(process.stdout.readline)
        except BaseException:
            ending.cancel()
            raise
        if not pid:
            await ending
        return Life(int(pid), ending, process.stdin.close) if pid else None

    def close(self) -> None:
        pass


async def _outlive(process: "subprocess.Popen[bytes]") -> None:
    with process:  # which closes the lifeline
        while process.poll() is None:
            await asyncio.sleep(POLL_S)
