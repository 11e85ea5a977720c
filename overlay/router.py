"""From a verified sender's message to its handler. A handler sees only typed, permitted input."""

import asyncio
import inspect
from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from typing import Any, Protocol, TypeVar, get_type_hints

import structlog

from overlay.codec import Model
from overlay.envelope import Message
from overlay.errors import Forged, KithError, Malformed, Refused
from overlay.identity import NodeId
from overlay.limits import CALL_DEADLINE_S
from overlay.messages import KINDS, Request

log = structlog.get_logger()

Handler = Callable[[NodeId, Any], Awaitable[Model | bytes]]
H = TypeVar("H", bound=Callable[..., Awaitable[Model | bytes]])


class Gate(Protocol):
    def knows(self, sender: NodeId) -> bool:
        """Whether the sender is a member, as far as can be told at once."""

    async def admit(self, sender: NodeId, needs: str) -> None:
        """Raise `Refused` unless the sender may make a request that `needs` this."""


def handles(method: H) -> H:
    """Marks `async def name(self, sender, request: SomeRequest)` as the handler of that request."""
    method.__dict__["handles"] = get_type_hints(method)["request"].kind
    return method


def refusal_for(error: KithError) -> Refused:
    if isinstance(error, Refused):
        return error
    if isinstance(error, Malformed):
        return Refused("forged" if isinstance(error, Forged) else "malformed", str(error))
    log.warning("could not serve a request", cause=str(error))
    return Refused("unavailable", "the node cannot do that just now; its log says why", retry_after=1.0)


class Router:
    def __init__(self, gate: Gate) -> None:
        self.gate = gate
        self._handlers: dict[str, Handler] = {}
        self._in_progress: Counter[str] = Counter()
        self._one_ended = asyncio.Event()

    def mount(self, service: object) -> None:
        self._handlers.update(_handlers_of(service))

    @asynccontextmanager
    async def mounted(self, *services: object) -> AsyncIterator[None]:
        """Leaving waits for the requests in progress, so that what they use is not closed under them."""
        kinds = [kind for service in services for kind in _handlers_of(service)]
        for service in services:
            self.mount(service)
        try:
            yield
        finally:
            for kind in kinds:
                del self._handlers[kind]
            with suppress(TimeoutError):
                async with asyncio.timeout(CALL_DEADLINE_S):
                    while any(self._in_progress[kind] for kind in kinds):
                        self._one_ended.clear()
                        await self._one_ended.wait()

    def serves(self, kind: str) -> bool:
        return kind in self._handlers

    async def receive(self, sender: NodeId, message: Message) -> Model | bytes:
        return await self._serve(sender, message.kind, lambda: KINDS[message.kind].unpack(message.body))

    async def deliver(self, sender: NodeId, request: Request[Any]) -> Model | bytes:
        """A node's request to itself, which needs no envelope."""
        return await self._serve(sender, request.kind, lambda: request)

    async def _serve(self, sender: NodeId, kind: str, read: Callable[[], Model]) -> Model | bytes:
        """Fails only with `Refused`. This is the one catch-all on the peer port."""
        try:
            if kind in KINDS:
                await self.gate.admit(sender, KINDS[kind].needs)
            if kind not in self._handlers:
                raise Refused("unknown-kind", f"this node does not serve {kind}")
            self._in_progress[kind] += 1
            try:
                return await self._handlers[kind](sender, read())
            finally:
                self._in_progress[kind] -= 1
                self._one_ended.set()
        except KithError as error:
            raise refusal_for(error) from None
        except Exception:
            log.exception("handler failed", kind=kind)
            raise Refused("internal", "the node hit a bug; its log has the details") from None


def _handlers_of(service: object) -> dict[str, Handler]:
    marked = inspect.getmembers(type(service), lambda member: hasattr(member, "handles"))
    return {method.handles: getattr(service, name) for name, method in marked}
