"""What crosses a link: a signed batch of requests, and a signed reply bound to it.

An envelope is good for one recipient, in one network, once, for a few minutes.
"""

import heapq
from dataclasses import dataclass, field
from typing import Annotated, Self

from pydantic import Field

from overlay.codec import Count, Digest, Model, Nonce, Word
from overlay.errors import Refused
from overlay.identity import NodeId
from overlay.limits import (
    MAX_BATCH,
    MAX_ENVELOPE_BYTES,
    MAX_REPLY_BYTES,
    MAX_SKEW_S,
    REPLAY_MEMORY_S,
    REPLAY_WINDOW,
)
from overlay.signed import Record

VERSION = 1
ROUTE = "/kith"
LENGTH_BYTES = 4  # a response opens with the length of its signed reply; bulk bytes follow that
MAX_DETAIL_CHARS = 500


class Message(Model):
    kind: Word
    body: bytes


class Envelope(Record, purpose="envelope", max_bytes=MAX_ENVELOPE_BYTES):
    version: Count
    network: Digest
    recipient: NodeId
    time_ms: Count
    nonce: Nonce
    messages: Annotated[tuple[Message, ...], Field(min_length=1, max_length=MAX_BATCH)]

    def check(self, network: bytes, recipient: NodeId, now: float) -> None:
        if self.version != VERSION:
            raise Refused("version", f"this node speaks version {VERSION}; upgrade the older of the two")
        if self.network != network:
            raise Refused("misaddressed", "this node belongs to another network")
        if self.recipient != recipient:
            raise Refused("misaddressed", "this envelope is meant for another node")
        skew = self.time_ms / 1000 - now
        if abs(skew) > MAX_SKEW_S:
            side = "ahead of" if skew > 0 else "behind"
            raise Refused(
                "stale",
                f"clock skew: the sender's clock is {abs(skew) / 60:.0f} minutes {side} the receiver's; "
                "set the time on both machines",
            )


class Refusal(Model):
    reason: Word
    detail: Annotated[str, Field(max_length=MAX_DETAIL_CHARS)]
    retry_after: Annotated[float, Field(ge=0, le=86_400)] | None = None

    @classmethod
    def of(cls, error: Refused) -> Self:
        return cls(reason=error.reason, detail=str(error)[:MAX_DETAIL_CHARS], retry_after=error.retry_after)

    def error(self) -> Refused:
        return Refused(self.reason, self.detail, self.retry_after)


class Answer(Model):
    body: bytes = b""
    refusal: Refusal | None = None


class Replies(Record, purpose="reply", max_bytes=MAX_REPLY_BYTES):
    request: Digest  # SHA-256 of the request as it was sent; zeros if it was refused unread
    answers: Annotated[tuple[Answer, ...], Field(max_length=MAX_BATCH)] = ()
    refusal: Refusal | None = None  # of the whole envelope


@dataclass
class _Seen:
    nonces: set[bytes] = field(default_factory=set)
    by_time: list[tuple[int, bytes]] = field(default_factory=list)
    floor_ms: int = -1
    heard: float = 0


class ReplayGuard:
    """Lets each envelope through once, in bounded memory.

    To forget a sender's oldest nonce it stops accepting anything that old from that sender.
    """

    def __init__(self) -> None:
        self._senders: dict[NodeId, _Seen] = {}  # the one heard longest ago comes first

    def admit(self, sender: NodeId, envelope: Envelope, now: float) -> None:
        seen = self._senders.pop(sender, None) or _Seen()
        self._forget_the_silent(now)
        seen.heard = now
        self._senders[sender] = seen
        if envelope.nonce in seen.nonces or envelope.time_ms <= seen.floor_ms:
            raise Refused("replayed", "this envelope has been delivered before")
        seen.nonces.add(envelope.nonce)
        heapq.heappush(seen.by_time, (envelope.time_ms, envelope.nonce))
        if len(seen.by_time) > REPLAY_WINDOW:
            seen.floor_ms, nonce = heapq.heappop(seen.by_time)
            seen.nonces.remove(nonce)

    def _forget_the_silent(self, now: float) -> None:
        while self._senders:
            sender, seen = next(iter(self._senders.items()))
            if now - seen.heard <= REPLAY_MEMORY_S:
                return
            del self._senders[sender]
