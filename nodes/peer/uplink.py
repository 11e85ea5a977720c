"""The peer's tie to one supernode at a time.

A heartbeat keeps it alive and brings the news. When it fails, the next supernode is tried.
"""

import asyncio
import secrets
from collections.abc import Callable
from contextlib import suppress
from hashlib import sha256
from typing import NoReturn

import structlog

from nodes.context import Context
from nodes.enrol import SUPERNODE_WAIT_S
from overlay.contact import Endpoint
from overlay.errors import KithError, Refused, StorageError, Unreachable
from overlay.messages import Reply, Request
from overlay.signed import Signed
from overlay.tasks import cancel, happens
from protocols.membership import HEARTBEAT_S, TWIN_WARNING, Detach, Heartbeat, Pulse
from protocols.roles import SUPERNODE
from protocols.standing import RepCertificate

log = structlog.get_logger()

HEARTBEAT_DEADLINE_S = 3
RETRY_S = 0.25  # doubles after each round in which nobody answered, up to a heartbeat
FAREWELL_S = 1
_PASSING = ("rate", "unavailable", "unknown-kind")  # refusals that a moment, or another supernode, may cure
_FINAL = ("twin", "removed")


class Uplink:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._process = secrets.token_bytes(16)
        self._attached = asyncio.Event()
        self._lost = asyncio.Event()
        self._doubt = asyncio.Event()
        self._failure: KithError = Unreachable("no supernode is known")
        self.supernode: Endpoint | None = None
        self.session = b""
        self.on_attach: list[Callable[[], None]] = []
        stored = context.db.value("SELECT value FROM facts WHERE name = 'certificate'")
        self.certificate = Signed.unpack(stored) if stored else None
        context.charter.source = self._pull_acts

    async def call(self, request: Request[Reply], wait_s: float = SUPERNODE_WAIT_S) -> Reply:
        """Ask whichever supernode answers in time. The request must be safe to repeat."""
        loop = asyncio.get_running_loop()
        deadline = loop.time() + wait_s
        while True:
            if isinstance(self._failure, Refused) and self._failure.reason in _FINAL and not self.supernode:
                raise self._failure
            if await happens(self._attached, min(HEARTBEAT_S, deadline - loop.time())) and self.supernode:
                try:
                    return await self._ask(self.supernode, request)
                except (Unreachable, Refused) as error:
                    if isinstance(error, Refused) and error.reason not in _PASSING:
                        raise
                    self._failure = error
                    self._doubt.set()
                    await asyncio.sleep(RETRY_S)
            if loop.time() >= deadline:
                raise Unreachable(self._complaint())

    async def _ask(self, supernode: Endpoint, request: Request[Reply]) -> Reply:
        """Gives up as soon as the heartbeat does."""
        asking = asyncio.create_task(self._context.links.call(supernode, request))
        losing = asyncio.create_task(self._lost.wait())
        try:
            await asyncio.wait((asking, losing), return_when=asyncio.FIRST_COMPLETED)
            if not asking.done():
                raise Unreachable(f"{supernode.addresses[0]} stopped answering")
            return asking.result()
        finally:
            await cancel(asking, losing)

    def _complaint(self) -> str:
        if isinstance(self._failure, Refused):
            return f"no supernode serves this node: {self._failure}"
        return f"no supernode answers: {self._failure}; check that one is running and can be reached"

    def check_now(self) -> None:
        self._doubt.set()

    async def run(self) -> NoReturn:
        pause = RETRY_S
        while True:
            for supernode in self._candidates():
                try:
                    await self._stay_with(supernode)
                except KithError as error:
                    self._failure = error
                if self.supernode:
                    self._let_go()
                    pause = RETRY_S
            self._context.warn("no supernode", self._complaint())
            await asyncio.sleep(pause)
            pause = min(2 * pause, HEARTBEAT_S)

    def _candidates(self) -> list[Endpoint]:
        """Our own first. Then in an order of this peer's own, which spreads the peers out."""
        me = self._context.id
        supernodes = self._context.contacts.supernodes()
        return sorted(supernodes, key=lambda each: (each.id != me, sha256(me + each.id).digest()))

    async def _stay_with(self, supernode: Endpoint) -> NoReturn:
        context = self._context
        while True:
            self._doubt.clear()
            pulse = await self._beat(supernode)
            with suppress(StorageError):  # a full disk must not cut us off
                if pulse.charter != context.charter.digest:
                    await context.charter.pull(context.links, supernode)
                self._keep(pulse.certificate)
            if not context.roster.may(supernode.id, SUPERNODE):
                raise Unreachable(f"{context.roster.name_of(supernode.id)} is no longer a supernode")
            context.contacts.learn(pulse.supernodes)
            context.warn("copied folder", TWIN_WARNING if pulse.twin else None)
            if not self.supernode or pulse.session != self.session:
                self._hold(supernode, pulse.session)
            await happens(self._doubt, HEARTBEAT_S)

    async def _beat(self, supernode: Endpoint) -> Pulse:
        context = self._context
        heartbeat = Heartbeat(process=self._process, contact=context.contacts.own)
        try:
            return await context.links.call(supernode, heartbeat, HEARTBEAT_DEADLINE_S)
        except Refused as refusal:
            if refusal.reason != "not-member":
                raise
        await context.charter.push(context.links, supernode)
        return await context.links.call(supernode, heartbeat, HEARTBEAT_DEADLINE_S)

    def _keep(self, certificate: Signed | None) -> None:
        if certificate and certificate.open(RepCertificate).subject == self._context.id:
            self.certificate = certificate
            self._context.db.write("REPLACE INTO facts VALUES ('certificate', ?)", certificate.pack())

    def _hold(self, supernode: Endpoint, session: bytes) -> None:
        self.supernode, self.session = supernode, session
        self._lost = asyncio.Event() if self._lost.is_set() else self._lost
        self._attached.set()
        self._context.warn("no supernode", None)
        log.info("attached", supernode=self._context.roster.name_of(supernode.id))
        for listener in self.on_attach:
            listener()

    def _let_go(self) -> None:
        log.info("lost the supernode", cause=str(self._failure))
        self.supernode = None
        self._attached.clear()
        self._lost.set()

    async def _pull_acts(self) -> None:
        if self.supernode and self.supernode.id != self._context.id:
            await self._context.charter.pull(self._context.links, self.supernode)

    async def leave(self) -> None:
        """Withdraw our offers at once, rather than when the supernode misses us."""
        if self.supernode:
            with suppress(KithError):
                await self._context.links.call(self.supernode, Detach(session=self.session), FAREWELL_S)
