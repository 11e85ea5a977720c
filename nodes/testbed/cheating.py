"""Attackers in a daemon: the `Conduct` that asks them, and spoils the node's links when told to."""

import asyncio
import secrets
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from random import random
from typing import Any, TypeVar, cast

import structlog

from nodes.agent.agent import Agent
from nodes.base.conduct import Conduct
from nodes.peer.parts import Peer
from nodes.testbed.activities import Activities
from nodes.testbed.misbehaviour import Misbehaviour
from overlay.errors import LocalError, Refused, Unreachable
from overlay.identity import NodeId
from overlay.tasks import every
from protocols.rep import Outcome
from protocols.sort.metrics import Claim
from protocols.standing import Standing

log = structlog.get_logger()

T = TypeVar("T")

LOOK_S = 0.5
UPLOADS_REMEMBERED = 1024  # more than can be open at once


@dataclass
class Ring:
    """Collaborators know one another by the files in a folder."""

    folder: Path

    def __contains__(self, member: object) -> bool:
        return isinstance(member, bytes) and (self.folder / member.hex()).exists()

    def join(self, member: bytes) -> None:
        (self.folder / member.hex()).touch()

    def began(self) -> float:
        """When the network's first node started, so that all keep one time."""
        self.folder.mkdir(exist_ok=True)
        with suppress(FileExistsError):
            (self.folder / "began").touch(exist_ok=False)
        return (self.folder / "began").stat().st_mtime


class Cheat(Conduct):
    def __init__(self, name: str, misbehave: Sequence[str], shared: Path, ring: Path) -> None:
        self._name, self._shared, self._ring = name, shared, Ring(ring)
        self._began = self._ring.began()
        self._is_driven = False  # by a plan's run, which tells it the time
        self._roles: tuple[Peer, Agent | None] | None = None
        self._watching: Peer | None = None
        self._packets = 0
        self.online = True
        self.loss = self.delay = 0.0
        self.cut_off_from: set[NodeId] = set()
        self.renewal = asyncio.Event()
        self.become(misbehave)

    def become(self, misbehave: Sequence[str]) -> None:
        self.misbehaviour = Misbehaviour(misbehave, self._name, self._ring)
        self.misbehaviour.seed = (
            int(self._began * 1000) if self.misbehaviour.in_ring else secrets.randbits(64)
        )
        self._failure: LocalError | None = None
        self._corrupts = lru_cache(UPLOADS_REMEMBERED)(self._decide_to_corrupt)
        if self._roles:
            self.begin(*self._roles)

    def begin(self, peer: Peer, agent: Agent | None) -> None:
        """Under a new identity, or with a new misbehaviour."""
        misbehaviour, self._roles = self.misbehaviour, (peer, agent)
        self.renewal.clear()
        self._keep_time()
        misbehaviour.born, misbehaviour.standing = misbehaviour.time, Standing.unknown(peer.context.id)
        if misbehaviour.in_ring:
            self._ring.join(peer.context.id)
        if agent and misbehaviour.decides("answers"):
            self._ring.join(agent.pseudonym.identity.id)
        if misbehaviour.words and self._watching is not peer:
            self._watching, activities = peer, Activities(peer, self._shared)
            peer.tasks.start(every(LOOK_S, lambda: self._act(activities)))

    async def _act(self, activities: Activities) -> None:
        if not self._is_driven:
            await self._look_at_itself()
        if self.misbehaviour.doing("junk"):
            await activities.offer_junk()
        if stuffer := self.misbehaviour.doing("stuff"):
            await activities.stuff_agents(int(stuffer.degree))

    async def _look_at_itself(self) -> None:
        if self._roles and not self.misbehaviour.is_built_in:  # none of which reads its standing
            peer = self._roles[0]
            with suppress(Refused, Unreachable):
                for standing in await peer.scores.standings([peer.context.id], votes=True):
                    self.misbehaviour.standing = standing
        if self._decide("renews", False):
            self.renewal.set()

    async def advance(self, seed: int, now: float) -> None:
        """To the next request of a plan. An attacker's failure since the last one is raised here."""
        if not self._is_driven:
            self._is_driven, self._failure, self.misbehaviour.born = True, None, 0.0
        self.misbehaviour.seed, self.misbehaviour.time = seed, now
        await self._look_at_itself()
        if self._failure:
            raise self._failure

    def _keep_time(self) -> None:
        if not self._is_driven:
            self.misbehaviour.time = time.time() - self._began

    def _decide(self, decision: str, honest: T, **about: Any) -> T:
        """An attacker that fails is honest this once, so that the daemon's own work goes on."""
        self._keep_time()
        try:
            return cast(T, self.misbehaviour.decide(decision, honest, **about))
        except LocalError as error:
            if not self._failure:
                log.error("attacker failed", cause=str(error))
                self._failure = error
            return honest

    def _decide_to_corrupt(self, downloader: NodeId, ticket: bytes) -> bool:
        return self._decide("corrupts", False, asker=downloader)

    def reaches(self, node: NodeId) -> bool:
        return self.online and node not in self.cut_off_from and random() >= self.loss

    def delay_s(self) -> float:
        return 2 * random() * self.delay

    def accepts(self, downloader: NodeId) -> bool:
        return self._decide("accepts", True, asker=downloader)

    def send(self, downloader: NodeId, ticket: bytes, chunk: bytes) -> bytes:
        if self.misbehaviour.doing("stall"):
            raise Refused("paced", "it limits its upload rate", retry_after=1.0)
        return bytes([chunk[0] ^ 0xFF]) + chunk[1:] if self._corrupts(downloader, ticket) else chunk

    def report(self, provider: NodeId, outcome: Outcome) -> Outcome | None:
        """Only one who keeps silent can change a neutral verdict."""
        told: bool | None = self._decide("reports", outcome != "bad", subject=provider)
        if told is None:
            return None
        if outcome == "neutral":
            return outcome
        return "good" if told else "bad"

    def recommend(self, asker: NodeId, subject: NodeId, fair: Claim) -> Claim:
        return self._decide("recommends", fair, asker=asker, subject=subject)

    def forwards(self) -> bool:
        self._packets += 1
        return self._decide("relays", True, occasion=self._packets)

    def value(self, subject: NodeId, fair: float) -> float:
        return float(self._decide("answers", fair, subject=subject))

    def list_agent(self, agent: bytes, expertise: float) -> float:
        return float(self._decide("lists_agent", expertise, subject=agent))
