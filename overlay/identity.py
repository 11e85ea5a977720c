"""Who is speaking: an Ed25519 key, named by its SHA-256.

Every signature is made under a purpose label, so that it cannot be passed off as another kind.
"""

from functools import lru_cache
from hashlib import sha256

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from overlay.codec import Digest
from overlay.errors import Forged

NodeId = Digest

_FIELD = 2**255 - 19
_ORDER_8_Y = 0x7A03AC9277FDC74EC6CC392CFA53202A0F67100D760B3CBA4FD84D3D706A17C7
# The y coordinates of the curve's eight points of small order. Under such a key one fixed
# signature verifies for many messages, so it would be everybody's identity.
_SMALL_ORDER_Y = frozenset({0, 1, _FIELD - 1, _ORDER_8_Y, _FIELD - _ORDER_8_Y})


class Identity:
    def __init__(self, seed: bytes) -> None:
        self._private = Ed25519PrivateKey.from_private_bytes(seed)
        self.key = self._private.public_key().public_bytes_raw()
        self.id = node_id(self.key)

    @classmethod
    def generate(cls) -> "Identity":
        return cls(Ed25519PrivateKey.generate().private_bytes_raw())

    @property
    def seed(self) -> bytes:
        return self._private.private_bytes_raw()

    def sign(self, purpose: str, data: bytes) -> bytes:
        return self._private.sign(labelled(purpose, data))

    def derive(self, purpose: str) -> bytes:
        """A further secret for another use, so that one file holds all that a node must keep."""
        return HKDF(SHA256(), 32, salt=None, info=labelled(purpose, b"")).derive(self.seed)


def node_id(key: bytes) -> NodeId:
    return sha256(key).digest()


def short(identifier: bytes) -> str:
    """An id as people see it."""
    return identifier.hex()[:12]


def labelled(purpose: str, data: bytes) -> bytes:
    return b"kith/" + purpose.encode() + b"\0" + data


def verify(key: bytes, purpose: str, data: bytes, signature: bytes) -> None:
    try:
        _public(key).verify(signature, labelled(purpose, data))
    except InvalidSignature:
        raise Forged(f"the signature on this {purpose} does not hold") from None


@lru_cache(maxsize=4096)
def _public(key: bytes) -> Ed25519PublicKey:
    y = int.from_bytes(key, "little") % 2**255
    if y >= _FIELD or y in _SMALL_ORDER_Y:
        raise Forged("that key is not usable as an identity")
    return Ed25519PublicKey.from_public_bytes(key)
