"""Sending through onions.

Mail always leaves through a relay of the sender's own choice, or the builder of an onion could name
itself as the entry and see who writes. With too few relays nothing is sent at all.
"""

import secrets
import time
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from random import SystemRandom

from overlay.errors import KithError, Malformed, Refused, Unreachable
from overlay.identity import NodeId
from overlay.limits import MAX_SKEW_S
from overlay.links import Links
from overlay.onion import layers
from overlay.onion.layers import Header, Hop, Packet
from overlay.onion.relay import HOP_DEADLINE_S, Members, Relay
from overlay.onion.wire import HEADER_LIFE_S, NONCE_BYTES, ConfirmKey, Onion, Pass
from overlay.tasks import Listeners, together

MAX_TRIES = 12  # members asked, in search of relays for one path
MAX_PREFIXES = 256
MAX_PROVEN = 3

_chance = SystemRandom()


class TooFewRelays(Unreachable):
    pass


@dataclass
class Post:
    relay: Relay
    _links: Links
    _members: Members
    _relays: int

    def __post_init__(self) -> None:
        self._confirmed: dict[NodeId, bytes] = {}
        self._unwilling: dict[NodeId, bytes] = {}  # under this key; a restart may change its mind
        self._strikes: Counter[NodeId] = Counter()
        self._proven: list[Hop] = []
        self._prefixes: dict[tuple[Hop, bytes], Header] = {}
        self.on_send = Listeners[bytes, NodeId, Packet]()  # mail, and how it left; only a testbed listens

    async def path_to_me(self) -> list[Hop]:
        return [
            *await self._choose(self._relays),
            Hop(self.relay.me, self.relay.key.public_key().public_bytes_raw()),
        ]

    async def send(self, onion: Onion, mail: bytes, *, trying_another: bool = False) -> Hop:
        """Returns the relay that it left through. Nothing says whether it arrives."""
        if onion.expires < time.time() - MAX_SKEW_S:
            self.relay.dropped["outdated"] += 1
            raise Unreachable("that onion has expired")
        nonce, payload = layers.enclose(onion.key, onion.seed, mail)
        for _ in range(MAX_PROVEN + 2):
            relays = [hop for hop in self._proven if hop.id != onion.entry and self._is_current(hop)]
            if trying_another or not relays:
                relays = await self._choose(1, {onion.entry})
            hop = _chance.choice(relays)
            header = self._prefix(hop, onion)
            packet = Packet(header.data, *layers.rewound(header.layers, nonce, payload))
            with suppress(Unreachable, Refused):
                await self._hand_over(header, packet.nonce, packet.payload)
                self.on_send.tell(mail, hop.id, packet)
                return hop
        raise Unreachable("no relay takes our packets")

    def _prefix(self, hop: Hop, onion: Onion) -> Header:
        """Reused as the onion is, or its first relay could tell itself from the others."""
        if (hop, onion.header) not in self._prefixes:
            if len(self._prefixes) >= MAX_PREFIXES:
                del self._prefixes[next(iter(self._prefixes))]
            theirs = Header(onion.entry, onion.header, onion.seed, ())
            expires = min(onion.expires, int(time.time()) + HEADER_LIFE_S + MAX_SKEW_S)
            self._prefixes[hop, onion.header] = layers.prefixed(hop, theirs, expires)
        return self._prefixes[hop, onion.header]

    async def send_to_members(self, mails: list[bytes]) -> int:
        """Each to another member, chosen by chance, who cannot tell who sent it. Returns how many left."""
        sent = 0
        for member, mail in zip(self._others(), mails, strict=False):
            with suppress(Malformed, Unreachable, Refused):
                if contact := self._members.contact(member):
                    path = [*await self._choose(self._relays, {member}), Hop(member, contact.exchange_key)]
                    header = layers.build(path, int(time.time()) + HEADER_LIFE_S)
                    await self._hand_over(
                        header, *layers.rewound(header.layers, *layers.enclose(path[-1].key, b"", mail))
                    )
                    sent += 1
        return sent

    async def _hand_over(self, header: Header, nonce: bytes, payload: bytes) -> None:
        try:
            if (endpoint := self._members.endpoint(header.entry)) is None:
                raise Unreachable("that relay has left")
            await self._links.call(endpoint, Pass(packet=header.data + nonce + payload), HOP_DEADLINE_S)
        except Unreachable:
            self.suspect([header.entry])
            raise

    def vouch(self, first: Hop, others: Collection[NodeId]) -> None:
        """A packet of ours has come through these."""
        for member in (first.id, *others):
            del self._strikes[member]
        self._proven = [first, *(hop for hop in self._proven if hop.id != first.id)][:MAX_PROVEN]

    def suspect(self, members: Collection[NodeId]) -> None:
        """A packet was lost at one of these. They are tried last, and their keys confirmed again."""
        self._strikes.update(members)
        self._proven = [hop for hop in self._proven if hop.id not in members]
        for member in members:
            self._confirmed.pop(member, None)

    def _is_current(self, hop: Hop) -> bool:
        contact = self._members.contact(hop.id)
        return contact is not None and contact.exchange_key == hop.key

    def are_current(self, hops: Collection[Hop]) -> bool:
        return all(hop.id == self.relay.me or self._is_current(hop) for hop in hops)

    def _others(self) -> list[NodeId]:
        others = [member for member in self._members.reachable() if member != self.relay.me]
        return _chance.sample(others, len(others))

    async def _choose(self, count: int, besides: Collection[NodeId] = ()) -> list[Hop]:
        candidates = islice(self._candidates(besides), count + MAX_TRIES)
        hops: list[Hop] = []
        while asked := list(islice(candidates, count - len(hops))):
            await together(self._confirm(hop) for hop in asked if not self._is_confirmed(hop))
            hops += filter(self._is_confirmed, asked)
        if len(hops) == count:
            return hops
        raise TooFewRelays(f"an onion takes {count} other members who relay, and {len(hops)} can be found")

    def _candidates(self, besides: Collection[NodeId]) -> Iterator[Hop]:
        for member in sorted(self._others(), key=self._strikes.__getitem__):
            contact = self._members.contact(member)
            if contact and member not in besides and self._unwilling.get(member) != contact.exchange_key:
                yield Hop(member, contact.exchange_key)

    def _is_confirmed(self, hop: Hop) -> bool:
        return self._confirmed.get(hop.id) == hop.key

    async def _confirm(self, hop: Hop) -> None:
        if endpoint := self._members.endpoint(hop.id):
            nonce = secrets.token_bytes(NONCE_BYTES)
            try:
                request = ConfirmKey(sealed=layers.seal(hop.key, "onion-confirm", nonce, self.relay.me))
                if (await self._links.call(endpoint, request, HOP_DEADLINE_S)).nonce == nonce:
                    self._confirmed[hop.id] = hop.key
            except KithError as error:
                self._strikes[hop.id] += 1
                if isinstance(error, Refused) and error.reason == "no-relay":
                    self._unwilling[hop.id] = hop.key
