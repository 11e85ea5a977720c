"""Telling cheaply that a chunk of our own is still the one that was hashed.

Each chunk has a GMAC, which takes under a third of SHA-256's time. The key is new for each hashing and never
leaves this node, so whoever can write to the file cannot make other bytes pass.
"""

import secrets

from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from protocols.content import CHUNK_BYTES

_KEY_BYTES = _TAG_BYTES = 16


class Checksums:
    """As stored: the key, and then a tag for each chunk."""

    def __init__(self, stored: bytes | None = None) -> None:
        self._data = bytearray(stored or secrets.token_bytes(_KEY_BYTES))
        self._cipher = AESGCM(bytes(self._data[:_KEY_BYTES]))

    def pack(self) -> bytes:
        return bytes(self._data)

    def add(self, chunk: bytes) -> None:
        self._data += self._tag((len(self._data) - _KEY_BYTES) // _TAG_BYTES, chunk)

    def fit(self, run: range, data: bytes) -> bool:
        view, start = memoryview(data), _KEY_BYTES + run.start * _TAG_BYTES
        chunks = (view[offset : offset + CHUNK_BYTES] for offset in range(0, len(data), CHUNK_BYTES))
        tags = b"".join(self._tag(index, chunk) for index, chunk in enumerate(chunks, run.start))
        return tags == self._data[start : start + len(run) * _TAG_BYTES]

    def _tag(self, index: int, chunk: bytes | memoryview) -> bytes:
        return self._cipher.encrypt(index.to_bytes(12), b"", chunk)
