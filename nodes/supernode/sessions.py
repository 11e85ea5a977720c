"""The peers attached here. A peer's offers last as long as its heartbeats do.

Each peer is dialled back, and only one that answers is offered to others.
"""

import asyncio
import math
import random
import secrets
import time
from collections import Counter
from dataclasses import dataclass, field
from hashlib import sha256
from typing import NamedTuple

import structlog

from nodes.base.context import Context
from nodes.supernode.certificates import Certificates
from nodes.supernode.offer_index import OfferIndex
from nodes.supernode.online_changes import OnlineChanges
from nodes.supernode.other_supernodes import OtherSupernodes
from nodes.supernode.roles import RoleReview
from nodes.supernode.signing import Signing
from nodes.supernode.total_tables import ComplaintTable
from overlay.contact import Contact, Endpoint
from overlay.errors import Refused, Unreachable
from overlay.identity import NodeId
from overlay.limits import MAX_SKEW_S
from overlay.messages import Done
from overlay.router import handles
from overlay.signed import Signed
from overlay.tasks import Tasks
from protocols.catalogue import UpdateOffers
from protocols.earning import Count
from protocols.ledger.entries import Level
from protocols.ledger.sync import Presence
from protocols.membership import FIRST_LEVEL
from protocols.rep import Rep
from protocols.session import (
    DIAL_S,
    SILENCE_S,
    TWIN_WARNING,
    Alert,
    AskPresent,
    Detach,
    Dialled,
    DialMe,
    Heartbeat,
    Ping,
    Present,
    Pulse,
    Quiet,
    StillHere,
)
from protocols.standing import Raters

log = structlog.get_logger()

MAX_LEVEL_CHANGES = 4  # of one member while we run, since each is an act
TWIN_MEMORY_S = 60
TWIN_OVERLAP_S = 1.5 * SILENCE_S  # at two supernodes, which is longer than a dead process lingers
REDIAL_S = 20, 50  # by chance, so that dials do not come in bursts; sooner than an idle link is closed
REDIAL_UNREACHABLE_S = 5
QUICK_DIAL_S = 0.5  # a first heartbeat waits this long for the dial, which on a sound LAN is plenty


class _News(NamedTuple):
    """While this stays the same, so does a peer's pulse."""

    contacts: bytes  # their digest, which covers the acts
    rep: Rep | None
    twin: bool
    raters: Count
    alerts: tuple[Alert, ...]
    proposed: int
    unreachable: str | None
    complaints: int


@dataclass
class Session:
    process: bytes
    contact: Signed
    superseded: bytes | None  # the process before this one: dead, or a twin
    id: bytes = field(default_factory=lambda: secrets.token_bytes(16))
    heard: float = 0
    twin_heard: float = -math.inf
    alone: float = field(default_factory=time.monotonic)  # when no other supernode last had its double
    certified: Rep | None = None
    pulses: int = 0
    told: _News | None = None  # in the last pulse
    reachable: bool = False
    unreachable: str | None = None  # why
    dial: asyncio.Task[None] | None = None
    redial_at: float = 0


