"""Calls to other nodes, over kept-alive TLS pinned to their fingerprints.

Requests waiting for one node share an envelope; a lone request waits for nothing. A call ends
by its deadline, with the reply, `Refused` or `Unreachable`.
"""

import asyncio
import math
import os
import secrets
import time
from collections import deque
from dataclasses import dataclass, field
from functools import lru_cache
from hashlib import sha256
from typing import Self, cast

import aiohttp
from aiohttp.http import HttpProcessingError

from overlay import limits
from overlay.contact import Address, Endpoint
from overlay.envelope import LENGTH_BYTES, ROUTE, VERSION, Answer, Envelope, Message, Replies
from overlay.errors import KithError, Malformed, Refused, Unreachable
from overlay.identity import Identity, NodeId
from overlay.messages import Reply, Request
from overlay.signed import Signed
from overlay.tasks import Tasks

_NOT_SENT = (aiohttp.ClientConnectorError, aiohttp.ConnectionTimeoutError, aiohttp.ServerFingerprintMismatch)
_BROKEN = (aiohttp.ClientError, HttpProcessingError, asyncio.IncompleteReadError, OSError, ValueError)
_BRIEFLY = aiohttp.ClientTimeout(sock_connect=limits.CONNECT_DEADLINE_S)
_PATIENTLY = aiohttp.ClientTimeout(sock_connect=limits.LAST_CONNECT_DEADLINE_S)
_BATCH_BYTES = limits.MAX_ENVELOPE_BYTES // 2
_REMEMBERED_NODES = 4096


@dataclass
class _Waiting:
    message: Message
    deadline: float
    answer: asyncio.Future[Answer | KithError]


@dataclass
class _Outbox:
    waiting: deque[_Waiting] = field(default_factory=deque)
    senders: int = 0
    has_first: bool = False  # the one sender that never waits for a batch to fill

    def next_batch(self) -> list[_Waiting]:
        batch: list[_Waiting] = []
        size = 0
        while self.waiting and len(batch) < limits.MAX_BATCH:
            size += len(self.waiting[0].message.body)
            if batch and size > _BATCH_BYTES:
                break
            if not (item := self.waiting.popleft()).answer.done():
                batch.append(item)
        return batch


class Conditions:
    """Of a node's links. These are a sound network's; a testbed overrides them to cut or slow links."""

    def reaches(self, node: NodeId) -> bool:
        return True

    def delay_s(self) -> float:
        return 0.0


SOUND = Conditions()


