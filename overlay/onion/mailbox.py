"""A pseudonym's way in: an onion that leads here, replaced before it expires or when it stops working.

An onion is given out only after a packet of our own has come through it.
"""

import asyncio
import secrets
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from overlay.errors import Unreachable
from overlay.identity import Identity
from overlay.onion import layers
from overlay.onion.layers import Header, Hop, Packet
from overlay.onion.post import Post, TooFewRelays
from overlay.onion.wire import HEADER_LIFE_S, Onion
from overlay.signed import Signed
from overlay.tasks import happens

PROBE_EVERY_S = 15
PROBE_DEADLINE_S = 2
RENEW_S = HEADER_LIFE_S / 2  # so that an onion which is given out has at least this long to live
BUILD_TRIES = 3
MAX_ROUTES = 8


@dataclass(frozen=True)
class _Route:
    path: list[Hop]
    header: Header
    key: X25519PrivateKey
    onion: Onion
    signed: Signed


class Mailbox:
    def __init__(
        self, post: Post, pseudonym: Callable[[], Identity], on_mail: Callable[[bytes], None]
    ) -> None:
        self._post = post
        self._on_mail = on_mail
        self._routes: list[_Route] = []
        self._current: _Route | None = None
        self._probes: dict[bytes, asyncio.Event] = {}
        self._probed = 0.0
        self._sequence = 0
        self._pseudonym = pseudonym  # asked each time, since its owner may rotate it
        self.problem: str | None = "no onion has been built yet"

    @property
    def onion(self) -> Signed | None:
        current = self._current
        return current.signed if current and current.signed.key == self._pseudonym().key else None

    @property
    def relays(self) -> list[bytes]:
        """Those of the onion, in the order in which mail passes them."""
        return [hop.id for hop in self._current.path[:-1]] if self._current else []

    def doubt(self) -> None:
        """Expected mail did not come, so try the onion at the next look."""
        self._probed = 0.0

    async def look_after(self) -> None:
        current = self._current
        if (
            current
            and self.onion
            and current.onion.expires - time.time() > RENEW_S
            and self._post.are_current(current.path)
        ):
            if time.monotonic() - self._probed < PROBE_EVERY_S:
                return
            if await self._probe(current, trying_another=True) or await self._probe(current):
                return
            self._current = None
        await self.replace()

    async def replace(self) -> None:
        try:
            for _ in range(BUILD_TRIES):
                route = self._build(await self._post.path_to_me())
                if await self._probe(route):
                    self._current, self.problem = route, None
                    return
                self._close(route)
            self.problem = "the relays that were tried lost our packets"
        except TooFewRelays as error:
            self.problem = str(error)
        self._current = None

    def _build(self, path: list[Hop]) -> _Route:
        key, expires = X25519PrivateKey.generate(), int(time.time()) + HEADER_LIFE_S
        header = layers.build(path, expires)
        now_ms = time.time_ns() // 1_000_000
        self._sequence = max(self._sequence + 1, now_ms)  # so that it grows across restarts
        onion = Onion(
            entry=header.entry,
            header=header.data,
            seed=header.seed,
            key=key.public_key().public_bytes_raw(),
            sequence=self._sequence,
            expires=expires,
        )
        route = _Route(path, header, key, onion, onion.signed_by(self._pseudonym()))
        self._routes.append(route)
        self._post.relay.arrivals[header.layers[-1].secret] = partial(self._arrive, route)
        if len(self._routes) > MAX_ROUTES:
            self._close(self._routes[0])
        return route

    def _close(self, route: _Route) -> None:
        self._routes.remove(route)
        del self._post.relay.arrivals[route.header.layers[-1].secret]

    def _arrive(self, route: _Route, packet: Packet) -> None:
        if time.time() > route.onion.expires:
            self._post.relay.dropped["outdated"] += 1
            return
        nonce, payload = layers.rewound(route.header.layers, packet.nonce, packet.payload)
        mail = layers.disclose(route.key, route.header.seed, nonce, payload)
        if mail in self._probes:
            self._probes[mail].set()
        else:
            self._on_mail(mail)

    async def _probe(self, route: _Route, *, trying_another: bool = False) -> bool:
        """Trying another first relay each time finds those that work. If that fails, only it is suspected."""
        token, relays = secrets.token_bytes(32), [hop.id for hop in route.path[:-1]]
        self._probes[token] = arrived = asyncio.Event()
        try:
            with suppress(Unreachable):
                first = await self._post.send(route.onion, token, trying_another=trying_another)
                if await happens(arrived, PROBE_DEADLINE_S):
                    self._post.vouch(first, relays)
                    self._probed = time.monotonic()
                    return True
                self._post.suspect([first.id] if trying_another else {first.id, *relays})
            return False
        finally:
            del self._probes[token]
