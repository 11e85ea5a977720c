"""Connecting to other nodes, over TLS pinned to their fingerprints, at whichever address answers."""

import asyncio
import math
import os
import time
from collections.abc import Awaitable, Callable
from functools import lru_cache
from typing import TypeVar

import aiohttp
from aiohttp.http_exceptions import HttpProcessingError
from yarl import URL

from overlay import limits, posting
from overlay.contact import Address, Endpoint
from overlay.envelope import ROUTE
from overlay.errors import Unreachable
from overlay.frames import HEAD_BYTES

T = TypeVar("T")

_NOT_SENT = (aiohttp.ClientConnectorError, aiohttp.ConnectionTimeoutError, aiohttp.ServerFingerprintMismatch)
BROKEN = (aiohttp.ClientError, HttpProcessingError, asyncio.IncompleteReadError, OSError, ValueError)
_REMEMBERED_NODES = 4096


class Dialler:
    def __init__(self, loopback_only: bool) -> None:
        self._loopback_only = loopback_only
        self._first: dict[bytes, tuple[Address, float]] = {}  # where to try each node, and when it answered
        self._in_flight: set[asyncio.Timeout] = set()
        self._new_sessions()

    def _new_sessions(self) -> None:
        """The last address gets longer to connect, since there is no other to leave time for."""
        connector = aiohttp.TCPConnector(limit=0, keepalive_timeout=limits.IDLE_LINK_S)
        self._brief = _session(connector, limits.CONNECT_DEADLINE_S, owner=False)
        self._patient = _session(connector, limits.LAST_CONNECT_DEADLINE_S, owner=True)

    async def hang_up(self) -> None:
        """Calls in flight fail, and later ones connect afresh."""
        old = self._brief, self._patient
        self._new_sessions()
        for call in self._in_flight:  # closing the session alone would not wake them all
            if not call.expired():
                call.reschedule(0)
        await asyncio.sleep(0)
        for session in old:
            await session.close()

    async def close(self) -> None:
        await self._brief.close()
        await self._patient.close()

    async def post(self, to: Endpoint, data: bytes, bulk_limit: int) -> tuple[bytes, bytes]:
        """The signed reply, and the bulk bytes after it."""

        async def post(http: aiohttp.ClientSession, address: Address) -> tuple[bytes, bytes]:
            url, loop = URL(f"https://{address}{ROUTE}"), asyncio.get_running_loop()
            request = aiohttp.ClientRequest("POST", url, ssl=_pin(to.fingerprint), loop=loop)
            assert http.connector
            try:
                connection = await http.connector.connect(request, [], http.timeout)
            except TimeoutError:
                raise aiohttp.ConnectionTimeoutError from None
            reply = await posting.post(connection, address, data, bulk_limit)
            self._start_at(to, address, time.monotonic())
            return reply

        return await self._at_any_address(to, post)

    async def upgrade(self, to: Endpoint) -> tuple[aiohttp.ClientWebSocketResponse, Address] | None:
        """None from a node that takes only POST."""

        async def upgrade(
            http: aiohttp.ClientSession, address: Address
        ) -> tuple[aiohttp.ClientWebSocketResponse, Address] | None:
            try:
                socket = await http.ws_connect(
                    f"https://{address}{ROUTE}",
                    ssl=_pin(to.fingerprint),
                    heartbeat=limits.PING_S,
                    autoping=False,  # so that pongs are seen; the called end sends no pings
                    max_msg_size=limits.MAX_REPLY_BYTES + HEAD_BYTES + 1,
                )
            except aiohttp.WSServerHandshakeError:
                socket = None
            self._start_at(to, address, time.monotonic())
            return None if socket is None else (socket, address)

        return await self._at_any_address(to, upgrade)

    async def _at_any_address(
        self, to: Endpoint, attempt: Callable[[aiohttp.ClientSession, Address], Awaitable[T]]
    ) -> T:
        """Try each until one connects, starting with the one that answered last."""
        cause = f"{to.addresses[0]} is off loopback, and this node listens on loopback only"
        first, _ = self._first.get(to.id, (None, 0))
        start = to.addresses.index(first) if first in to.addresses else 0
        addresses = to.addresses[start:] + to.addresses[:start]
        for place, address in enumerate(addresses):
            if address.is_wildcard or (self._loopback_only and not address.is_loopback):
                continue
            self._in_flight.add(call := asyncio.timeout(None))
            try:
                async with call:
                    return await attempt(
                        self._patient if place == len(addresses) - 1 else self._brief, address
                    )
            except asyncio.CancelledError:  # a short deadline would never get past a silent address
                if time.monotonic() - self._first.get(to.id, (None, -math.inf))[1] > limits.CALL_DEADLINE_S:
                    self._start_at(to, addresses[(place + 1) % len(addresses)], -math.inf)
                raise
            except _NOT_SENT as error:
                cause = f"cannot connect to {address} ({_describe(error)})"
            except BROKEN as error:
                raise Unreachable(f"the link to {address} broke ({_describe(error)})") from None
            finally:
                self._in_flight.remove(call)
        raise Unreachable(cause)

    def _start_at(self, to: Endpoint, address: Address, answered: float) -> None:
        if len(self._first) > _REMEMBERED_NODES:
            self._first.clear()
        self._first[to.id] = address, answered


def _session(connector: aiohttp.TCPConnector, connect_s: float, owner: bool) -> aiohttp.ClientSession:
    return aiohttp.ClientSession(
        connector=connector,
        connector_owner=owner,
        timeout=aiohttp.ClientTimeout(sock_connect=connect_s),
        cookie_jar=aiohttp.DummyCookieJar(),
        auto_decompress=False,
        trust_env=False,  # no proxy
        middlewares=(_no_redirects,),
    )


async def _no_redirects(
    request: aiohttp.ClientRequest, send: aiohttp.ClientHandlerType
) -> aiohttp.ClientResponse:
    """`ws_connect` would follow one, to any host that a member likes."""
    response = await send(request)
    if 300 <= response.status < 400:
        response.close()
        raise aiohttp.ClientError("a redirect")
    return response


@lru_cache(maxsize=_REMEMBERED_NODES)
def _pin(fingerprint: bytes) -> aiohttp.Fingerprint:
    """aiohttp reuses a connection only when given the very same object."""
    return aiohttp.Fingerprint(fingerprint)


def _describe(error: Exception) -> str:
    if isinstance(error, aiohttp.ServerFingerprintMismatch):
        return "another node answers there"
    if isinstance(error, TimeoutError):
        return "timed out"
    if isinstance(error, (aiohttp.ClientSSLError, aiohttp.ClientConnectorDNSError)):
        return error.os_error.strerror or type(error).__name__
    if isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno).lower()
    return "it hung up"
