"""Where the other members are, as our supernode last said. Without a supernode, the last word stands."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress

from nodes.charter import Charter
from overlay.contact import Contact, Endpoint
from overlay.errors import KithError, Malformed
from overlay.identity import NodeId
from overlay.signed import Signed
from protocols.session import AskPresent, Present

REFRESH_GAP_S = 1  # others can make us ask, but no more often than this


class Directory:
    def __init__(self, charter: Charter) -> None:
        self._charter = charter
        self._digest: bytes | None = None
        self._refreshing = asyncio.Lock()
        self._refreshed = -float("inf")
        self._opened: dict[NodeId, tuple[Signed, Contact]] = {}
        self.present: dict[NodeId, Signed] = {}  # online, and answering calls
        self.source: Callable[[AskPresent], Awaitable[Present]] | None = None

    async def refresh(self) -> bool:
        """Whether the list is fresh."""
        async with self._refreshing:
            if self.source and self.age_s >= REFRESH_GAP_S:
                try:
                    answer = await self.source(AskPresent(have=self._digest))
                except KithError:
                    return False
                self._refreshed = time.monotonic()
                if answer.digest != self._digest:
                    self._digest, self.present = (
                        answer.digest,
                        {each.signer: each for each in answer.contacts},
                    )
            return self.source is not None

    @property
    def age_s(self) -> float:
        return time.monotonic() - self._refreshed

    def reachable(self) -> list[NodeId]:
        return [member for member in self.present if self._charter.roster.may(member, "searcher")]

    def contact(self, member: NodeId, otherwise: Signed | None = None) -> Contact | None:
        """Only ever a current member's."""
        signed = self.present.get(member, otherwise)
        if signed is None or not self._charter.knows(member):
            return None
        if member not in self._opened or self._opened[member][0] != signed:
            self._opened.pop(member, None)
            with suppress(Malformed):
                self._opened[member] = signed, signed.open(Contact)
        return self._opened[member][1] if member in self._opened else None

    def endpoint(self, member: NodeId, otherwise: Signed | None = None) -> Endpoint | None:
        if (contact := self.contact(member, otherwise)) is None:
            return None
        return Endpoint(id=member, addresses=contact.addresses, fingerprint=contact.fingerprint)
