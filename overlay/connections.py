"""Nobody may hold the peer port's connections hostage: a silent one is closed, and so is one too many."""

import time
from collections import Counter
from collections.abc import Iterable

from aiohttp.web import RequestHandler

from overlay import limits
from overlay.identity import NodeId


class Connections:
    def __init__(self) -> None:
        self._since: dict[RequestHandler, float] = {}
        self._members: dict[RequestHandler, NodeId] = {}

    def used_by(self, connection: RequestHandler, member: NodeId) -> None:
        self._members[connection] = member

    def member(self, connection: RequestHandler) -> NodeId | None:
        return self._members.get(connection)

    def sweep(self, open_now: Iterable[RequestHandler]) -> None:
        now = time.monotonic()
        self._since = {each: self._since.get(each, now) for each in open_now}
        self._members = {each: member for each, member in self._members.items() if each in self._since}
        counts: Counter[NodeId | None] = Counter()
        for connection, since in sorted(self._since.items(), key=lambda pair: -pair[1]):
            member = self._members.get(connection)
            counts[member] += 1
            too_many = counts[member] > (limits.MAX_MEMBER_LINKS if member else limits.MAX_STRANGER_LINKS)
            too_silent = not member and now - since > limits.STRANGER_LINK_S
            if (too_many or too_silent) and connection.transport:
                connection.transport.abort()