class Links:
    def __init__(
        self,
        identity: Identity,
        network: bytes,
        conditions: Conditions = SOUND,
        *,
        loopback_only: bool = False,
    ) -> None:
        self._identity = identity
        self._network = network
        self._conditions = conditions
        self._loopback_only = loopback_only
        self._outboxes: dict[Endpoint, _Outbox] = {}
        self._first: dict[bytes, tuple[Address, float]] = {}  # where to try each node, and when it answered
        self._in_flight: set[asyncio.Timeout] = set()
        self._tasks = Tasks()

    async def __aenter__(self) -> Self:
        self._http = self._new_session()
        return self

    async def hang_up(self) -> None:
        """Drop every link. Calls in flight fail, and later ones connect afresh."""
        old, self._http = self._http, self._new_session()
        for call in self._in_flight:  # closing the session alone would not wake them all
            if not call.expired():
                call.reschedule(0)
        await asyncio.sleep(0)
        await old.close()

    def _new_session(self) -> aiohttp.ClientSession:
        return aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(limit=0, keepalive_timeout=limits.IDLE_LINK_S),
            cookie_jar=aiohttp.DummyCookieJar(),
            auto_decompress=False,
            trust_env=False,  # no proxy
            read_bufsize=2**20,
        )

    async def __aexit__(self, *_: object) -> None:
        await self._tasks.__aexit__()
        await self._http.close()

    async def call(
        self, to: Endpoint, request: Request[Reply], deadline_s: float = limits.CALL_DEADLINE_S
    ) -> Reply:
        deadline = asyncio.get_running_loop().time() + deadline_s
        try:
            async with asyncio.timeout_at(deadline):
                return await self._call(to, request, deadline)
        except TimeoutError:
            raise Unreachable(f"{to.addresses[0]} did not answer within {deadline_s:.0f} s") from None
        except Malformed as error:
            raise Unreachable(f"{to.addresses[0]} gave an answer that cannot be read ({error})") from None

    async def _call(self, to: Endpoint, request: Request[Reply], deadline: float) -> Reply:
        self._require_link(to)
        if delay_s := self._conditions.delay_s():
            await asyncio.sleep(delay_s)
        message = Message(kind=request.kind, body=request.pack())
        if request.alone or request.bulk_limit() > limits.SMALL_BULK_BYTES:
            (answer,), bulk = await self._exchange(to, (message,), request.bulk_limit())
        else:
            answer, bulk = await self._queue(to, message, deadline), b""
        self._require_link(to)  # a request that was held open may outlast its link
        if answer.refusal:
            raise answer.refusal.error()
        if issubclass(request.reply, bytes):
            return cast(Reply, bulk or answer.body)
        return cast(Reply, request.reply.unpack(answer.body))

    def _require_link(self, to: Endpoint) -> None:
        if not self._conditions.reaches(to.id):
            raise Unreachable(f"the link to {to.addresses[0]} is cut")

    async def _queue(self, to: Endpoint, message: Message, deadline: float) -> Answer:
        outbox = self._outboxes.setdefault(to, _Outbox())
        if len(outbox.waiting) >= limits.MAX_WAITING:
            raise Refused("rate", f"too many requests are waiting for {to.addresses[0]}", retry_after=1.0)
        item = _Waiting(message, deadline, asyncio.get_running_loop().create_future())
        outbox.waiting.append(item)
        if not outbox.has_first or outbox.senders < limits.ENVELOPES_IN_FLIGHT:
            self._tasks.start(self._drain(to, outbox, is_first=not outbox.has_first))
            outbox.senders, outbox.has_first = outbox.senders + 1, True
        answer = await item.answer
        if isinstance(answer, KithError):
            raise answer
        return answer

    async def _drain(self, to: Endpoint, outbox: _Outbox, is_first: bool) -> None:
        try:
            while outbox.waiting:
                if not is_first and len(outbox.waiting) < limits.MAX_BATCH:
                    await asyncio.sleep(limits.GATHER_S)
                if not (batch := outbox.next_batch()):
                    return
                results: list[Answer | KithError]
                try:
                    async with asyncio.timeout_at(max(item.deadline for item in batch)):
                        results = [*(await self._exchange(to, tuple(item.message for item in batch)))[0]]
                except TimeoutError:
                    continue  # each caller's own deadline has passed, and tells it so
                except KithError as error:
                    results = [error] * len(batch)
                for item, result in zip(batch, results, strict=True):
                    if not item.answer.done():
                        item.answer.set_result(result)
        finally:
            outbox.senders -= 1
            outbox.has_first &= not is_first
            if not outbox.senders:
                del self._outboxes[to]

    async def _exchange(
        self, to: Endpoint, messages: tuple[Message, ...], bulk_limit: int = 0
    ) -> tuple[tuple[Answer, ...], bytes]:
        envelope = Envelope(
            version=VERSION,
            network=self._network,
            recipient=to.id,
            time_ms=int(time.time() * 1000),
            nonce=secrets.token_bytes(16),
            messages=messages,
        )
        sent = envelope.signed_by(self._identity).pack()
        if len(sent) > limits.MAX_ENVELOPE_BYTES:
            raise Refused("oversized", f"an envelope holds at most {limits.MAX_ENVELOPE_BYTES} bytes")
        head, bulk = await self._post(to, sent, bulk_limit)
        signed = Signed.unpack(head)
        replies = signed.open(Replies)
        if signed.signer != to.id or replies.request != sha256(sent).digest():
            raise Malformed("it is not the reply to our request")
        if replies.refusal:
            raise replies.refusal.error()
        if len(replies.answers) != len(messages):
            raise Malformed("it does not answer every request")
        return replies.answers, bulk

    async def _post(self, to: Endpoint, data: bytes, bulk_limit: int) -> tuple[bytes, bytes]:
        """Try each address until one connects, starting with the one that answered last."""
        cause = f"{to.addresses[0]} is off loopback, and this node listens on loopback only"
        first, _ = self._first.get(to.id, (None, 0))
        start = to.addresses.index(first) if first in to.addresses else 0
        addresses = to.addresses[start:] + to.addresses[:start]
        for place, address in enumerate(addresses):
            if address.is_wildcard or (self._loopback_only and not address.is_loopback):
                continue
            url, pin = f"https://{address}{ROUTE}", _pin(to.fingerprint)
            wait = _PATIENTLY if place == len(addresses) - 1 else _BRIEFLY
            self._in_flight.add(call := asyncio.timeout(None))
            try:
                async with (
                    call,
                    self._http.post(url, data=data, ssl=pin, timeout=wait, allow_redirects=False) as response,
                ):
                    self._start_at(to, address, time.monotonic())
                    return await _read(response, bulk_limit)
            except asyncio.CancelledError:  # a short deadline would never get past a silent address
                if time.monotonic() - self._first.get(to.id, (None, -math.inf))[1] > limits.CALL_DEADLINE_S:
                    self._start_at(to, addresses[(place + 1) % len(addresses)], -math.inf)
                raise
            except _NOT_SENT as error:
                cause = f"cannot connect to {address} ({_describe(error)})"
            except _BROKEN as error:
                raise Unreachable(f"the link to {address} broke ({_describe(error)})") from None
            finally:
                self._in_flight.remove(call)
        raise Unreachable(cause)

    def _start_at(self, to: Endpoint, address: Address, answered: float) -> None:
        if len(self._first) > _REMEMBERED_NODES:
            self._first.clear()
        self._first[to.id] = address, answered


async def _read(response: aiohttp.ClientResponse, bulk_limit: int) -> tuple[bytes, bytes]:
    length = int.from_bytes(await response.content.readexactly(LENGTH_BYTES), "big")
    bulk_length = (response.content_length or 0) - LENGTH_BYTES - length
    if length > limits.MAX_REPLY_BYTES or not 0 <= bulk_length <= bulk_limit:
        raise Malformed("it has the wrong length")
    return await response.content.readexactly(length), await response.content.readexactly(bulk_length)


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
