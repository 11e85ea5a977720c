"""Where the other members are, as our supernode last said. Without a supernode, the last word stands."""

import asyncio
import time
from dataclasses import dataclass
from typing import NamedTuple

from nodes.base.acts import ASK_DEADLINE_S, ActLog, Attachment
from overlay.contact import Contact, Endpoint
from overlay.errors import KithError, Malformed
from overlay.identity import NodeId
from overlay.router import Caller
from overlay.signed import Signed
from protocols.session import AskPresent, OnlineCursor

REFRESH_GAP_S = 1  # others can make us ask, but no more often than this
MAX_PAGES = 64  # in one refresh
MAX_ONLINE = 65_536  # past which the list is asked for afresh, so that no supernode can fill our memory


class _Opened(NamedTuple):
    signed: Signed
    contact: Contact
    endpoint: Endpoint


@dataclass
class OnlineMembers:
    _acts: ActLog
    _attachment: Attachment
    _call: Caller

    def __post_init__(self) -> None:
        self._digest: bytes | None = None
        self._cursor = OnlineCursor()
        self._version = b""
        self._refreshing = asyncio.Lock()
        self._refreshed = -float("inf")
        self._opened: dict[NodeId, _Opened] = {}
        self.present: dict[NodeId, Signed] = {}  # online, and answering calls

    async def refresh_if_changed(self) -> bool:
        """As `refresh`, where a list that is one heartbeat old will do."""
        version = self._attachment.online_version
        if version and version == self._version:
            return True
        was_asked = self.age_s >= REFRESH_GAP_S
        if (is_fresh := await self.refresh()) and was_asked:
            self._version = version
        return is_fresh

    async def refresh(self) -> bool:
        """Whether the list is fresh."""
        async with self._refreshing:
            if self.age_s < REFRESH_GAP_S:
                return True
            if (supernode := self._attachment.supernode) is None:
                return False
            try:
                is_whole = await self._catch_up(supernode)
            except KithError:
                return False
            self._refreshed = time.monotonic()
            return is_whole

    async def _catch_up(self, supernode: Endpoint) -> bool:
        """A list that starts afresh takes the old one's place only once it is whole."""
        present = self.present
        cursor = self._cursor if len(present) <= MAX_ONLINE else OnlineCursor()
        for _ in range(MAX_PAGES):
            page = await self._call(supernode, AskPresent(have=self._digest, cursor=cursor), ASK_DEADLINE_S)
            if page.cursor is None:  # an older supernode
                if page.digest != self._digest:
                    self.present = {each.signer: each for each in page.contacts}
                self._digest, self._cursor = page.digest, OnlineCursor()
                return True
            if page.cursor.log != cursor.log:
                present = {}
            present.update((each.signer, each) for each in page.contacts)
            for member in page.gone:
                present.pop(member, None)
            cursor = page.cursor
            if not page.more:
                self.present, self._cursor, self._digest = present, cursor, None
                return True
        return False

    @property
    def age_s(self) -> float:
        return time.monotonic() - self._refreshed

    def reachable(self) -> list[NodeId]:
        return [member for member in self.present if self._acts.roster.may(member, "searcher")]

    def contact(self, member: NodeId, otherwise: Signed | None = None) -> Contact | None:
        """Only ever a current member's."""
        opened = self._open(member, otherwise)
        return opened.contact if opened else None

    def endpoint(self, member: NodeId, otherwise: Signed | None = None) -> Endpoint | None:
        opened = self._open(member, otherwise)
        return opened.endpoint if opened else None

    def _open(self, member: NodeId, otherwise: Signed | None) -> _Opened | None:
        signed = self.present.get(member, otherwise)
        if signed is None or not self._acts.knows(member):
            return None
        if (held := self._opened.get(member)) is None or held.signed is not signed:
            try:
                endpoint = Endpoint.of(signed)
            except Malformed:
                return None
            held = self._opened[member] = _Opened(signed, signed.peek(Contact), endpoint)
        return held
