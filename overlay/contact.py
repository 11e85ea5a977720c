"""Where a node listens, and how to know that it is the one answering."""

from functools import lru_cache
from ipaddress import ip_address
from typing import Annotated, Self

from pydantic import Field

from overlay.codec import Count, Digest, Model
from overlay.identity import NodeId
from overlay.signed import Record, Signed

MAX_ADDRESSES = 8

Host = Annotated[str, Field(pattern=r"^[A-Za-z0-9_.:-]{1,253}$")]


class Address(Model):
    host: Host
    port: Annotated[int, Field(ge=0, le=65535)]

    @classmethod
    def parse(cls, text: str) -> Self:
        """`HOST:PORT` or `[IPV6]:PORT`. Raises `ValueError`."""
        host, colon, port = text.strip().rpartition(":")
        try:
            if not colon or (":" in host and not host.startswith("[")):
                raise ValueError
            return cls(host=host.strip("[]") or "0.0.0.0", port=int(port))
        except ValueError:
            raise ValueError("expected HOST:PORT, such as 127.0.0.1:7447 or [::1]:7447") from None

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def is_loopback(self) -> bool:
        try:
            return ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"

    @property
    def is_wildcard(self) -> bool:
        try:
            return ip_address(self.host).is_unspecified
        except ValueError:
            return False


Addresses = Annotated[tuple[Address, ...], Field(min_length=1, max_length=MAX_ADDRESSES)]


class Contact(Record, purpose="contact"):
    addresses: Addresses
    fingerprint: Digest  # SHA-256 of the TLS certificate
    exchange_key: Digest  # X25519
    sequence: Count  # a counter, never a time, so that a wrong clock cannot shadow later records
    speaks: Count = 1  # the level of the protocol


class Endpoint(Model):
    """All that a caller needs."""

    id: NodeId
    addresses: Addresses
    fingerprint: Digest

    def __hash__(self) -> int:
        return hash(self.id)  # every call looks it up, and pydantic's own hash is slow

    @staticmethod
    @lru_cache(maxsize=1024)
    def of(signed: Signed) -> "Endpoint":
        contact = signed.open(Contact)
        return Endpoint(id=signed.signer, addresses=contact.addresses, fingerprint=contact.fingerprint)
