"""Every member's part in onion routing: peel a layer, then pass the packet on or take delivery.

The sender hears "done" before either, so it cannot tell which. A relay calls only members, holds a
bounded number of packets, and never waits for room. Its key is new at each start, so what it
forgets of replays in a restart cannot be used against it.
"""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from hashlib import sha256
from typing import Protocol

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from overlay.contact import Contact, Endpoint
from overlay.errors import KithError, Malformed, Refused
from overlay.identity import NodeId
from overlay.limits import MAX_SKEW_S
from overlay.links import Links
from overlay.messages import Done
from overlay.onion import layers
from overlay.onion.layers import Instruction, Packet
from overlay.onion.wire import HEADER_LIFE_S, NONCE_BYTES, Confirmed, ConfirmKey, Pass
from overlay.rates import RateLimit
from overlay.router import handles
from overlay.tasks import Listeners, Tasks

PACKETS_PER_S = 100  # from one neighbour
MAX_IN_FLIGHT = 256
MAX_REMEMBERED = 500_000  # replay tags; about 40 MB
MAX_OPENED = 512  # headers kept open, since an onion is used many times; about 3 MB
HOP_DEADLINE_S = 2
_DONE = Done()
LATEST_EXPIRY_S = HEADER_LIFE_S + layers.EXPIRY_JITTER_S + 2 * MAX_SKEW_S


class Members(Protocol):
    def reachable(self) -> list[NodeId]: ...

    def contact(self, member: NodeId) -> Contact | None: ...

    def endpoint(self, member: NodeId) -> Endpoint | None: ...

    async def refresh(self) -> bool: ...


@dataclass
class Relay:
    me: NodeId
    key: X25519PrivateKey
    _links: Links
    _members: Members
    _tasks: Tasks
    _willing: bool
    _forwards: Callable[[], bool]  # false where a testbed has it lose packets

    def __post_init__(self) -> None:
        self._rate = RateLimit(PACKETS_PER_S)
        self._seen: dict[int, set[int]] = {}  # by the minute in which their header expires
        self._open_header = lru_cache(MAX_OPENED)(partial(layers.open_header, self.key))
        self._in_flight = 0
        self.dropped: Counter[str] = Counter()  # by cause; the layers above count here too
        self.forwarded = 0
        self.arrivals: dict[bytes, Callable[[Packet], None]] = {}  # by the secret of an onion's last layer
        self.on_mail = Listeners[bytes]()  # for this member rather than a pseudonym
        self.on_peel = Listeners[NodeId, Packet, NodeId, Packet]()  # in and out; only a testbed listens

    @handles
    async def confirm(self, sender: NodeId, request: ConfirmKey) -> Confirmed:
        self._rate.spend(sender, time.monotonic())
        if not self._willing:
            raise Refused("no-relay", "this node does not relay")
        nonce = layers.unseal(self.key, "onion-confirm", request.sealed, sender)
        if len(nonce) != NONCE_BYTES:
            raise Malformed("that is not a nonce")
        return Confirmed(nonce=nonce)

    @handles
    async def receive(self, sender: NodeId, request: Pass) -> Done:
        try:
            self._rate.spend(sender, time.monotonic())
        except Refused:
            self.dropped["rate"] += 1
            raise
        if self._in_flight < MAX_IN_FLIGHT:
            self._in_flight += 1
            self._tasks.start(self._process(sender, request.packet))
        else:
            self.dropped["overload"] += 1
        return _DONE

    async def _process(self, sender: NodeId, data: bytes) -> None:
        try:
            if cause := await self._handle(sender, Packet.parse(data)):
                self.dropped[cause] += 1
        except Malformed:
            self.dropped["unreadable"] += 1
        finally:
            self._in_flight -= 1

    async def _handle(self, sender: NodeId, packet: Packet) -> str | None:
        opened = self._open_header(packet.header)
        instruction, peeled = opened.instruction, opened.peel(packet)
        if cause := self._stale(instruction, packet.nonce):
            return cause
        self.on_peel.tell(sender, packet, instruction.next, peeled)
        if instruction.next == layers.HERE:
            self._deliver(instruction, peeled)
            return None
        if instruction.next == self.me:
            return "loop"
        if not (self._willing and self._forwards()):
            return "not-relaying"
        return await self._forward(instruction.next, Pass(packet=b"".join(peeled)))

    def _deliver(self, instruction: Instruction, packet: Packet) -> None:
        if arrival := self.arrivals.get(instruction.secret):
            arrival(packet)
        else:
            self.on_mail.tell(layers.disclose(self.key, b"", packet.nonce, packet.payload))

    def _stale(self, instruction: Instruction, nonce: bytes) -> str | None:
        """A tag is remembered for as long as its header could be accepted."""
        now = time.time()
        if not now - MAX_SKEW_S <= instruction.expires <= now + LATEST_EXPIRY_S:
            return "outdated"
        while self._seen and (min(self._seen) + 1) * 60 < now - MAX_SKEW_S:
            del self._seen[min(self._seen)]
        seen = self._seen.setdefault(instruction.expires // 60, set())
        tag = int.from_bytes(sha256(instruction.secret + nonce).digest()[:7], "big")
        if tag in seen:
            return "replayed"
        if sum(map(len, self._seen.values())) >= MAX_REMEMBERED:
            return "overload"
        seen.add(tag)
        return None

    async def _forward(self, member: NodeId, request: Pass) -> str | None:
        if (endpoint := self._members.endpoint(member)) is None:
            await self._members.refresh()
            endpoint = self._members.endpoint(member)
        if endpoint is None:
            return "no-such-member"
        try:
            await self._links.call(endpoint, request, HOP_DEADLINE_S)
        except KithError:
            await self._members.refresh()  # so that the next packet finds it, if it has moved
            return "next-hop-failed"
        self.forwarded += 1
        return None
