"""The peer's link to one supernode at a time.

A heartbeat keeps it alive and brings the news. When it fails, the next supernode is tried.
"""

import asyncio
import secrets
import time
from contextlib import suppress
from hashlib import sha256
from shlex import quote
from typing import NoReturn

import structlog

from nodes.base.context import Context
from nodes.base.node_db import Fact
from overlay import awake
from overlay.contact import Endpoint
from overlay.errors import KithError, Refused, StorageError, Unreachable
from overlay.identity import NodeId
from overlay.messages import Done, Reply, Request
from overlay.router import handles
from overlay.signed import Signed
from overlay.tasks import Listeners, cancel, happens, together
from protocols.earning import Count
from protocols.membership import OfferActs
from protocols.roles import SUPERNODE
from protocols.session import (
    HEARTBEAT_S,
    SUPERNODE_WAIT_S,
    TWIN_WARNING,
    Alert,
    Detach,
    Heartbeat,
    Ping,
    Pulse,
    StillHere,
)
from protocols.standing import RepCertificate
from protocols.tickets import NEVER_SETTLES, Claim, Settle, Settled

log = structlog.get_logger()

HEARTBEAT_DEADLINE_S = 3
RETRY_S = 0.25  # doubles after each round in which nobody answered, up to a heartbeat
DETACH_S = 1
PASSING = ("rate", "unavailable", "unknown-kind")  # refusals that a moment, or another supernode, may cure
_FINAL = ("twin", "removed")


