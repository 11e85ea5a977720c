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
from nodes.testbed.journeys import Journey, journeys
from nodes.testbed.workload import ASK_S, Flow, NodeState, Period, Workload
from overlay import interfaces
from overlay.contact import Address
from overlay.errors import LocalError
from overlay.tasks import Tasks, every

FIND_S = 2
POLL_S = 0.5  # between asking one node, in turn, for its opinions
RECENT = 6  # downloads that are listed
LOW_SCORE = 0.45  # where the page turns a score red
LOW_CREDIBILITY = 0.5
FILES_ON_CREDIT = 8  # that a node may take before it is expected to have sent any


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
    gives: float | None  # good bytes sent for each byte taken
    service: float | None
    caught: list[str]  # by the measures alone


class Recent(BaseModel):
    node: str
    id: str
    name: str
    time: float
    verdicts: list[str]


class Story(BaseModel):
    trace: models.Trace
    journeys: list[Journey]
    names: dict[str, str]  # by id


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
    recent: list[Recent]


class Look(calls.Call[View], route="GET /v1/testbed/view"):
    pass


class Tell(calls.Call[Story], route="GET /v1/testbed/story"):
    node: str
    id: str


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
        self._recent: deque[Recent] = deque(maxlen=RECENT)
        self._listed: dict[str, str] = {}  # each node's latest transfer
        self._turn = 0

    async def poll(self) -> None:
        self._note_roles()
        self._turn += 1
        if nodes := self._workload.ready_nodes():
            node = nodes[self._turn % len(nodes)]
            with suppress(Error, TimeoutError):
                self._note(node.status.id, await asyncio.wait_for(node.client.peers(), ASK_S))
                self._note_download(node.status.name, await asyncio.wait_for(node.client.trace(), ASK_S))

    def _note_download(self, node: str, trace: models.Trace) -> None:
        if self._listed.get(node) != trace.id:
            self._listed[node] = trace.id
            verdicts = [step.details["verdict"] for step in trace.steps if "verdict" in step.details]
            began = trace.steps[0].time
            self._recent.append(
                Recent(node=node, id=trace.id, name=trace.name, time=began, verdicts=verdicts)
            )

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
            recent=sorted(self._recent, key=lambda each: -each.time),
        )

    async def tell(self, call: Tell) -> Story:
        asker, nodes = self._called(call.node), list(self._workload.nodes.values())
        try:
            trace = await asyncio.wait_for(asker.client.trace(call.id), ASK_S)
        except (Error, TimeoutError) as error:
            raise LocalError(f"{call.node} cannot tell of it: {str(error) or 'no answer came'}") from None
        return Story(
            trace=trace,
            journeys=await journeys(trace, asker.status.id, {each.status.id: each.client for each in nodes}),
            names={each.status.id: each.status.name for each in nodes},
        )

    def _node(self, node: NodeState) -> NodeView:
        status, seen = node.status, self._latest.get(node.status.id)
        scores = [opinions[status.id] for opinions in self._opinions.values() if status.id in opinions]
        score, rep = statistics.median(scores) if scores else None, seen.rep if seen else None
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
            score=score,
            ab=rep.ab if rep else None,
            cb=rep.cb if rep else None,
            gives=rep.uploaded_good / rep.downloaded if rep and rep.downloaded else None,
            service=rep.service if rep else None,
            caught=caught(score, rep) if rep else [],
        )

    async def meddle(self, call: Meddle) -> models.Switches:
        node = self._called(call.name)
        node.switches = await node.client._call(calls.Switch(online=call.online, misbehave=call.misbehave))
        return node.switches

    def _called(self, name: str) -> NodeState:
        for node in self._workload.nodes.values():
            if node.status.name == name:
                return node
        raise LocalError(f"no node is called {name!r}")


def caught(score: float | None, rep: models.Rep) -> list[str]:
    """A score is about files, so it says nothing of a liar or a free rider."""
    taken = rep.files_downloaded_good + rep.files_downloaded_bad
    measures = {
        "bad files": rep.ab < 0,
        "low score": score is not None and score < LOW_SCORE,
        "false verdicts": rep.cb < LOW_CREDIBILITY,
        "gives nothing": taken >= FILES_ON_CREDIT and not (rep.uploaded_good or rep.uploaded_bad),
    }
    return [name for name, holds in measures.items() if holds]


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
