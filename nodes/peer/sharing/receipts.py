"""Telling the ledger what we served, so that a downloader who stays silent is charged all the same."""

import time
from dataclasses import dataclass

from nodes.peer.sharing.tables import ServedTable
from nodes.peer.supernode_link import SupernodeLink
from overlay.tasks import together
from protocols.tickets import TICKET_LIFE_S, Claim

HAND_IN_S = 5  # after a transfer; by then the downloader's verdict has usually said it all
HAND_IN_PAGE = 64
USED_TICKET_MEMORY_S = 2 * TICKET_LIFE_S  # a future-dated ticket stays fresh this long


@dataclass
class Receipts:
    _served: ServedTable
    _supernode: SupernodeLink

    def is_used(self, ticket: bytes) -> bool:
        return self._served.has(ticket)

    def keep(self, claim: Claim) -> None:
        self._served.put(claim)

    async def hand_in(self) -> None:
        while self._supernode.attached_to and (claims := self._served.unsettled(HAND_IN_S, HAND_IN_PAGE)):
            await together(map(self._settle, claims))
        self._served.forget_settled(before=time.time() - USED_TICKET_MEMORY_S)

    async def _settle(self, claim: Claim) -> None:
        await self._supernode.settle(claim)
        self._served.settled(claim.agreement.id)