@dataclass
class Sessions:
    _context: Context
    _index: OfferIndex
    _certificates: Certificates
    _others: OtherSupernodes
    _roles: RoleReview
    _signing: Signing
    _complaints: ComplaintTable
    _tasks: Tasks

    def __post_init__(self) -> None:
        self._presence: Presence | None = None
        self._attached: dict[NodeId, Session] = {}
        self._online, self._online_as_of = OnlineChanges(), b""
        self._level_changes: Counter[NodeId] = Counter()

    @handles
    async def heartbeat(self, sender: NodeId, request: Heartbeat) -> Pulse:
        context, now = self._context, time.monotonic()
        if sender not in self._attached or request.contact != self._attached[sender].contact:
            await self._note_level(sender, request.contact)
        context.roster.require_level(context.roster.everyone[sender].speaks)
        session = self._attached.get(sender)
        if session and request.process == session.superseded:
            session.twin_heard = now
            raise Refused("twin", TWIN_WARNING)
        if request.certificate:
            self._certificates.present(sender, request.certificate)
        if not session and (instead := self._better_home(sender, request.insist)):
            supernodes = context.contacts.signed_supernodes()
            return Pulse(charter=context.acts.digest, supernodes=supernodes, instead=instead)
        if not session or (request.process, request.contact) != (session.process, session.contact):
            session = self._attach(sender, request, session)
            await asyncio.wait([self._dial_back(session)], timeout=QUICK_DIAL_S)
        session.heard = now
        return self._pulse(sender, session, request.contacts)

    @handles
    async def still_here(self, sender: NodeId, request: StillHere) -> Quiet:
        session = self._current(sender, request.session)
        if not session or abs(request.time - time.time()) > MAX_SKEW_S:
            return Quiet()
        session.heard = time.monotonic()
        is_quiet = request.pulse == session.pulses and session.told == self._news(sender, session)
        return Quiet(is_quiet=is_quiet, online=self._online_version())

    def _news(self, peer: NodeId, session: Session) -> _News:
        is_admin = self._context.roster.may(peer, "admin")
        return _News(
            contacts=self._context.contacts.digest,
            rep=self._certificates.certifiable(peer) or session.certified,
            twin=session.heard - session.twin_heard < TWIN_MEMORY_S,
            raters=self._roles.last_count(peer),
            alerts=self._roles.alerts.recent() if is_admin else (),
            proposed=len(self._roles.proposals()[0]) if is_admin else 0,
            unreachable=session.unreachable,
            complaints=self._complaints.edits,
        )

    def _pulse(self, peer: NodeId, session: Session, contacts_held: bytes | None) -> Pulse:
        contacts, news = self._context.contacts, self._news(peer, session)
        certificate = None
        if news.rep and news.rep != session.certified:
            certificate, session.certified = self._certificates.issue(peer, news.rep), news.rep
        session.told, session.pulses = news, session.pulses + 1
        lacks_contacts = contacts_held != news.contacts
        return Pulse(
            charter=self._context.acts.digest,
            supernodes=contacts.signed_supernodes() if lacks_contacts else (),
            admins=contacts.signed_admins() if lacks_contacts else (),
            contacts=news.contacts,
            session=session.id,
            number=session.pulses,
            certificate=certificate,
            twin=news.twin,
            raters=Raters(good=news.raters.good, bad=news.raters.bad),
            alerts=news.alerts,
            proposed=news.proposed,
            unreachable=news.unreachable,
            complaints=news.complaints,
        )

    async def _note_level(self, peer: NodeId, contact: Signed) -> None:
        """In an act, so that every node knows who must upgrade, even with no supernode left."""
        _own_endpoint(peer, contact)
        speaks = max(FIRST_LEVEL, contact.peek(Contact).speaks)
        has_changed = speaks != self._context.roster.everyone[peer].speaks
        if has_changed and self._level_changes[peer] < MAX_LEVEL_CHANGES:
            self._level_changes[peer] += 1
            await self._signing.act("level", Level(subject=peer, speaks=speaks))

    def _better_home(self, peer: NodeId, insist: bool) -> NodeId | None:
        if peer == self._context.id:
            return None
        emptiest, full = self._others.emptiest(), not self.presence.room
        if full and not emptiest:
            raise Refused("full", "every supernode is full; ask an admin to add one", retry_after=5.0)
        if not emptiest:
            return None
        other, load = emptiest
        return other if full or (not insist and load < self.presence.load) else None

    def _attach(self, peer: NodeId, request: Heartbeat, session: Session | None) -> Session:
        self._context.contacts.learn([request.contact])
        if not session or request.process != session.process:
            self._index.withdraw(peer)
            superseded = session.process if session else None
            session = Session(request.process, request.contact, superseded)
            self._attached[peer] = session
            self._roles.arrived(peer)
            log.info("peer attached", peer=self._context.roster.name_of(peer))
        session.contact, session.heard, session.reachable = request.contact, time.monotonic(), False
        self._presence = None
        return session

    def _dial_back(self, session: Session) -> asyncio.Task[None]:
        async def dial(contact: Signed) -> None:
            cause = await self._dial(Endpoint.of(contact))
            if contact == session.contact:
                if session.reachable != (cause is None):
                    self._presence = None
                session.reachable, session.unreachable = cause is None, cause
                wait_s = REDIAL_UNREACHABLE_S if cause else random.uniform(*REDIAL_S)
                session.redial_at = time.monotonic() + wait_s

        session.redial_at = math.inf
        session.dial = self._tasks.start(dial(session.contact))
        return session.dial

    async def _dial(self, peer: Endpoint) -> str | None:
        try:
            await self._context.call(peer, Ping(), DIAL_S)
        except Unreachable as error:
            return str(error)
        except Refused:
            pass  # a signed refusal proves as much as a yes
        return None

    @handles
    async def dial_me(self, sender: NodeId, request: DialMe) -> Dialled:
        heard_ms = int(time.time() * 1000)
        return Dialled(time_ms=heard_ms, unreachable=await self._dial(_own_endpoint(sender, request.contact)))

    @handles
    async def present(self, sender: NodeId, request: AskPresent) -> Present:
        if (as_of := self._online_version()) != self._online_as_of:
            here = {peer: session.contact for peer, session in self._attached.items() if session.reachable}
            everywhere = {**self._others.peers(), **here}
            self._online.update({peer: contact for peer, contact in everywhere.items() if contact})
            self._online_as_of = as_of
        return self._online.answer(request)

    def _online_version(self) -> bytes:
        return sha256(self.presence.digest + self._others.digest).digest()

    @handles
    async def update_offers(self, sender: NodeId, request: UpdateOffers) -> Done:
        if not (session := self._current(sender, request.session)):
            raise Refused("detached", "that session has ended", retry_after=0.0)
        self._index.update(sender, request.add, request.remove)
        if session.dial and not (session.reachable or session.unreachable):
            await asyncio.wait([session.dial])  # so that the answer means "searchable"
        return Done()

    @handles
    async def detach(self, sender: NodeId, request: Detach) -> Done:
        if self._current(sender, request.session):
            self._end(sender)
        return Done()

    def _current(self, peer: NodeId, session_id: bytes) -> Session | None:
        session = self._attached.get(peer)
        return session if session and session.id == session_id else None

    def contact_of(self, peer: NodeId) -> Signed:
        return self._attached[peer].contact

    def is_online(self, peer: NodeId) -> bool:
        return peer in self._attached or self._others.has_peer(peer)

    def is_reachable(self, peer: NodeId) -> bool:
        return peer in self._attached and self._attached[peer].reachable

    @property
    def presence(self) -> Presence:
        if self._presence is None:
            reachable = tuple(each.contact for each in self._attached.values() if each.reachable)
            unreachable = tuple(peer for peer, each in self._attached.items() if not each.reachable)
            load = len(self._attached.keys() - {self._context.id})
            signatures = b"".join(contact.signature for contact in reachable)
            self._presence = Presence(
                digest=sha256(signatures + b"".join(unreachable)).digest(),
                load=load,
                room=max(0, self._context.settings.max_peers - load),
                reachable=reachable,
                unreachable=unreachable,
            )
        return self._presence

    async def sweep(self) -> None:
        now, elsewhere = time.monotonic(), self._others.peers()
        for admin in self._context.roster.admins:
            if contact := self.contact_of(admin) if admin in self._attached else elsewhere.get(admin):
                self._context.contacts.learn([contact])
        for peer, session in list(self._attached.items()):
            if elsewhere.get(peer) in (None, session.contact):
                session.alone = now
            elif session.heard - session.alone > TWIN_OVERLAP_S:
                session.twin_heard = now
            if now - session.heard > SILENCE_S or not self._context.roster.member(peer):
                self._end(peer)
            elif now > session.redial_at:
                self._dial_back(session)

    def _end(self, peer: NodeId) -> None:
        del self._attached[peer]
        self._roles.left(peer)
        self._index.withdraw(peer)
        self._presence = None
        log.info("peer left", peer=self._context.roster.name_of(peer))


def _own_endpoint(sender: NodeId, contact: Signed) -> Endpoint:
    if contact.signer != sender:
        raise Refused("forged", "that contact record is another node's")
    return Endpoint.of(contact)
