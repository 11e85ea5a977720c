"""Wrap and peel onion layers.

A relay learns its two neighbours and nothing else: packets have one size, share no bytes from hop to
hop, and look alike at every position. Every failure to peel raises the same error.

The header follows Sphinx (Danezis and Goldberg, 2009): each hop takes its slot off the front,
unmasks the rest and pads the end, and the builder works out that padding beforehand. Unlike Sphinx,
each slot is sealed on its own with HPKE, bound to all that follows it, and names the seed of its
padding. So a sender can put one more hop in front of someone else's header.
"""

import secrets
import struct
from collections.abc import Sequence
from hashlib import sha256
from typing import NamedTuple

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives import hpke
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from overlay.errors import Malformed
from overlay.identity import labelled
from overlay.onion.wire import HEADER_BYTES, MAX_MAIL_BYTES, NONCE_BYTES, PACKET_BYTES, SLOT_BYTES

HERE = bytes(32)  # as the next hop: the packet has arrived
EXPIRY_JITTER_S = 120  # so that two relays cannot match their layers by the time in them

_SUITE = hpke.Suite(hpke.KEM.X25519, hpke.KDF.HKDF_SHA256, hpke.AEAD.AES_128_GCM)
_INSTRUCTION = struct.Struct("!32s32s16sQ")
_REST_BYTES = HEADER_BYTES - SLOT_BYTES


class Hop(NamedTuple):
    id: bytes
    key: bytes  # its X25519 public key


class Instruction(NamedTuple):
    next: bytes
    secret: bytes
    seed: bytes
    expires: int


class Header(NamedTuple):
    entry: bytes
    data: bytes
    seed: bytes
    secrets: tuple[bytes, ...]  # of each hop that its builder chose, in order


class Packet(NamedTuple):
    header: bytes
    nonce: bytes
    payload: bytes

    @classmethod
    def parse(cls, data: bytes) -> "Packet":
        if len(data) != PACKET_BYTES:
            raise _unreadable()
        return cls(
            data[:HEADER_BYTES],
            data[HEADER_BYTES : HEADER_BYTES + NONCE_BYTES],
            data[HEADER_BYTES + NONCE_BYTES :],
        )


def seal(key: bytes, purpose: str, data: bytes, bound_to: bytes = b"") -> bytes:
    try:
        return _SUITE.encrypt(data, X25519PublicKey.from_public_bytes(key), labelled(purpose, bound_to))
    except ValueError:  # a key of small order
        raise _unreadable() from None


def unseal(key: X25519PrivateKey, purpose: str, data: bytes, bound_to: bytes = b"") -> bytes:
    try:
        return _SUITE.decrypt(data, key, labelled(purpose, bound_to))
    except (InvalidTag, ValueError):
        raise _unreadable() from None


def _unreadable() -> Malformed:
    return Malformed("this packet cannot be read")


def _key(secret: bytes, use: str) -> algorithms.AES:
    return algorithms.AES(sha256(labelled(f"onion-{use}", secret)).digest())


def _masked(secret: bytes, use: str, data: bytes, nonce: bytes = bytes(NONCE_BYTES)) -> bytes:
    """Masking twice gives the data back."""
    return Cipher(_key(secret, use), modes.CTR(nonce)).encryptor().update(data)


def _padding(seed: bytes) -> bytes:
    return _masked(seed, "padding", bytes(SLOT_BYTES))


def _next_nonce(secret: bytes, nonce: bytes) -> bytes:
    return Cipher(_key(secret, "nonce"), modes.ECB()).encryptor().update(nonce)  # one block: a permutation


def _previous_nonce(secret: bytes, nonce: bytes) -> bytes:
    return Cipher(_key(secret, "nonce"), modes.ECB()).decryptor().update(nonce)


def _instruction(next_hop: bytes, expires: int, seed: bytes | None = None) -> Instruction:
    jitter = secrets.randbelow(EXPIRY_JITTER_S)
    return Instruction(next_hop, secrets.token_bytes(32), seed or secrets.token_bytes(16), expires + jitter)


def _with_slot(hop: Hop, instruction: Instruction, rest: bytes) -> bytes:
    return seal(hop.key, "onion-slot", _INSTRUCTION.pack(*instruction), sha256(rest).digest()) + rest


def _wrapped(hop: Hop, instruction: Instruction, inner: bytes) -> bytes:
    """The header that this hop will turn into `inner`, whose last slot must be the instruction's padding."""
    return _with_slot(hop, instruction, _masked(instruction.secret, "header", inner[:_REST_BYTES]))


def build(path: Sequence[Hop], expires: int) -> Header:
    """A header that leads through the path's hops, and ends at its last."""
    instructions = [_instruction(after.id, expires) for after in path[1:]] + [_instruction(HERE, expires)]
    seed = secrets.token_bytes(16)
    tail = _padding(seed)
    for instruction in instructions[:-1]:
        shifted = _masked(instruction.secret, "header", tail.rjust(_REST_BYTES, b"\0"))[-len(tail) :]
        tail = shifted + _padding(instruction.seed)
    data = _with_slot(path[-1], instructions[-1], secrets.token_bytes(_REST_BYTES - len(tail)) + tail)
    for hop, instruction in zip(reversed(path[:-1]), reversed(instructions[:-1]), strict=True):
        data = _wrapped(hop, instruction, data)
    return Header(path[0].id, data, seed, tuple(instruction.secret for instruction in instructions))


def prefixed(hop: Hop, header: Header, expires: int) -> Header:
    """The same path with one more hop in front. It takes none of the builder's secrets."""
    instruction = _instruction(header.entry, expires, header.seed)
    return Header(hop.id, _wrapped(hop, instruction, header.data), b"", (instruction.secret,))


def peel(key: X25519PrivateKey, packet: Packet) -> tuple[Instruction, Packet]:
    rest = packet.header[SLOT_BYTES:]
    opened = unseal(key, "onion-slot", packet.header[:SLOT_BYTES], sha256(rest).digest())
    instruction = Instruction(*_INSTRUCTION.unpack(opened))
    secret = instruction.secret
    return instruction, Packet(
        _masked(secret, "header", rest) + _padding(instruction.seed),
        _next_nonce(secret, packet.nonce),
        _masked(secret, "payload", packet.payload, packet.nonce),
    )


def rewound(hop_secrets: Sequence[bytes], nonce: bytes, payload: bytes) -> tuple[bytes, bytes]:
    """The nonce and payload that these hops turn into the ones given."""
    for secret in reversed(hop_secrets):
        nonce = _previous_nonce(secret, nonce)
        payload = _masked(secret, "payload", payload, nonce)
    return nonce, payload


def enclose(key: bytes, seed: bytes, mail: bytes) -> tuple[bytes, bytes]:
    """A fresh nonce, and the mail sealed at one size. The mask hides that HPKE starts with a curve point."""
    if len(mail) > MAX_MAIL_BYTES:
        raise Malformed(f"onion mail holds at most {MAX_MAIL_BYTES} bytes")
    nonce = secrets.token_bytes(NONCE_BYTES)
    padded = len(mail).to_bytes(2, "big") + mail.ljust(MAX_MAIL_BYTES, b"\0")
    return nonce, _masked(seed, "mail", seal(key, "onion-mail", padded), nonce)


def disclose(key: X25519PrivateKey, seed: bytes, nonce: bytes, payload: bytes) -> bytes:
    padded = unseal(key, "onion-mail", _masked(seed, "mail", payload, nonce))
    return padded[2 : 2 + int.from_bytes(padded[:2], "big")]
