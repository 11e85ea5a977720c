"""A steady stream of downloads among a testbed's nodes, driven and observed through their control APIs.

Nodes are found by their folders, so it is the same for local processes and for containers.
"""

import asyncio
import time
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from random import Random
from typing import NoReturn

from kith import calls, models
from kith.client import Client
from kith.errors import Error
from overlay.tasks import Tasks, together

COMMON_FILES = 40
HELD = 0.3  # of the common files, by each node
RARE_FILES = 2  # that only one node has, so that every provider is tried
FILE_BYTES = 50_000
PERIOD_S = 5
MAX_PERIODS = 720
MAX_AT_ONCE = 6  # so that a slow machine gets less work, not a backlog
ASK_S = 3
DOWNLOAD_S = 30
HEAD_START = 60  # downloads before the cheats join in; MDA sides with whoever speaks first


@dataclass
class Seat:
    """One node, as last seen."""

    client: Client
    status: models.Status
    switches: models.Switches
    answers: bool = True
    stocked: bool = False

    @property
    def online(self) -> bool:
        return self.answers and self.switches.online


@dataclass
class Period:
    time: float
    downloads: int = 0
    bad: int = 0


@dataclass
class Flow:
    provider: str
    downloader: str
    good: bool


class Workload:
    def __init__(self, folder: Path, rate: float, tasks: Tasks) -> None:
        self._folder = folder
        self._rate = rate
        self._tasks = tasks
        self._chance = Random()
        self._clients: dict[Path, Client] = {}
        self._busy: set[tuple[str, str]] = set()
        self.seats: dict[Path, Seat] = {}
        self.periods: deque[Period] = deque(maxlen=MAX_PERIODS)
        self.flows: deque[Flow] = deque(maxlen=24)
        self.total = Period(time.time())

    async def close(self) -> None:
        for client in self._clients.values():
            await client.close()

    async def look_around(self) -> None:
        for home in self._folder.glob("*/home"):
            self._clients.setdefault(home, Client(home))
        await together(self._look_at(home) for home in self._clients)

    async def _look_at(self, home: Path) -> None:
        client, seat = self._clients[home], self.seats.get(home)
        try:
            async with asyncio.timeout(ASK_S):
                status, switches = await client.status(), await client._call(calls.Switch())
                self.seats[home] = seat = Seat(client, status, switches, stocked=bool(seat and seat.stocked))
                if status.ready and not seat.stocked and status.role in ("publisher", "admin"):
                    await client.share(_stock(home.parent / "shared", status.name))
                    seat.stocked = True
        except (Error, TimeoutError):
            if seat:
                seat.answers = False

    async def run(self) -> NoReturn:
        while True:
            await asyncio.sleep(1 / self._rate)
            online = [seat for seat in self.seats.values() if seat.online and seat.status.ready]
            askers = [
                seat for seat in online if not seat.switches.misbehave or self.total.downloads >= HEAD_START
            ]
            if askers and len(online) > 1 and len(self._busy) < MAX_AT_ONCE:
                asker = self._chance.choice(askers)
                self._tasks.start(
                    self._download(asker, self._wish(asker, [each for each in online if each is not asker]))
                )

    def _wish(self, asker: Seat, others: list[Seat]) -> str:
        ring = [seat for seat in others if "collude" in seat.switches.misbehave]
        if ring and "collude" in asker.switches.misbehave and self._chance.random() < 0.5:
            return f"{self._chance.choice(ring).status.name}-0.dat"
        if self._chance.random() < 0.4:
            return f"{self._chance.choice(others).status.name}-{self._chance.randrange(RARE_FILES)}.dat"
        return f"common-{self._chance.randrange(COMMON_FILES):02}.dat"

    async def _download(self, seat: Seat, name: str) -> None:
        if (key := (seat.status.id, name)) in self._busy:
            return
        self._busy.add(key)
        try:
            with suppress(Error, TimeoutError):
                async with asyncio.timeout(DOWNLOAD_S):
                    self._count(
                        seat, await seat.client.finished((await seat.client.get(name, wait=False)).id)
                    )
        finally:
            self._busy.remove(key)

    def _count(self, seat: Seat, transfer: models.Transfer) -> None:
        good = [provider for file in transfer.files if file.verdict == "good" for provider in file.providers]
        self.flows += (Flow(provider, seat.status.id, True) for provider in good)
        self.flows += (Flow(blamed.id, seat.status.id, False) for blamed in transfer.blamed)
        for file in transfer.files:
            Path(file.path).unlink(missing_ok=True)  # so that it can be fetched again
        if (good or transfer.blamed) and not seat.switches.misbehave:
            if not self.periods or time.time() - self.periods[-1].time >= PERIOD_S:
                self.periods.append(Period(time.time()))
            for period in (self.periods[-1], self.total):
                period.downloads += 1
                period.bad += bool(transfer.blamed)


def _stock(shared: Path, owner: str) -> Path:
    """A file's bytes follow from its name, and a node's files from its own."""
    common = Random(owner).sample(range(COMMON_FILES), round(HELD * COMMON_FILES))
    shared.mkdir(exist_ok=True)
    for name in [f"common-{n:02}.dat" for n in common] + [f"{owner}-{n}.dat" for n in range(RARE_FILES)]:
        if not (shared / name).exists():
            (shared / name).write_bytes(Random(name).randbytes(FILE_BYTES))
    return shared
