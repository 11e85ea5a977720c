"""From a verified sender's message to its handler. A handler sees only typed, permitted input."""

import asyncio
import inspect
from collections.abc import AsyncIterator, Awaitable, Callable, Collection
from contextlib import asynccontextmanager
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar, cast, get_type_hints

import structlog

from overlay.codec import Model
from overlay.contact import Endpoint
from overlay.errors import Forged, KithError, Malformed, Refused, Unreachable
from overlay.identity import NodeId
from overlay.limits import CALL_DEADLINE_S
from overlay.links import Links
from overlay.messages import KINDS, Reply, Request

log = structlog.get_logger()

FINISH_S = 0.5  # for the requests in progress, when their service stops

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
        self._in_progress: dict[asyncio.Timeout, str] = {}  # the way to end each request, and its kind
        self._one_ended = asyncio.Event()

    @asynccontextmanager
    async def mounted(self, *services: object) -> AsyncIterator[None]:
        """No request outlives the block, so nothing that a handler uses is closed under it."""
        handlers = {kind: handler for each in services for kind, handler in _handlers_of(each).items()}
        self._handlers |= handlers
        try:
            yield
        finally:
            for kind in handlers:
                del self._handlers[kind]
            await self._end_requests(handlers.keys())

    async def _end_requests(self, kinds: Collection[str]) -> None:
        ending = {limit for limit, kind in self._in_progress.items() if kind in kinds}
        for limit in ending:
            limit.reschedule(asyncio.get_running_loop().time() + FINISH_S)
        while not ending.isdisjoint(self._in_progress):
            self._one_ended.clear()
            await self._one_ended.wait()

    def serves(self, kind: str) -> bool:
        return kind in self._handlers

    async def receive(self, sender: NodeId, kind: str, body: bytes) -> Model | bytes:
        return await self._serve(sender, kind, lambda: KINDS[kind].unpack(body))

    async def deliver(self, sender: NodeId, request: Request[Reply], deadline_s: float) -> Reply:
        """A node's request to itself, which needs no envelope."""
        try:
            async with asyncio.timeout(deadline_s):
                return cast(Reply, await self._serve(sender, request.kind, lambda: request))
        except TimeoutError:
            raise Unreachable(f"this node did not answer itself within {deadline_s:.0f} s") from None

    async def _serve(self, sender: NodeId, kind: str, read: Callable[[], Model]) -> Model | bytes:
        """Fails only with `Refused`. This is the one catch-all on the peer port."""
        try:
            if kind in KINDS:
                await self.gate.admit(sender, KINDS[kind].needs)
            if kind not in self._handlers:
                raise Refused("unknown-kind", f"this node does not serve {kind}")
            if KINDS[kind].unsigned:  # it never waits, so there is nothing to end
                return await self._handlers[kind](sender, read())
            return await self._handle(sender, kind, read())
        except KithError as error:
            raise refusal_for(error) from None
        except Exception:
            log.exception("handler failed", kind=kind)
            raise Refused("internal", "the node hit a bug; its log has the details") from None

    async def _handle(self, sender: NodeId, kind: str, request: Model) -> Model | bytes:
        limit = asyncio.timeout(None)
        try:
            async with limit:
                self._in_progress[limit] = kind
                return await self._handlers[kind](sender, request)
        except TimeoutError:
            if not limit.expired():
                raise
            raise Refused("unavailable", "the node is stopping", retry_after=1.0) from None
        finally:
            del self._in_progress[limit]
            self._one_ended.set()


@dataclass(frozen=True)
class Caller:
    """Calls any node: this one through its router, and the others over links."""

    me: NodeId
    router: Router
    links: Links

    async def __call__(
        self, to: Endpoint, request: Request[Reply], deadline_s: float = CALL_DEADLINE_S
    ) -> Reply:
        if to.id == self.me:
            return await self.router.deliver(self.me, request, deadline_s)
        return await self.links.call(to, request, deadline_s)


def _handlers_of(service: object) -> dict[str, Handler]:
    marked = inspect.getmembers(type(service), lambda member: hasattr(member, "handles"))
    return {method.handles: getattr(service, name) for name, method in marked}
