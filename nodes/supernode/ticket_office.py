"""Granting tickets and settling them. A ticket leaves no trace here until it is settled."""

import secrets
import time

from nodes.context import Context
from nodes.supernode.ledger import Ledger
from overlay.errors import Refused
from overlay.identity import NodeId
from overlay.router import handles
from protocols.tickets import AskTicket, Granted, Settle, Settled, Ticket


class TicketOffice:
    def __init__(self, context: Context, grant: bytes, ledger: Ledger) -> None:
        self._context = context
        self._grant = grant
        self._ledger = ledger

    @handles
    async def ask_ticket(self, sender: NodeId, request: AskTicket) -> Granted:
        if request.provider == sender:
            raise Refused("no-ticket", "a ticket to oneself counts for nothing")
        if not self._context.roster.may(request.provider, "publisher"):
            raise Refused("no-provider", "that node may not share files")
        ticket = Ticket(
            network=self._context.network,
            downloader=sender,
            provider=request.provider,
            content=request.content,
            standing=self._ledger.rep(sender).capped(),
            issued=int(time.time()),
            nonce=secrets.token_bytes(16),
        )
        return Granted(ticket=ticket.signed_by(self._context.identity))

    @handles
    async def settle(self, sender: NodeId, request: Settle) -> Settled:
        context, claim = self._context, request.claim
        ticket = claim.open()
        issuers = {grant.holder for grant in context.roster.grants.values()}
        if ticket.network != context.network or claim.agreement.ticket.signer not in issuers:
            raise Refused("no-ticket", "no supernode of this network granted that ticket")
        if sender not in (ticket.downloader, ticket.provider):
            raise Refused("no-ticket", "that ticket is between two other nodes")
        self._ledger.settle(context.identity, self._grant, claim)
        await self._ledger.db.sync()
        return Settled(safe=True)
