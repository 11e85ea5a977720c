"""One open link to each node that we call and that takes one. Callers who come together share its opening."""

import asyncio
import time
from dataclasses import dataclass, field

from overlay import limits
from overlay.contact import Endpoint
from overlay.dialler import Dialler
from overlay.errors import KithError, Malformed, Unreachable
from overlay.frames import Hello, Kind
from overlay.identity import Identity
from overlay.open_link import OpenLink
from overlay.tasks import Tasks, cancel

ASK_AGAIN_S = 600  # whether a node that took only POST has been upgraded
OPENING_S = limits.CALL_DEADLINE_S + limits.LAST_CONNECT_DEADLINE_S
_CHALLENGE_BYTES = 16


@dataclass
class OpenLinks:
    _identity: Identity
    _network: bytes
    _dialler: Dialler
    _tasks: Tasks
    _current: dict[Endpoint, OpenLink] = field(default_factory=dict)
    _running: dict[OpenLink, asyncio.Task[None]] = field(default_factory=dict)
    _opening: dict[Endpoint, asyncio.Task[OpenLink | KithError | None]] = field(default_factory=dict)
    _post_only: dict[Endpoint, float] = field(default_factory=dict)  # since when

    async def to(self, node: Endpoint) -> OpenLink | None:
        if (link := self._current.get(node)) and link.takes_more:
            return link
        if node in self._post_only:
            return None
        if node not in self._opening:
            self._opening[node] = self._tasks.start(self._try_to_open(node))
        await asyncio.wait([opening := self._opening[node]])
        opened = Unreachable("this node is stopping") if opening.cancelled() else opening.result()
        if isinstance(opened, KithError):
            raise opened
        return opened

    async def _try_to_open(self, node: Endpoint) -> OpenLink | KithError | None:
        try:
            async with asyncio.timeout(OPENING_S):
                return await self._open(node)
        except TimeoutError:
            return Unreachable(f"{node.addresses[0]} did not answer within {OPENING_S} s")
        except KithError as error:
            return error
        finally:
            del self._opening[node]

    async def _open(self, node: Endpoint) -> OpenLink | None:
        if (upgraded := await self._dialler.upgrade(node)) is None:
            self._post_only[node] = time.monotonic()
            return None
        link = OpenLink(*upgraded)
        try:
            if len(challenge := await link.challenge()) != _CHALLENGE_BYTES:
                raise Malformed("that is no challenge")
            hello = Hello(network=self._network, recipient=node.id, challenge=challenge)
            await link.send(Kind.HELLO, hello.signed_by(self._identity).pack())
        except BaseException:
            await link.close()
            raise
        self._current[node], self._running[link] = link, self._tasks.start(link.run())
        return link

    async def sweep(self) -> None:
        """The caller hangs up first, so that it never writes to a link that is closing."""
        await self._close([link for link in self._running if link.is_done_with])
        since = time.monotonic() - ASK_AGAIN_S
        self._post_only = {node: when for node, when in self._post_only.items() if when > since}

    async def hang_up(self) -> None:
        await self._close(list(self._running))

    async def _close(self, links: list[OpenLink]) -> None:
        for link in links:
            link.retire()
        self._current = {node: link for node, link in self._current.items() if link.takes_more}
        await cancel(*(self._running.pop(link) for link in links))
        for link in links:
            await link.close()  # if it was cancelled before it began
