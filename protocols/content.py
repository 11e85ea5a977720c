"""A content id is the hash of a file's size and its chunks' hashes, so each chunk can be checked alone."""

from hashlib import sha256
from typing import Annotated, Self

from pydantic import Field, model_validator

from overlay.codec import Digest, Model
from overlay.identity import labelled

CHUNK_BYTES = 2**20
HASH_BYTES = 32
MAX_FILE_BYTES = 2**40  # its list of hashes, which is held in memory, is then 32 MiB

Size = Annotated[int, Field(ge=0, le=MAX_FILE_BYTES)]


class Content(Model):
    """The size is a claim until the hashes bear it out, so two claims about one id stay apart."""

    id: Digest
    size: Size

    @model_validator(mode="after")
    def _no_chunk_can_disprove_an_empty_claim(self) -> Self:
        if not self.size and self.id != _content_id(0, b""):
            raise ValueError("this is not the id of an empty file")
        return self

    @classmethod
    def of(cls, size: int, hashes: bytes) -> "Content":
        return cls(id=_content_id(size, hashes), size=size)

    @property
    def chunks(self) -> int:
        return -(-self.size // CHUNK_BYTES)

    def chunk_bytes(self, index: int) -> int:
        return min(CHUNK_BYTES, self.size - index * CHUNK_BYTES)

    def run_bytes(self, run: range) -> int:
        """Of several chunks in a row."""
        return min(len(run) * CHUNK_BYTES, self.size - run.start * CHUNK_BYTES)

    def has_hashes(self, hashes: bytes) -> bool:
        return len(hashes) == self.chunks * HASH_BYTES and Content.of(self.size, hashes) == self

    def has_chunk(self, index: int, data: bytes | memoryview, hashes: bytes) -> bool:
        """A file of one chunk needs no list of hashes: its id is enough."""
        if len(data) != self.chunk_bytes(index):
            return False
        if self.chunks == 1:
            return self.has_hashes(chunk_hash(data))
        return chunk_hash(data) == hashes[index * HASH_BYTES : (index + 1) * HASH_BYTES]

    def has_run(self, run: range, data: bytes, hashes: bytes) -> bool:
        view = memoryview(data)
        chunks = (view[start : start + CHUNK_BYTES] for start in range(0, len(data), CHUNK_BYTES))
        return len(data) == self.run_bytes(run) and all(
            self.has_chunk(index, chunk, hashes) for index, chunk in zip(run, chunks, strict=True)
        )


def _content_id(size: int, hashes: bytes) -> bytes:
    return sha256(labelled("content", size.to_bytes(8, "big") + hashes)).digest()


def chunk_hash(data: bytes | memoryview) -> bytes:
    return sha256(data).digest()


EMPTY = Content.of(0, b"")
