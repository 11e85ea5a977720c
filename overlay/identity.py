"""Who is speaking: an Ed25519 key, named by its SHA-256.

Every signature is made under a purpose label, so that it cannot be passed off as another kind.
libsodium signs and verifies: it takes half of OpenSSL's time, and it refuses the keys of small order,
under which one fixed signature would hold for many messages.
"""

from hashlib import sha256

from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from nacl.bindings import crypto_sign, crypto_sign_open, crypto_sign_seed_keypair
from nacl.exceptions import BadSignatureError
from nacl.utils import random

from overlay.codec import Digest
from overlay.errors import Forged

NodeId = Digest

KEY_BYTES = 32
SIGNATURE_BYTES = 64


class Identity:
    def __init__(self, seed: bytes) -> None:
        self.seed = seed
        self.key, self._secret = crypto_sign_seed_keypair(seed)
        self.id = node_id(self.key)

    @classmethod
    def generate(cls) -> "Identity":
        return cls(random(KEY_BYTES))

    def sign(self, purpose: str, data: bytes) -> bytes:
        return crypto_sign(labelled(purpose, data), self._secret)[:SIGNATURE_BYTES]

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
    if (len(key), len(signature)) != (KEY_BYTES, SIGNATURE_BYTES):  # the bindings do not check
        raise Forged(f"the signature on this {purpose} has the wrong size")
    try:
        crypto_sign_open(signature + labelled(purpose, data), key)
    except BadSignatureError:
        raise Forged(f"the signature on this {purpose} does not hold") from None