class SupernodeLink:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._process = secrets.token_bytes(16)
        self._attached = asyncio.Event()
        self._lost = asyncio.Event()
        self._check_now = asyncio.Event()
        self._failure: KithError = Unreachable("no supernode is known")
        self._given_our_acts: set[NodeId] = set()  # supernodes, since we were last attached
        self.session = b""
        self.raters = Count()
        self.alerts: tuple[Alert, ...] = ()
        self.proposed = 0
        self.complaint_edits = 0
        self.on_loss = Listeners[()]()  # of settlements, as when a sole supernode is restored
        self.on_attach = Listeners[()]()
        self._stored_certificate = Fact[bytes](context.db, "certificate")
        stored = self._stored_certificate.get()
        self.certificate = Signed.unpack(stored) if stored else None
        context.contacts.on_change(self.check_now)
        context.acts.on_change(self.check_now)

    @property
    def attached_to(self) -> Endpoint | None:
        return self._context.attachment.supernode

    async def call(self, request: Request[Reply], wait_s: float = SUPERNODE_WAIT_S) -> Reply:
        """Ask whichever supernode answers in time. The request must be safe to repeat."""
        deadline = awake.now() + wait_s
        while True:
            if isinstance(self._failure, Refused) and self._failure.reason in _FINAL and not self.attached_to:
                raise self._failure
            if await happens(self._attached, min(HEARTBEAT_S, deadline - awake.now())) and self.attached_to:
                try:
                    return await self._ask(self.attached_to, request)
                except (Unreachable, Refused) as error:
                    if isinstance(error, Refused) and error.reason not in PASSING:
                        raise
                    self._failure = error
                    self._check_now.set()
                    await asyncio.sleep(RETRY_S)
            if awake.now() >= deadline:
                raise Unreachable(self._why_detached())

    async def settle(self, claim: Claim) -> Settled:
        """One that the ledger will never take counts as safe, since it needs no sending again."""
        try:
            return await self.call(Settle(claim=claim))
        except Refused as refusal:
            if refusal.reason not in NEVER_SETTLES:
                raise
            log.warning(
                "the ledger will not take a claim", ticket=claim.agreement.id.hex(), cause=str(refusal)
            )
            return Settled(safe=True)

    async def _ask(self, supernode: Endpoint, request: Request[Reply]) -> Reply:
        """Gives up as soon as the heartbeat does."""
        asking = asyncio.create_task(self._context.call(supernode, request))
        losing = asyncio.create_task(self._lost.wait())
        try:
            await asyncio.wait((asking, losing), return_when=asyncio.FIRST_COMPLETED)
            if not asking.done():
                raise Unreachable(f"{supernode.addresses[0]} stopped answering")
            return asking.result()
        finally:
            await cancel(asking, losing)

    def _why_detached(self) -> str:
        if isinstance(self._failure, Refused):
            return f"no supernode serves this node: {self._failure}"
        remedy = "check that one is running and can be reached"
        if (me := self._context.roster.member(self._context.id)) and me.role == "admin" and not me.grant:
            remedy += f", or if none is left, make this node one with `kith supernodes add {quote(me.name)}`"
        return f"no supernode answers: {self._failure}; {remedy}"

    def check_now(self) -> None:
        self._check_now.set()

    async def run(self) -> NoReturn:
        pause, left = RETRY_S, None
        while True:
            await self._attach_somewhere(left)
            if self.attached_to:
                pause, left = RETRY_S, self.attached_to.id
                self._detach()
                continue
            self._context.warn("no supernode", self._why_detached())
            self._context.lost_touch.set()
            self._check_now.clear()
            await self._ask_the_admins()
            await happens(self._check_now, pause)
            pause = min(2 * pause, HEARTBEAT_S)

    async def _ask_the_admins(self) -> None:
        """One of them may have made its node a supernode."""
        context = self._context

        async def ask(admin: Endpoint) -> None:
            with suppress(KithError):
                try:
                    await context.acts.pull(admin)
                except Refused as refusal:
                    if refusal.reason != "not-member":
                        raise
                    await context.acts.push(admin)  # it had not heard that we joined

        await together(ask(Endpoint.of(each)) for each in context.contacts.signed_admins())

    async def _attach_somewhere(self, left: NodeId | None) -> None:
        """Returns when every supernode has failed us, or when the one that took us in has."""
        me, contacts = self._context.id, self._context.contacts
        # Our own first, and the one that we have just left last. The hash spreads peers out.
        queue = sorted(
            (each.id for each in contacts.supernodes()),
            key=lambda each: (each != me, each == left, sha256(me + each).digest()),
        )
        redirected: set[NodeId] = set()
        while queue and not self.attached_to:
            supernode = queue.pop(0)
            try:
                instead = await self._stay_with(supernode, insist=bool(redirected))
            except KithError as error:
                self._failure = error
            else:
                self._failure = Refused("full", "every supernode is full; ask an admin to add one")
                if instead and supernode not in redirected:
                    redirected.add(supernode)
                    queue = [instead, supernode, *(each for each in queue if each != instead)]

    async def _stay_with(self, node: NodeId, insist: bool) -> NodeId | None:
        """Heartbeats, until one fails or the supernode names another."""
        context, heard, behind = self._context, b"", 0
        contacts_held = None
        while supernode := context.contacts.supernode(node):
            self._check_now.clear()
            context.attachment.online_version = b""
            pulse = await self._beat(supernode, insist, contacts_held)
            with suppress(StorageError):  # a full disk must not cut us off
                if pulse.charter != context.acts.digest:
                    await context.acts.pull(supernode)
                self._keep(pulse.certificate)
            if not context.roster.may(node, SUPERNODE):
                break
            if context.roster.everyone[node].speaks < context.roster.level:
                raise Refused("version", f"{context.roster.name_of(node)} must upgrade its Kith")
            is_still_behind = pulse.charter == heard and pulse.charter != context.acts.digest
            behind = behind + 1 if is_still_behind else 0
            heard = pulse.charter
            if behind == 1:  # no passing lag: it has lost acts, as in a restore
                try:
                    await context.acts.push(supernode)
                except Refused:
                    behind = 0
            context.contacts.learn((*pulse.supernodes, *pulse.admins))
            # By other acts than the supernode's, we may have passed over some of them.
            contacts_held = pulse.contacts if pulse.charter == context.acts.digest else None
            if pulse.session is None:
                return pulse.instead
            self.raters, self.alerts = Count(pulse.raters.good, pulse.raters.bad), pulse.alerts
            self.proposed, self.complaint_edits = pulse.proposed, pulse.complaints
            context.warn("copied folder", TWIN_WARNING if pulse.twin else None)
            context.warn("unreachable", pulse.unreachable and self._unreachable(pulse.unreachable))
            if supernode != self.attached_to or pulse.session != self.session:
                self._attach(supernode, pulse.session)
            await self._while_it_is_quiet(supernode, pulse, is_in_step=contacts_held is not None)
            if node != context.id and context.router.serves(Heartbeat.kind):  # we have become one ourselves
                await self.leave()
                return context.id
        raise Unreachable(f"{context.roster.name_of(node)} is not a supernode")

    async def _while_it_is_quiet(self, supernode: Endpoint, pulse: Pulse, is_in_step: bool) -> None:
        """Returns when the next heartbeat is due. Until then the session is kept alive more cheaply."""
        context = self._context
        while not await happens(self._check_now, HEARTBEAT_S) and pulse.number and is_in_step:
            still_here = StillHere(session=self.session, pulse=pulse.number, time=int(time.time()))
            try:
                answer = await context.call(supernode, still_here, HEARTBEAT_DEADLINE_S)
            except Refused:
                return
            context.attachment.online_version = answer.online
            if not answer.is_quiet or (supernode.id != context.id and context.router.serves(Heartbeat.kind)):
                return

    def _unreachable(self, cause: str) -> str:
        return (
            f"the supernode cannot call this node ({cause}), so it can download but its files are not "
            f"offered; {firewall_remedy(self._context)}"
        )

    async def _beat(self, supernode: Endpoint, insist: bool, contacts_held: bytes | None) -> Pulse:
        context = self._context

        async def beat() -> Pulse:
            certificate = None if self.attached_to else self.certificate
            heartbeat = Heartbeat(
                process=self._process,
                contact=context.contacts.own,
                certificate=certificate,
                insist=insist,
                contacts=contacts_held,
            )
            return await context.call(supernode, heartbeat, HEARTBEAT_DEADLINE_S)

        try:
            return await beat()
        except Refused as refusal:
            if refusal.reason in ("forged", "malformed") and self.certificate:
                log.warning("our certificate was refused, and is dropped", cause=str(refusal))
                self.certificate = None
            elif refusal.reason == "not-member" or (
                refusal.reason == "removed" and context.acts.knows(context.id)
            ):
                await context.acts.exchange(supernode)
            elif refusal.reason == "unknown-kind" and supernode.id not in self._given_our_acts:
                await context.acts.push(supernode)  # it may have lost its own appointment
                self._given_our_acts.add(supernode.id)
            else:
                raise
        return await beat()

    @handles
    async def ping(self, sender: NodeId, request: Ping) -> Done:
        return Done()

    @handles
    async def offered(self, sender: NodeId, request: OfferActs) -> Done:
        """A node that has no supernode may be one and not know it, or hear of a takeover."""
        context = self._context
        if self.attached_to and not context.roster.may(context.id, SUPERNODE):
            raise Refused("unavailable", "this node is not a supernode")
        context.acts.add(request.acts, only_if_effective=True)
        context.contacts.learn(filter(None, [request.contact]))
        return Done()

    async def cross_check(self) -> None:
        """A supernode that has been revoked may not say so. Another will."""
        context = self._context
        others = [
            each
            for each in context.contacts.supernodes()
            if each != self.attached_to and each.id != context.id
        ]
        if others and self.attached_to:
            with suppress(KithError):
                await context.acts.pull(secrets.choice(others))

    def _keep(self, certificate: Signed | None) -> None:
        if certificate and (new := certificate.open(RepCertificate)).subject == self._context.id:
            if (
                self.certificate
                and new.rep.size.downloaded < self.certificate.peek(RepCertificate).rep.size.downloaded
            ):
                self.on_loss.tell()
            self.certificate = certificate
            self._stored_certificate.set(certificate.pack())

    def _attach(self, supernode: Endpoint, session: bytes) -> None:
        self._context.attachment.supernode, self.session = supernode, session
        if self._lost.is_set():
            self._lost = asyncio.Event()
        self._attached.set()
        self._given_our_acts.clear()
        self._context.warn("no supernode", None)
        log.info("attached", supernode=self._context.roster.name_of(supernode.id))
        self._context.events.emit("attached", supernode=supernode.id.hex())
        self.on_attach.tell()

    def _detach(self) -> None:
        log.info("lost the supernode", cause=str(self._failure))
        self._context.attachment.supernode, self._context.attachment.online_version = None, b""
        self._context.events.emit("detached")
        self._attached.clear()
        self._lost.set()

    async def leave(self) -> None:
        """Withdraw our offers at once, rather than when the supernode misses us."""
        if self.attached_to:
            with suppress(KithError):
                await self._context.call(self.attached_to, Detach(session=self.session), DETACH_S)


def firewall_remedy(context: Context) -> str:
    port = context.contacts.addresses[0].port
    return (
        f"let TCP port {port} in through this machine's firewall, or give the right address with --advertise"
    )
