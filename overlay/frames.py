"""What crosses a link that stays open. It is a WebSocket on the peer port, and each frame is one message.

The caller first proves its key, under a challenge that is good for this connection alone. Envelopes and
their replies are signed as ever. Notes and questions are not, since the link says who sent them, and
nobody need prove them later. A note gets no reply, and a question an unsigned one.
"""

import struct
from enum import IntEnum
from typing import NamedTuple

from overlay.codec import Digest, Nonce
from overlay.errors import Malformed
from overlay.identity import NodeId
from overlay.signed import Record

_HEAD = struct.Struct("!BI")
HEAD_BYTES = _HEAD.size


class Kind(IntEnum):
    CHALLENGE = 0
    HELLO = 1
    ENVELOPE = 2
    REPLY = 3  # empty if the envelope or the question was dropped
    NOTE = 4
    QUESTION = 5


class Hello(Record, purpose="link"):
    network: Digest
    recipient: NodeId  # or the recipient could pass another's challenge on, and pose as the caller there
    challenge: Nonce


def pack_unsigned(kind: str, body: bytes) -> bytes:
    return kind.encode() + b"\0" + body


def unpack_unsigned(payload: bytes) -> tuple[str, bytes]:
    kind, _, body = payload.partition(b"\0")
    return kind.decode("latin-1"), body


class Frame(NamedTuple):
    kind: int
    number: int  # of an envelope or a question, and of its reply
    payload: bytes

    def pack(self) -> bytes:
        return _HEAD.pack(self.kind, self.number) + self.payload

    @classmethod
    def unpack(cls, data: object) -> "Frame":
        if not isinstance(data, bytes) or len(data) < HEAD_BYTES:
            raise Malformed("that is no frame")
        kind, number = _HEAD.unpack_from(data)
        return cls(kind, number, data[HEAD_BYTES:])
