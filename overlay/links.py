"""Calls to other nodes: as frames on a link that stays open, or by POST if they are large or it takes none.

Requests waiting for one node share an envelope; a lone request waits for nothing. A call ends
by its deadline, with the reply, `Refused` or `Unreachable`.
"""

import asyncio
import secrets
import time
from collections import deque
from dataclasses import dataclass, field
from hashlib import sha256
from typing import Self, cast

from overlay import limits
from overlay.contact import Endpoint
from overlay.dialler import Dialler
from overlay.envelope import VERSION, Answer, Envelope, Message, Replies
from overlay.errors import KithError, Malformed, Refused, Unreachable
from overlay.frames import Kind, pack_unsigned
from overlay.identity import Identity, NodeId
from overlay.messages import Done, Reply, Request
from overlay.open_links import OpenLinks
from overlay.signed import Signed
from overlay.tasks import Tasks, every

_BATCH_BYTES = limits.MAX_ENVELOPE_BYTES // 2
SWEEP_S = 2
_DONE = Done()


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
        self._tasks = Tasks()

    async def __aenter__(self) -> Self:
        self._dialler = Dialler(self._loopback_only)
        self._open = OpenLinks(self._identity, self._network, self._dialler, self._tasks)
        self._tasks.start(every(SWEEP_S, self._open.sweep))
        return self

    async def hang_up(self) -> None:
        """Drop every link. Calls in flight fail, and later ones connect afresh."""
        await self._open.hang_up()
        await self._dialler.hang_up()

    async def __aexit__(self, *_: object) -> None:
        await self._tasks.__aexit__()
        await self._dialler.close()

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
        body, bulk = request.pack(), b""
        if request.unsigned and (link := await self._open.to(to)):
            if request.one_way:
                await link.send(Kind.NOTE, pack_unsigned(request.kind, body))
                return cast(Reply, _DONE)
            answer = Answer.unpack(await link.exchange(Kind.QUESTION, pack_unsigned(request.kind, body)))
        elif request.alone or request.bulk_limit() > limits.SMALL_BULK_BYTES:
            message = Message(kind=request.kind, body=body)
            (answer,), bulk = await self._exchange(to, (message,), request.bulk_limit())
        else:
            answer = await self._queue(to, Message(kind=request.kind, body=body), deadline)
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
        if (outbox := self._outboxes.get(to)) is None:
            return await self._send_first(to, message)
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

    async def _send_first(self, to: Endpoint, message: Message) -> Answer:
        """Nothing is on its way there, so it needs no queue. What comes meanwhile is sent after it."""
        outbox = self._outboxes[to] = _Outbox(senders=1, has_first=True)
        try:
            return (await self._exchange(to, (message,)))[0][0]
        finally:
            if outbox.waiting:
                self._tasks.start(self._drain(to, outbox, is_first=True))
            else:
                self._sender_ended(to, outbox, is_first=True)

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
            self._sender_ended(to, outbox, is_first)

    def _sender_ended(self, to: Endpoint, outbox: _Outbox, is_first: bool) -> None:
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
        is_small = len(sent) <= limits.MAX_FRAME_BYTES and bulk_limit <= limits.SMALL_BULK_BYTES
        if is_small and (link := await self._open.to(to)):
            head, bulk = await link.exchange(Kind.ENVELOPE, sent), b""
        else:  # on a connection of its own, so that nothing waits behind it
            head, bulk = await self._dialler.post(to, sent, bulk_limit)
        signed = Signed.unpack(head)
        replies = signed.open(Replies)
        if signed.signer != to.id or replies.request != sha256(sent).digest():
            raise Malformed("it is not the reply to our request")
        if replies.refusal:
            raise replies.refusal.error()
        if len(replies.answers) != len(messages):
            raise Malformed("it does not answer every request")
        return replies.answers, bulk
