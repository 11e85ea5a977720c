"""The peer port: one route, which takes envelopes by POST, or as frames on a link that stays open.

Checks run cheapest first, and nothing is remembered of, or charged to, a sender before its
signature holds. Whatever arrives, the response is a signed reply.
"""

import asyncio
import socket
import ssl
import time
from collections import Counter
from collections.abc import AsyncIterator
from contextlib import ExitStack, asynccontextmanager, closing
from functools import partial
from hashlib import sha256
from typing import Any, NamedTuple, cast

from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler

from overlay import limits
from overlay.bulk_replies import BulkReplies
from overlay.codec import Model
from overlay.connections import Connections
from overlay.envelope import LENGTH_BYTES, ROUTE, Answer, Envelope, Message, Refusal, ReplayGuard, Replies
from overlay.errors import KithError, Refused
from overlay.frames import unpack_unsigned
from overlay.identity import Identity, NodeId
from overlay.links import SOUND, Conditions
from overlay.messages import KINDS
from overlay.rates import RateLimit
from overlay.router import Router, refusal_for
from overlay.served_link import Send, ServedLink
from overlay.signed import Signed
from overlay.tasks import Tasks, cancel, every, overlapping

SWEEP_S = 2
SHUTDOWN_S = 0.5  # aiohttp spends this twice
_STATUS = {"forged": 401, "oversized": 413, "rate": 429}


class _Reply(NamedTuple):
    signed: bytes
    bulk: bytes = b""
    status: int = 200


class Server:
    def __init__(
        self, identity: Identity, network: bytes, router: Router, conditions: Conditions = SOUND
    ) -> None:
        self._identity = identity
        self._network = network
        self._router = router
        self._conditions = conditions
        self._connections = Connections()
        self._open_links: set[ServedLink] = set()
        self._bulk_replies = BulkReplies()
        self._replays = ReplayGuard()
        self._member_rate = RateLimit(limits.MEMBER_MESSAGES_PER_S)
        self._stranger_rate = RateLimit(limits.STRANGER_ENVELOPES_PER_S)
        self._in_progress: Counter[NodeId] = Counter()

    @asynccontextmanager
    async def listening(self, sock: socket.socket, tls: ssl.SSLContext) -> AsyncIterator[None]:
        app = web.Application()
        app.router.add_post(ROUTE, self._respond)
        app.router.add_get(ROUTE, self._stay_open, allow_head=False)
        app.on_shutdown.append(self._end_open_links)
        async with serving(app, sock, tls) as server, Tasks() as tasks:

            async def sweep() -> None:
                self._connections.sweep(server.connections)
                for link in self._open_links:
                    link.end_if_overdue()

            tasks.start(every(SWEEP_S, sweep))
            yield

    async def _stay_open(self, http: web.Request) -> web.StreamResponse:
        async def answer(data: bytes, send: Send) -> None:
            with ExitStack() as in_progress:  # until it is sent, so that a slow reader holds no more
                reply = await self._reply(http, data, in_progress, takes_bulk=False)
                await send(reply.signed if reply else b"")

        link = ServedLink(
            http, self._network, self._identity.id, answer, partial(self._answer_unsigned, http)
        )
        self._open_links.add(link)
        try:
            return await link.serve()
        finally:
            self._open_links.remove(link)

    async def _end_open_links(self, app: web.Application) -> None:
        for link in self._open_links:
            link.end()

    async def _answer_unsigned(self, http: web.Request, sender: NodeId, data: bytes) -> Answer | None:
        """None if a testbed has cut the link, and for a note that was taken."""
        kind, body = unpack_unsigned(data)
        try:
            if self._router.gate.knows(sender):
                self._connections.used_by(http.protocol, sender)
            else:
                self._stranger_rate.spend(http.remote, time.monotonic())
            self._member_rate.spend(sender, time.monotonic())
            if not self._conditions.reaches(sender):
                return None
            if kind not in KINDS or not KINDS[kind].unsigned:
                raise Refused(
                    "unknown-kind", "this node takes that kind only in a signed envelope, if at all"
                )
            reply = await self._router.receive(sender, kind, body)
        except Refused as refused:
            return Answer(refusal=Refusal.of(refused))
        return None if KINDS[kind].one_way else Answer(body=cast(Model, reply).pack())

    async def _reply(
        self, http: web.Request, data: bytes, in_progress: ExitStack, takes_bulk: bool
    ) -> _Reply | None:
        """None if a testbed has cut the link."""
        digest = sha256(data).digest()
        try:
            sender, messages = self._open(data, http.remote)
            if self._router.gate.knows(sender):
                self._connections.used_by(http.protocol, sender)
            if not self._conditions.reaches(sender):
                return None
            self._begin(sender, len(messages))
            in_progress.callback(self._end, sender, len(messages))
            answers, bulk = await self._answer(sender, messages, takes_bulk)
        except KithError as error:
            return self._refusal(digest, error)
        return _Reply(Replies(request=digest, answers=answers).signed_by(self._identity).pack(), bulk)

    def _refusal(self, digest: bytes, error: KithError) -> _Reply:
        refusal = Refusal.of(refusal_for(error))
        signed = Replies(request=digest, refusal=refusal).signed_by(self._identity).pack()
        return _Reply(signed, status=_STATUS.get(refusal.reason, 400))

    async def _respond(self, http: web.Request) -> web.StreamResponse:
        try:
            data = await _read(http)
        except KithError as error:
            reply: _Reply | None = self._refusal(bytes(32), error)
        else:
            with ExitStack() as in_progress:
                reply = await self._reply(http, data, in_progress, takes_bulk=True)
        if reply is None:
            return web.Response(status=503)
        signed, bulk, status = reply
        head = len(signed).to_bytes(LENGTH_BYTES, "big") + signed
        if not bulk:
            return web.Response(body=head, status=status)
        return await self._bulk_replies.send(http, self._connections.member(http.protocol), head, bulk)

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

    def _begin(self, sender: NodeId, count: int) -> None:
        if self._in_progress[sender] + count > limits.MAX_REQUESTS_IN_PROGRESS:
            raise Refused("rate", "too many requests at once", retry_after=0.5)
        self._in_progress[sender] += count

    def _end(self, sender: NodeId, count: int) -> None:
        self._in_progress[sender] -= count
        if not self._in_progress[sender]:
            del self._in_progress[sender]

    async def _answer(
        self, sender: NodeId, messages: tuple[Message, ...], takes_bulk: bool
    ) -> tuple[tuple[Answer, ...], bytes]:
        if len(messages) == 1:
            answer, bulk = await self._answer_one(sender, messages[0])
            if takes_bulk and len(bulk) > limits.SMALL_BULK_BYTES:
                return (answer,), bulk
            return (_inline(bulk) if bulk else answer,), b""
        if any(KINDS[each.kind].alone for each in messages if each.kind in KINDS):
            raise Refused("malformed", "this kind of request must have an envelope to itself")
        answered = await overlapping(partial(self._answer_one, sender), messages)
        return tuple(_inline(bulk) if bulk else answer for answer, bulk in answered), b""

    async def _answer_one(self, sender: NodeId, message: Message) -> tuple[Answer, bytes]:
        try:
            reply = await self._router.receive(sender, message.kind, message.body)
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
        keepalive_timeout=limits.SERVED_IDLE_S,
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
