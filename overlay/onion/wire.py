"""What onion routing puts on the wire."""

from functools import lru_cache
from typing import Annotated

from pydantic import Field

from overlay.codec import Count, Digest, Model, Nonce
from overlay.identity import NodeId
from overlay.messages import Done, Request
from overlay.signed import Record, Signed

SEAL_BYTES = 48  # that HPKE adds with X25519
SLOT_BYTES = 32 + 32 + 16 + 8 + SEAL_BYTES  # next hop, key, seed and expiry, sealed
SLOTS = 9
MAX_RELAYS = SLOTS - 2  # one slot is the recipient's, and one is left for the sender's own relay
HEADER_BYTES = SLOTS * SLOT_BYTES
NONCE_BYTES = 16
PAYLOAD_BYTES = 10_240
PACKET_BYTES = HEADER_BYTES + NONCE_BYTES + PAYLOAD_BYTES
MAX_MAIL_BYTES = PAYLOAD_BYTES - SEAL_BYTES - 2
HEADER_LIFE_S = 600


class Onion(Record, purpose="onion"):
    """A reusable path to whoever holds the signing key, which is a pseudonym's."""

    entry: NodeId
    header: Annotated[bytes, Field(min_length=HEADER_BYTES, max_length=HEADER_BYTES)]
    seed: Nonce  # of the header's last slot
    key: Digest  # X25519, for the mail
    sequence: Count
    expires: Count  # Unix seconds

    @staticmethod
    @lru_cache(maxsize=256)  # each letter brings its writer's onion again
    def of(signed: Signed) -> "Onion":
        return signed.open(Onion)


class Pass(Request[Done], kind="onion.pass", needs="searcher", one_way=True):
    """Answered alike whatever becomes of the packet."""

    packet: bytes


class Confirmed(Model):
    nonce: Nonce


class ConfirmKey(Request[Confirmed], kind="onion.confirm", needs="searcher", unsigned=True):
    """A nonce sealed to the key in the member's contact. Sending it back shows that it holds that key."""

    sealed: Annotated[bytes, Field(max_length=NONCE_BYTES + SEAL_BYTES)]
