"""Services beyond files. One is offered, ticketed and rated as a file is, under an id made from its name."""

from hashlib import sha256
from typing import Annotated

from pydantic import Field

from overlay.codec import Digest
from overlay.identity import NodeId, labelled
from overlay.messages import Request
from protocols.content import Content

MAX_CALL_BYTES = 512 * 1024  # of a request, and of an answer
MAX_CALL_S = 25
PREFIX = "service:"  # of an offer's path


def service_content(name: str) -> Content:
    return Content(id=sha256(labelled("service", name.encode())).digest(), size=MAX_CALL_BYTES)


def offered_service(path: str, content: Content) -> str | None:
    name = path.removeprefix(PREFIX)
    return name if name != path and content == service_content(name) else None


def account_of(provider: NodeId, service: str | None) -> bytes:
    """The key of a provider's record in one service. For files it is the provider's own id."""
    return sha256(labelled("account", provider + service.encode())).digest() if service else provider


class Invoke(Request[bytes], kind="service.call", needs="searcher"):
    """Once for each ticket."""

    ticket: Digest
    data: Annotated[bytes, Field(max_length=MAX_CALL_BYTES)]

    def bulk_limit(self) -> int:
        return MAX_CALL_BYTES
