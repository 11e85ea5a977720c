"""The peer port: one route, which takes envelopes.

Checks run cheapest first, and nothing is remembered of, or charged to, a sender before its
signature holds. Whatever arrives, the response is a signed reply.
"""

import asyncio
import socket
import ssl
import time
from collections import Counter
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing, suppress
from hashlib import sha256
from typing import Any

from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler

from overlay import limits
from overlay.connections import Connections
from overlay.envelope import LENGTH_BYTES, ROUTE, Answer, Envelope, Message, Refusal, ReplayGuard, Replies
from overlay.errors import KithError, Refused
from overlay.identity import Identity, NodeId
from overlay.links import SOUND, Conditions
from overlay.messages import KINDS
from overlay.rates import RateLimit
from overlay.router import Router, refusal_for
from overlay.signed import Signed
from overlay.tasks import Tasks, cancel, every

SWEEP_S = 2
SHUTDOWN_S = 0.5  # aiohttp spends this twice
_STATUS = {"forged": 401, "oversized": 413, "rate": 429}


class Server:
    def __init__(
        self, identity: Identity, network: bytes, router: Router, conditions: Conditions = SOUND
    ) -> None:
        self._identity = identity
        self._network = network
        self._router = router
        self._conditions = conditions
        self._connections = Connections()
        self._replays = ReplayGuard()
        self._member_rate = RateLimit(limits.MEMBER_MESSAGES_PER_S)
        self._stranger_rate = RateLimit(limits.STRANGER_ENVELOPES_PER_S)
        self._in_progress: Counter[NodeId] = Counter()

    @asynccontextmanager
    async def listening(self, sock: socket.socket, tls: ssl.SSLContext) -> AsyncIterator[None]:
        app = web.Application()
        app.router.add_post(ROUTE, self._respond)
        async with serving(app, sock, tls) as server, Tasks() as tasks:

            async def sweep() -> None:
                self._connections.sweep(server.connections)

            tasks.start(every(SWEEP_S, sweep))
            yield

    async def _respond(self, http: web.Request) -> web.StreamResponse:
        digest, bulk, status = bytes(32), b"", 200
        try:
            data = await _read(http)
            digest = sha256(data).digest()
            sender, messages = self._open(data, http.remote)
            if self._router.gate.knows(sender):
                self._connections.used_by(http.protocol, sender)
            if not self._conditions.reaches(sender):
                return web.Response(status=503)
            answers, bulk = await self._answer(sender, messages)
            replies = Replies(request=digest, answers=answers)
        except KithError as error:
            refusal = Refusal.of(refusal_for(error))
            replies, status = Replies(request=digest, refusal=refusal), _STATUS.get(refusal.reason, 400)
        signed = replies.signed_by(self._identity).pack()
        head = len(signed).to_bytes(LENGTH_BYTES, "big") + signed
        if not bulk:
            return web.Response(body=head, status=status)
        response = web.StreamResponse()
        response.content_length = len(head) + len(bulk)
        with suppress(ConnectionError):
            await response.prepare(http)
            await response.write(head)
            await response.write(bulk)
        return response

    def _open(self, data: bytes, remote: str | None) -> tuple[NodeId, tuple[Message, ...]]:
        signed = Signed.unpack(data)
        sender = signed.signer
        if not self._router.gate.knows(sender):
            self._stranger_rate.spend(remote, time.monotonic())
        envelope = signed.peek(Envelope)
        envelope.check(self._network, self._identity.id, time.time())
        signed.check(Envelope)
        self._member_rate.spend(sender, time.monotonic(), len(envelope.messages))
        self._replays.admit(sender, envelope, time.monotonic())
        return sender, envelope.messages

    async def _answer(
        self, sender: NodeId, messages: tuple[Message, ...]
    ) -> tuple[tuple[Answer, ...], bytes]:
        if len(messages) > 1 and any(KINDS[each.kind].alone for each in messages if each.kind in KINDS):
            raise Refused("malformed", "this kind of request must have an envelope to itself")
        if self._in_progress[sender] + len(messages) > limits.MAX_REQUESTS_IN_PROGRESS:
            raise Refused("rate", "too many requests at once", retry_after=0.5)
        self._in_progress[sender] += len(messages)
        try:
            if len(messages) == 1:
                answer, bulk = await self._answer_one(sender, messages[0])
                if len(bulk) > limits.SMALL_BULK_BYTES:
                    return (answer,), bulk
                return (_inline(bulk) if bulk else answer,), b""
            answered = await asyncio.gather(*(self._answer_one(sender, each) for each in messages))
            return tuple(_inline(bulk) if bulk else answer for answer, bulk in answered), b""
        finally:
            self._in_progress[sender] -= len(messages)
            if not self._in_progress[sender]:
                del self._in_progress[sender]

    async def _answer_one(self, sender: NodeId, message: Message) -> tuple[Answer, bytes]:
        try:
            reply = await self._router.receive(sender, message)
        except Refused as refused:
            return Answer(refusal=Refusal.of(refused)), b""
        return (Answer(), reply) if isinstance(reply, bytes) else (Answer(body=reply.pack()), b"")


def _inline(bulk: bytes) -> Answer:
    if len(bulk) > limits.SMALL_BULK_BYTES:
        return Answer(
            refusal=Refusal(reason="oversized", detail="so large an answer needs an envelope to itself")
        )
    return Answer(body=bulk)


async def _read(http: web.Request) -> bytes:
    if http.content_length is None:
        raise Refused("malformed", "an envelope must state its length")
    if http.content_length > limits.MAX_ENVELOPE_BYTES:
        raise Refused("oversized", f"an envelope holds at most {limits.MAX_ENVELOPE_BYTES} bytes")
    try:
        async with asyncio.timeout(limits.BODY_DEADLINE_S):
            return await http.content.readexactly(http.content_length)
    except (OSError, asyncio.IncompleteReadError, HttpProcessingError, web.RequestPayloadError):
        raise Refused("malformed", "the envelope did not arrive whole and in time") from None


@asynccontextmanager
async def serving(
    app: web.Application, sock: socket.socket, tls: ssl.SSLContext | None = None
) -> AsyncIterator[web.Server]:
    """No request outlives the block. aiohttp alone loses sight of one whose caller has hung up."""
    requests: set[asyncio.Task[Any]] = set()

    @web.middleware
    async def own(request: web.Request, handler: Handler) -> web.StreamResponse:
        task = asyncio.current_task()
        assert task
        requests.add(task)
        try:
            return await handler(request)
        finally:
            requests.remove(task)

    app.middlewares.insert(0, own)
    runner = web.AppRunner(
        app,
        access_log=None,
        auto_decompress=False,
        keepalive_timeout=limits.IDLE_LINK_S + 15,
        shutdown_timeout=SHUTDOWN_S,
    )
    await runner.setup()
    try:
        assert runner.server
        handshake_s = limits.STRANGER_LINK_S if tls else None
        listening = await asyncio.get_running_loop().create_server(
            runner.server,
            sock=sock,
            ssl=tls,
            ssl_handshake_timeout=handshake_s,
            backlog=limits.MAX_STRANGER_LINKS,
        )
        with closing(listening):
            yield runner.server
    finally:
        await runner.cleanup()
        await cancel(*requests)
