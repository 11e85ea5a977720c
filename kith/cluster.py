"""A network of real processes on loopback, from one call."""

import asyncio
import inspect
import json
import os
import shutil
import signal
import sys
import tempfile
from collections.abc import Awaitable, Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self, TypeVar, overload

from kith import calls
from kith.client import PathLike
from kith.errors import Error
from kith.node import Node
from kith.processes import POLL_S, Spawner, Starter

T = TypeVar("T")

_MISBEHAVIOUR = {
    "peer": (),
    "polluter": ("corrupt",),
    "junker": ("junk",),
    "liar": ("lie",),
    "lying-polluter": ("corrupt", "lie"),
    "free-rider": ("free-ride",),
    "agent": (),
    "poor-agent": ("poor-agent",),
}


class Cluster:
    """A founder, who is the first supernode, and the members asked for.

        async with Cluster(peers=3, polluters=1) as net:
            await net.peers[0].publish({"a.txt": b"hello"})
            await net.peers[1].get("a.txt")

    Leaving the block ends every process, and deletes their folders unless `folder` was given.
    """

    founder: Node

    def __init__(
        self,
        *,
        peers: int = 0,
        polluters: int = 0,
        junkers: int = 0,
        liars: int = 0,
        lying_polluters: int = 0,
        free_riders: int = 0,
        agents: int = 0,
        poor_agents: int = 0,
        supernodes: int = 1,
        settings: Mapping[str, object] | None = None,
        folder: PathLike | None = None,
    ) -> None:
        self.nodes: list[Node] = []
        self.peers: list[Node] = []
        self.polluters: list[Node] = []
        self.junkers: list[Node] = []
        self.liars: list[Node] = []
        self.lying_polluters: list[Node] = []
        self.free_riders: list[Node] = []
        self.agents: list[Node] = []
        self.poor_agents: list[Node] = []
        self.supernodes: list[Node] = []
        self._supernode_count = supernodes
        self._groups = {
            "peer": (peers, self.peers),
            "polluter": (polluters, self.polluters),
            "junker": (junkers, self.junkers),
            "liar": (liars, self.liars),
            "lying-polluter": (lying_polluters, self.lying_polluters),
            "free-rider": (free_riders, self.free_riders),
            "agent": (agents, self.agents),
            "poor-agent": (poor_agents, self.poor_agents),
        }
        self._settings = dict(settings or {})
        self._given_folder = folder
        self._starting = asyncio.Semaphore(2 * (os.cpu_count() or 1))

    async def __aenter__(self) -> Self:
        self.folder = Path(self._given_folder or tempfile.mkdtemp(prefix="kith-")).resolve()
        self._starter = _new_starter()
        try:
            self.founder = self._make("founder", None, (), {})
            await self.founder.start()
            await self._start_supernodes()
            invite = await self.founder.invite(uses=1 + sum(count for count, _ in self._groups.values()))
            for kind, (count, group) in self._groups.items():
                settings = {"agent": True} if kind.endswith("agent") else {}
                group += (
                    self._make(f"{kind}-{n}", invite, _MISBEHAVIOUR[kind], settings)
                    for n in range(1, count + 1)
                )
            await _all(self._start(node) for node in self.nodes[len(self.supernodes) :])
        except BaseException:
            await self.__aexit__()
            raise
        return self

    @staticmethod
    async def run_plan(
        plan: PathLike,
        *,
        policies: Sequence[str] = (),
        seed: int = 1,
        seeds: int = 1,
        sweeps: Sequence[str] = (),
    ) -> dict[str, Any]:
        """Run a plan to its end, in clusters of its own. Returns what `kith testbed run --json` prints."""
        flags = [f"--policy={each}" for each in policies] + [f"--sweep={each}" for each in sweeps]
        flags += [f"--seed={seed}", f"--seeds={seeds}", "--json"]
        command = ["-P", "-m", "nodes.cli", "testbed", "run", os.path.abspath(plan), *flags]
        pipe = asyncio.subprocess.PIPE
        process = await asyncio.create_subprocess_exec(sys.executable, *command, stdout=pipe, stderr=pipe)
        try:
            output, complaint = await process.communicate()
        finally:
            if process.returncode is None:
                process.send_signal(signal.SIGTERM if sys.platform == "win32" else signal.SIGINT)
                await process.communicate()
        if process.returncode:
            raise Error((complaint or output).decode(errors="replace").strip())
        results: dict[str, Any] = json.loads(output)
        return results

    async def _start_supernodes(self) -> None:
        async def in_touch() -> bool:
            views = [await node.peers() for node in self.supernodes]
            return all(sum(bool(peer.online) for peer in view) == len(self.supernodes) for view in views)

        self.supernodes.append(self.founder)
        if self._supernode_count > 1:
            invite = await self.founder.invite(supernode=True, uses=self._supernode_count - 1)
            self.supernodes += (
                self._make(f"supernode-{n}", invite, (), {}) for n in range(2, self._supernode_count + 1)
            )
            await _all(self._start(node) for node in self.supernodes[1:])
            await self.until(in_touch)

    async def __aexit__(self, *_: object) -> None:
        try:
            await _all(node.stop() for node in self.nodes[1:])
            await _all(node.stop() for node in self.nodes[:1])
        finally:
            await _all(node.kill() for node in self.nodes)
            self._starter.close()
            if self._given_folder is None:
                shutil.rmtree(self.folder, ignore_errors=True)

    async def add(
        self,
        name: str,
        *,
        misbehave: Sequence[str] = (),
        settings: Mapping[str, object] | None = None,
        invite: str | None = None,
    ) -> Node:
        """One more member: a publisher, unless `invite` says otherwise."""
        uses = 10_000 if misbehave else 1  # a cheat may take new identities
        node = self._make(name, invite or await self.founder.invite(uses=uses), misbehave, settings or {})
        await self._start(node)
        return node

    async def partition(self, *sides: Sequence[Node]) -> None:
        """Cut the links between these groups. All other nodes form one more. A restart reconnects a node."""
        side_of = {node: number for number, side in enumerate(sides) for node in side}
        for node in (each for each in self.nodes if each.pid):
            others = [each.id for each in self.nodes if each.id and side_of.get(each) != side_of.get(node)]
            await node._call(calls.Switch(cut_off_from=others))

    async def heal(self) -> None:
        await self.partition()

    def __getitem__(self, name: str) -> Node:
        return {node.name: node for node in self.nodes}[name]

    @overload
    async def until(self, condition: Callable[[], Awaitable[T]], timeout: float = 30) -> T: ...

    @overload
    async def until(self, condition: Callable[[], T], timeout: float = 30) -> T: ...

    async def until(self, condition: Callable[[], object], timeout: float = 30) -> object:
        """Wait for a plain or async function to return something true, and return that.

        A `kith.Error` from it means "not yet". Raises `TimeoutError`.
        """
        last: object = "nothing"
        try:
            async with asyncio.timeout(timeout):
                while True:
                    try:
                        result = condition()
                        if last := await result if inspect.isawaitable(result) else result:
                            return last
                    except Error as error:
                        last = error
                    await asyncio.sleep(POLL_S)
        except TimeoutError:
            raise TimeoutError(
                f"the condition did not hold within {timeout:g} s; last it gave {last!r}"
            ) from None

    def _make(
        self, name: str, invite: str | None, misbehave: Sequence[str], settings: Mapping[str, object]
    ) -> Node:
        folder = self.folder / f"{len(self.nodes):02}-{''.join(filter(str.isalnum, name))}"
        if folder.exists():
            raise Error(f"{folder} is left from another cluster; give an empty folder")
        self.nodes.append(
            Node(self._starter, folder, name, invite, misbehave, {**self._settings, **settings})
        )
        return self.nodes[-1]

    async def _start(self, node: Node) -> None:
        async with self._starting:
            await node.start()


def _new_starter() -> Starter:
    if sys.platform == "linux":
        from kith.fork_server import ForkServer

        return ForkServer()
    return Spawner()


async def _all(work: Iterable[Awaitable[None]]) -> None:
    """Let every one finish, then raise the first failure."""
    for result in await asyncio.gather(*work, return_exceptions=True):
        if isinstance(result, BaseException):
            raise result
