"""Records that anyone can check without trusting whoever passed them on.

A record travels as the very bytes that were signed.
"""

from hashlib import sha256
from typing import Annotated, ClassVar, TypeVar

from pydantic import Field

from overlay.codec import Digest, Model
from overlay.errors import Malformed
from overlay.identity import Identity, NodeId, node_id, verify
from overlay.limits import MAX_RECORD_BYTES


class Record(Model):
    """Something a node says under its own signature: `class Ticket(Record, purpose="ticket")`."""

    purpose: ClassVar[str]
    max_bytes: ClassVar[int]

    def __init_subclass__(cls, purpose: str, max_bytes: int = MAX_RECORD_BYTES) -> None:
        super().__init_subclass__()
        cls.purpose, cls.max_bytes = purpose, max_bytes

    def signed_by(self, identity: Identity) -> "Signed":
        body = self.pack()
        return Signed(key=identity.key, body=body, signature=identity.sign(self.purpose, body))


R = TypeVar("R", bound=Record)


class Signed(Model):
    key: Digest
    body: bytes
    signature: Annotated[bytes, Field(min_length=64, max_length=64)]

    @property
    def signer(self) -> NodeId:
        return node_id(self.key)

    @property
    def digest(self) -> bytes:
        """Names who said what. The signature is left out, since a signer can make many for one record."""
        return sha256(self.key + self.body).digest()

    def check(self, kind: type[Record]) -> None:
        verify(self.key, kind.purpose, self.body, self.signature)

    def open(self, kind: type[R]) -> R:
        self.check(kind)
        return self.peek(kind)

    def peek(self, kind: type[R]) -> R:
        """Read without checking: for what was checked before it was stored, or is about to be."""
        if len(self.body) > kind.max_bytes:
            raise Malformed(f"a {kind.purpose} holds at most {kind.max_bytes} bytes")
        return kind.unpack(self.body)
