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
from functools import cached_property, lru_cache
from hashlib import sha256
from typing import NamedTuple

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives import hpke
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers import Cipher, CipherContext, algorithms, modes

from overlay.errors import Malformed
from overlay.identity import labelled
from overlay.onion.wire import HEADER_BYTES, MAX_MAIL_BYTES, NONCE_BYTES, PACKET_BYTES, SLOT_BYTES

HERE = bytes(32)  # as the next hop: the packet has arrived
EXPIRY_JITTER_S = 120  # so that two relays cannot match their layers by the time in them

_SUITE = hpke.Suite(hpke.KEM.X25519, hpke.KDF.HKDF_SHA256, hpke.AEAD.AES_128_GCM)
_INSTRUCTION = struct.Struct("!32s32s16sQ")
_public_key = lru_cache(maxsize=256)(X25519PublicKey.from_public_bytes)
_REST_BYTES = HEADER_BYTES - SLOT_BYTES


class Hop(NamedTuple):
    id: bytes
    key: bytes  # its X25519 public key


class Instruction(NamedTuple):
    next: bytes
    secret: bytes
    seed: bytes
    expires: int


class Layer:
    """What one hop does to each packet's nonce and payload. Setting up a cipher costs more than using it."""

    def __init__(self, secret: bytes) -> None:
        self.secret = secret
        self._mask = Cipher(_key(secret, "payload"), modes.CTR(bytes(NONCE_BYTES))).encryptor()
        self._permutation = Cipher(_key(secret, "nonce"), modes.ECB())  # of one block

    @cached_property
    def _forward(self) -> CipherContext:
        return self._permutation.encryptor()

    @cached_property
    def _backward(self) -> CipherContext:
        return self._permutation.decryptor()

    def apply(self, nonce: bytes, payload: bytes) -> tuple[bytes, bytes]:
        self._mask.reset_nonce(nonce)
        return self._forward.update(nonce), self._mask.update(payload)

    def undo(self, nonce: bytes, payload: bytes) -> tuple[bytes, bytes]:
        self._mask.reset_nonce(previous := self._backward.update(nonce))
        return previous, self._mask.update(payload)


class Header(NamedTuple):
    entry: bytes
    data: bytes
    seed: bytes
    layers: tuple[Layer, ...]  # of each hop that its builder chose, in order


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
        return _SUITE.encrypt(data, _public_key(key), labelled(purpose, bound_to))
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
    return Header(path[0].id, data, seed, tuple(Layer(each.secret) for each in instructions))


def prefixed(hop: Hop, header: Header, expires: int) -> Header:
    """The same path with one more hop in front. It takes none of the builder's secrets."""
    instruction = _instruction(header.entry, expires, header.seed)
    return Header(hop.id, _wrapped(hop, instruction, header.data), b"", (Layer(instruction.secret),))


class Opened(NamedTuple):
    """A header as its hop reads it. This serves every packet that comes under that header."""

    instruction: Instruction
    next_header: bytes
    layer: Layer

    def peel(self, packet: Packet) -> Packet:
        return Packet(self.next_header, *self.layer.apply(packet.nonce, packet.payload))


def open_header(key: X25519PrivateKey, header: bytes) -> Opened:
    rest = header[SLOT_BYTES:]
    slot = unseal(key, "onion-slot", header[:SLOT_BYTES], sha256(rest).digest())
    instruction = Instruction(*_INSTRUCTION.unpack(slot))
    next_header = _masked(instruction.secret, "header", rest) + _padding(instruction.seed)
    return Opened(instruction, next_header, Layer(instruction.secret))


def rewound(layers: Sequence[Layer], nonce: bytes, payload: bytes) -> tuple[bytes, bytes]:
    """The nonce and payload that these hops turn into the ones given."""
    for layer in reversed(layers):
        nonce, payload = layer.undo(nonce, payload)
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
