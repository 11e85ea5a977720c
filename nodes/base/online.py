"""Where the other members are, as our supernode last said. Without a supernode, the last word stands."""

import asyncio
import time
from contextlib import suppress
from dataclasses import dataclass

from nodes.base.acts import ASK_DEADLINE_S, ActLog, Attachment
from overlay.contact import Contact, Endpoint
from overlay.errors import KithError, Malformed
from overlay.identity import NodeId
from overlay.router import Caller
from overlay.signed import Signed
from protocols.session import AskPresent

REFRESH_GAP_S = 1  # others can make us ask, but no more often than this


@dataclass
class OnlineMembers:
    _acts: ActLog
    _attachment: Attachment
    _call: Caller

    def __post_init__(self) -> None:
        self._digest: bytes | None = None
        self._refreshing = asyncio.Lock()
        self._refreshed = -float("inf")
        self._opened: dict[NodeId, tuple[Signed, Contact]] = {}
        self.present: dict[NodeId, Signed] = {}  # online, and answering calls

    async def refresh(self) -> bool:
        """Whether the list is fresh."""
        async with self._refreshing:
            if self.age_s < REFRESH_GAP_S:
                return True
            if (supernode := self._attachment.supernode) is None:
                return False
            try:
                answer = await self._call(supernode, AskPresent(have=self._digest), ASK_DEADLINE_S)
            except KithError:
                return False
            self._refreshed = time.monotonic()
            if answer.digest != self._digest:
                self._digest = answer.digest
                self.present = {each.signer: each for each in answer.contacts}
            return True

    @property
    def age_s(self) -> float:
        return time.monotonic() - self._refreshed

    def reachable(self) -> list[NodeId]:
        return [member for member in self.present if self._acts.roster.may(member, "searcher")]

    def contact(self, member: NodeId, otherwise: Signed | None = None) -> Contact | None:
        """Only ever a current member's."""
        signed = self.present.get(member, otherwise)
        if signed is None or not self._acts.knows(member):
            return None
        if member not in self._opened or self._opened[member][0] != signed:
            self._opened.pop(member, None)
            with suppress(Malformed):
                self._opened[member] = signed, signed.open(Contact)
        return self._opened[member][1] if member in self._opened else None

    def endpoint(self, member: NodeId, otherwise: Signed | None = None) -> Endpoint | None:
        return Endpoint.of(self._opened[member][0]) if self.contact(member, otherwise) else None
