"""What a testbed's node could see of each onion packet. An ordinary node keeps none of this."""

import time
from collections import deque
from contextlib import suppress
from hashlib import sha256

from pydantic import BaseModel

from kith import calls
from overlay.errors import Malformed
from overlay.identity import NodeId
from overlay.onion.layers import HERE, Packet
from overlay.onion.post import Post
from protocols.hirep.messages import Letter, Mail

KEPT = 5000  # of the latest packets
REPLY = "-reply"  # after the nonce of a letter that asks nothing; an agent's own node may send both


class Sighting(BaseModel):
    time: float
    size: int
    came_from: str | None = None  # none if this node wrote it
    packet_in: str | None = None  # a digest
    goes_to: str | None = None  # none if it is for this node
    packet_out: str | None = None
    letter: str | None = None  # its nonce, which only the writer can tie to the packet


class FindPacket(calls.Call[Sighting | None], route="GET /v1/testbed/packet"):
    """The one that came with this digest, or that this node sent with this letter in it."""

    mark: str


class PacketLog:
    def __init__(self) -> None:
        self._seen: deque[Sighting] = deque(maxlen=KEPT)

    def watch(self, post: Post) -> None:
        post.on_send(self._sent)
        post.relay.on_peel(self._peeled)

    async def find(self, call: FindPacket) -> Sighting | None:
        return next(
            (each for each in reversed(self._seen) if call.mark in (each.packet_in, each.letter)), None
        )

    def _sent(self, mail: bytes, relay: NodeId, packet: Packet) -> None:
        with suppress(Malformed):  # a probe of our own onion
            if signed := Mail.unpack(mail).letter:
                letter = signed.peek(Letter)
                mark = letter.nonce.hex() + ("" if letter.asks else REPLY)
                self._add(
                    packet,
                    goes_to=relay.hex(),
                    packet_out=_digest(packet),
                    letter=mark,
                )

    def _peeled(self, sender: NodeId, packet: Packet, onward: NodeId, peeled: Packet) -> None:
        out = {} if onward == HERE else {"goes_to": onward.hex(), "packet_out": _digest(peeled)}
        self._add(packet, came_from=sender.hex(), packet_in=_digest(packet), **out)

    def _add(self, packet: Packet, **facts: str) -> None:
        self._seen.append(Sighting(time=time.time(), size=sum(map(len, packet)), **facts))


def _digest(packet: Packet) -> str:
    return sha256(b"".join(packet)).hexdigest()[:16]
