"""A steady stream of downloads among a testbed's nodes, driven and observed through their control APIs.

Nodes are found by their folders, so it is the same for local processes and for containers.
"""

import asyncio
import time
from collections import defaultdict, deque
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


@dataclass
class NodeState:
    """One node, as last seen."""

    client: Client
    status: models.Status
    switches: models.Switches
    answers: bool = True
    sharing: bool = False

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


@dataclass
class Workload:
    _folder: Path
    _rate: float
    _tasks: Tasks

    def __post_init__(self) -> None:
        self._chance = Random()
        self._clients: dict[Path, Client] = {}
        self._busy: set[tuple[str, str]] = set()
        self._tried: defaultdict[str, set[str]] = defaultdict(set)  # whose rare files each node has asked for
        self.nodes: dict[Path, NodeState] = {}
        self.periods: deque[Period] = deque(maxlen=MAX_PERIODS)
        self.flows: deque[Flow] = deque(maxlen=24)
        self.total = Period(time.time())

    async def close(self) -> None:
        for client in self._clients.values():
            await client.close()

    def ready_nodes(self) -> list[NodeState]:
        return [node for node in self.nodes.values() if node.online and node.status.ready]

    async def find_nodes(self) -> None:
        for home in self._folder.glob("*/home"):
            self._clients.setdefault(home, Client(home))
        await together(self._refresh(home) for home in self._clients)

    async def _refresh(self, home: Path) -> None:
        client, node = self._clients[home], self.nodes.get(home)
        try:
            async with asyncio.timeout(ASK_S):
                status, switches = await client.status(), await client._call(calls.Switch())
                self.nodes[home] = node = NodeState(
                    client, status, switches, sharing=bool(node and node.sharing)
                )
                if status.ready and not node.sharing and status.role in ("publisher", "admin"):
                    await client.share(_write_files(home.parent / "shared", status.name))
                    node.sharing = True
        except (Error, TimeoutError):
            if node:
                node.answers = False

    async def run(self) -> NoReturn:
        while True:
            await asyncio.sleep(1 / self._rate)
            online = self.ready_nodes()
            if len(online) > 1 and len(self._busy) < MAX_AT_ONCE:
                asker = self._chance.choice(online)
                others = [each for each in online if each is not asker]
                self._tasks.start(self._download(asker, self._wanted_name(asker, others)))

    def _wanted_name(self, asker: NodeState, others: list[NodeState]) -> str:
        ring = [node for node in others if "collude" in node.switches.misbehave]
        if ring and "collude" in asker.switches.misbehave and self._chance.random() < 0.5:
            return f"{self._chance.choice(ring).status.name}-0.dat"
        if self._chance.random() < 0.4:
            return f"{self._next_owner(asker, others)}-{self._chance.randrange(RARE_FILES)}.dat"
        return f"common-{self._chance.randrange(COMMON_FILES):02}.dat"

    def _next_owner(self, asker: NodeState, others: list[NodeState]) -> str:
        """Each node tries all the others before any again. So the admin soon meets whoever pollutes."""
        names, tried = {each.status.name for each in others}, self._tried[asker.status.name]
        if names <= tried:
            tried.clear()
        tried.add(owner := self._chance.choice(sorted(names - tried)))
        return owner

    async def _download(self, node: NodeState, name: str) -> None:
        if (key := (node.status.id, name)) in self._busy:
            return
        self._busy.add(key)
        try:
            with suppress(Error, TimeoutError):
                async with asyncio.timeout(DOWNLOAD_S):
                    started = await node.client.get(name, wait=False)
                    self._count(node, await node.client.finished(started.id))
        finally:
            self._busy.remove(key)

    def _count(self, node: NodeState, transfer: models.Transfer) -> None:
        good = [provider for file in transfer.files if file.verdict == "good" for provider in file.providers]
        self.flows += (Flow(provider, node.status.id, True) for provider in good)
        self.flows += (Flow(blamed.id, node.status.id, False) for blamed in transfer.blamed)
        for file in transfer.files:
            Path(file.path).unlink(missing_ok=True)  # so that it can be fetched again
        if (good or transfer.blamed) and not node.switches.misbehave:
            if not self.periods or time.time() - self.periods[-1].time >= PERIOD_S:
                self.periods.append(Period(time.time()))
            for period in (self.periods[-1], self.total):
                period.downloads += 1
                period.bad += bool(transfer.blamed)


def _write_files(shared: Path, owner: str) -> Path:
    """A file's bytes follow from its name, and a node's files from its own."""
    common = Random(owner).sample(range(COMMON_FILES), round(HELD * COMMON_FILES))
    shared.mkdir(exist_ok=True)
    for name in [f"common-{n:02}.dat" for n in common] + [f"{owner}-{n}.dat" for n in range(RARE_FILES)]:
        if not (shared / name).exists():
            (shared / name).write_bytes(Random(name).randbytes(FILE_BYTES))
    return shared
