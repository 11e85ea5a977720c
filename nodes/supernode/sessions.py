"""The peers attached here. A peer's offers last as long as its heartbeats do."""

import math
import secrets
import time
from dataclasses import dataclass, field

import structlog

from nodes.context import Context
from nodes.supernode.index import Index
from nodes.supernode.ledger import Ledger
from overlay.contact import Contact
from overlay.errors import Refused
from overlay.identity import NodeId
from overlay.messages import Done
from overlay.router import handles
from overlay.signed import Signed
from protocols.catalogue import UpdateOffers
from protocols.membership import SILENCE_S, TWIN_WARNING, Detach, Heartbeat, Pulse
from protocols.rep import Rep
from protocols.standing import RepCertificate

log = structlog.get_logger()

TWIN_MEMORY_S = 60


@dataclass
class Session:
    process: bytes
    contact: Signed
    superseded: bytes | None  # the process before this one: dead, or a twin
    id: bytes = field(default_factory=lambda: secrets.token_bytes(16))
    heard: float = 0
    twin_heard: float = -math.inf
    certified: Rep | None = None


class Sessions:
    def __init__(self, context: Context, index: Index, ledger: Ledger) -> None:
        self._context = context
        self._index = index
        self._ledger = ledger
        self.attached: dict[NodeId, Session] = {}

    @handles
    async def heartbeat(self, sender: NodeId, request: Heartbeat) -> Pulse:
        now = time.monotonic()
        session = self.attached.get(sender)
        if session and request.process == session.superseded:
            session.twin_heard = now
            raise Refused("twin", TWIN_WARNING)
        if not session or request.contact != session.contact:
            request.contact.open(Contact)
            if request.contact.signer != sender:
                raise Refused("forged", "that contact record is another node's")
            self._context.contacts.learn([request.contact])
        if not session or request.process != session.process:
            self._index.withdraw(sender)
            session = Session(
                request.process, request.contact, superseded=session.process if session else None
            )
            self.attached[sender] = session
            log.info("peer attached", peer=self._context.roster.name_of(sender))
        session.contact, session.heard = request.contact, now
        return Pulse(
            session=session.id,
            charter=self._context.charter.digest,
            supernodes=self._context.contacts.signed_supernodes(),
            certificate=self._certify(sender, session),
            twin=now - session.twin_heard < TWIN_MEMORY_S,
        )

    def _certify(self, peer: NodeId, session: Session) -> Signed | None:
        rep = self._ledger.rep(peer)
        if rep == session.certified:
            return None
        session.certified = rep
        certificate = RepCertificate(
            network=self._context.network, subject=peer, rep=rep.capped(), covers=self._ledger.tips()
        )
        return certificate.signed_by(self._context.identity)

    @handles
    async def update_offers(self, sender: NodeId, request: UpdateOffers) -> Done:
        if not self._is_current(sender, request.session):
            raise Refused("detached", "that session has ended", retry_after=0.0)
        self._index.update(sender, request.add, request.remove)
        return Done()

    @handles
    async def detach(self, sender: NodeId, request: Detach) -> Done:
        if self._is_current(sender, request.session):
            self._end(sender)
        return Done()

    def _is_current(self, peer: NodeId, session: bytes) -> bool:
        return peer in self.attached and self.attached[peer].id == session

    async def sweep(self) -> None:
        silent_since = time.monotonic() - SILENCE_S
        for peer, session in list(self.attached.items()):
            if session.heard < silent_since or not self._context.roster.member(peer):
                self._end(peer)

    def _end(self, peer: NodeId) -> None:
        del self.attached[peer]
        self._index.withdraw(peer)
        log.info("peer left", peer=self._context.roster.name_of(peer))
