"""The testbed's page: what each node is, beside what the network makes of it."""

import asyncio
import statistics
import time
from collections import deque
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from pathlib import Path

from pydantic import BaseModel

from kith import calls, models
from kith.errors import Error
from nodes.base.home import Home
from nodes.control.server import control_api
from nodes.testbed.workload import ASK_S, Flow, NodeState, Period, Workload
from overlay import interfaces
from overlay.contact import Address
from overlay.errors import LocalError
from overlay.tasks import Tasks, every

FIND_S = 2
POLL_S = 0.5  # between asking one node, in turn, for its opinions


class NodeView(BaseModel):
    id: str
    name: str
    role: str
    supernode: bool
    agent: bool
    attached_to: str | None
    answers: bool
    online: bool
    misbehave: list[str]
    score: float | None
    ab: float | None
    cb: float | None


class Change(BaseModel):
    time: float
    name: str
    was: str
    role: str


class View(BaseModel):
    nodes: list[NodeView]
    downloads: int
    bad: int
    periods: list[Period]
    flows: list[Flow]
    changes: list[Change]


class Look(calls.Call[View], route="GET /v1/testbed/view"):
    pass


class Meddle(calls.Call[models.Switches], route="POST /v1/testbed/node"):
    name: str
    online: bool | None = None
    misbehave: list[str] | None = None


class Observer:
    def __init__(self, workload: Workload) -> None:
        self._workload = workload
        self._opinions: dict[str, dict[str, float]] = {}  # by whose they are
        self._latest: dict[str, models.Peer] = {}
        self._changes: deque[Change] = deque(maxlen=100)
        self._roles: dict[str, str] = {}
        self._turn = 0

    async def poll(self) -> None:
        self._note_roles()
        self._turn += 1
        if nodes := self._workload.ready_nodes():
            node = nodes[self._turn % len(nodes)]
            with suppress(Error, TimeoutError):
                self._note(node.status.id, await asyncio.wait_for(node.client.peers(), ASK_S))

    def _note(self, holder: str, peers: list[models.Peer]) -> None:
        self._opinions[holder] = {peer.id: peer.score for peer in peers if peer.id != holder}
        self._latest |= {peer.id: peer for peer in peers}

    def _note_roles(self) -> None:
        """By each node's own word. Others hear of a change at different times, and would seem to undo it."""
        for status in (node.status for node in self._workload.nodes.values()):
            role = status.role or "removed"
            if (was := self._roles.get(status.id, role)) != role:
                self._changes.append(Change(time=time.time(), name=status.name, was=was, role=role))
            self._roles[status.id] = role

    async def look(self, call: Look) -> View:
        workload = self._workload
        nodes = map(self._node, workload.nodes.values())
        return View(
            nodes=sorted(nodes, key=lambda node: (node.name != "founder", node.name)),
            downloads=workload.total.downloads,
            bad=workload.total.bad,
            periods=list(workload.periods),
            flows=list(workload.flows),
            changes=list(self._changes),
        )

    def _node(self, node: NodeState) -> NodeView:
        status, seen = node.status, self._latest.get(node.status.id)
        scores = [opinions[status.id] for opinions in self._opinions.values() if status.id in opinions]
        return NodeView(
            id=status.id,
            name=status.name,
            role=status.role or "removed",
            supernode=status.is_supernode,
            agent=status.hirep.is_agent,
            attached_to=status.supernode,
            answers=node.answers,
            online=node.online,
            misbehave=node.switches.misbehave,
            score=statistics.median(scores) if scores else None,
            ab=seen.rep.ab if seen and seen.rep else None,
            cb=seen.rep.cb if seen and seen.rep else None,
        )

    async def meddle(self, call: Meddle) -> models.Switches:
        for node in self._workload.nodes.values():
            if node.status.name == call.name:
                switch = calls.Switch(online=call.online, misbehave=call.misbehave)
                node.switches = await node.client._call(switch)
                return node.switches
        raise LocalError(f"no node is called {call.name!r}")


@asynccontextmanager
async def running_workload(folder: Path, rate: float, listen: Address) -> AsyncIterator[str]:
    """Runs the workload and serves the page. Gives the page's address, for a browser on this machine."""
    token = Home(folder).token()
    with interfaces.listen(listen, "--listen") as sock:
        tasks = Tasks()
        workload = Workload(folder, rate, tasks)
        observer = Observer(workload)
        try:
            async with tasks, control_api([observer], sock, token, {"localhost"}):
                tasks.start(every(FIND_S, workload.find_nodes))
                tasks.start(every(POLL_S, observer.poll))
                tasks.start(workload.run())
                host = "127.0.0.1" if listen.is_wildcard else listen.host
                shown = Address(host=host, port=sock.getsockname()[1])
                yield f"http://{shown}/ui/testbed.html#token={token}"
        finally:
            await workload.close()
