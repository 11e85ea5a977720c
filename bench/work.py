"""The work that both sides of a pair are given."""

import asyncio
import filecmp
import multiprocessing
import os
import shutil
import socket
import statistics
import subprocess
import sysconfig
import tempfile
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

BODY = bytes(200)
IN_FLIGHT = 64
SECONDS = 2
FILE_BYTES = 2**30
PROVIDERS = 3  # in a swarm
ONION_TRIES = 30

Request = Callable[[], Awaitable[object]]


async def per_second(request: Request, seconds: float = SECONDS) -> float:
    async def keep_asking() -> int:
        count = 0
        while time.perf_counter() < began + seconds:
            await request()
            count += 1
        return count

    await asyncio.gather(*(request() for _ in range(IN_FLIGHT)))  # so that links are up
    began = time.perf_counter()
    return sum(await asyncio.gather(*(keep_asking() for _ in range(IN_FLIGHT)))) / (
        time.perf_counter() - began
    )


async def times_ms(request: Request, count: int) -> list[float]:
    times = []
    for _ in range(count):
        began = time.perf_counter()
        await request()
        times.append(1000 * (time.perf_counter() - began))
    return times


async def median_ms(request: Request, count: int = 500) -> float:
    return statistics.median(await times_ms(request, count))


def big_file(folder: Path) -> Path:
    path = folder / "source" / "big.bin"
    if not path.exists():
        path.parent.mkdir()
        with path.open("wb") as file:
            file.writelines(os.urandom(2**20) for _ in range(FILE_BYTES // 2**20))
            os.fsync(file.fileno())
    return path


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def library(scratch: Path) -> Path:
    """A copy of Python's own, as a folder that people might share."""
    path = scratch / "library"
    if not path.exists():
        left_out = shutil.ignore_patterns("site-packages", "__pycache__")
        shutil.copytree(sysconfig.get_path("stdlib"), path, ignore=left_out, ignore_dangling_symlinks=True)
        os.sync()
    return path


def files_in(folder: Path) -> list[Path]:
    return [path.relative_to(folder) for path in folder.rglob("*") if path.is_file()]


def check_copy(source: Path, copy: Path) -> None:
    _, different, missing = filecmp.cmpfiles(source, copy, map(str, files_in(source)), shallow=False)
    assert not different + missing, f"the copy lacks {(different + missing)[:5]}"


def rsync(scratch: Path) -> dict[str, float]:
    """From one folder to another, with no network between."""
    source = library(scratch)
    with tempfile.TemporaryDirectory(dir=scratch) as copy:
        began = time.perf_counter()
        subprocess.run(["rsync", "-a", "--fsync", f"{source}/", copy], check=True)
        return {"folder, rsync": time.perf_counter() - began}


@contextmanager
def other_process(serve: Callable[..., None], *arguments: object) -> Iterator[Any]:
    """Runs `serve(pipe, *arguments)`, and gives the first thing that it sends."""
    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("spawn").Process(
        target=serve, args=(theirs, *arguments), daemon=True
    )
    process.start()
    theirs.close()
    try:
        yield ours.recv()
    finally:
        process.kill()
        process.join()


async def until_closed(pipe: Connection) -> None:
    await asyncio.to_thread(pipe.poll, None)
