"""Granting tickets and settling them. A ticket leaves no trace here until it is settled."""

import secrets
import time

from nodes.base.context import Context
from nodes.base.units import size
from nodes.supernode.certificates import Certificates
from nodes.supernode.ledger import Ledger
from nodes.supernode.neighbours import Neighbours
from overlay.errors import Refused
from overlay.identity import NodeId
from overlay.router import handles
from protocols.contribution import contribution, given, roll, service_chance
from protocols.rep import Tally, authentic_behaviour
from protocols.services import service_content
from protocols.tickets import DEFERRED, AskTicket, Granted, Settle, Settled, Ticket


class TicketOffice:
    def __init__(
        self,
        context: Context,
        grant: bytes,
        ledger: Ledger,
        certificates: Certificates,
        neighbours: Neighbours,
    ) -> None:
        self._context = context
        self._grant = grant
        self._ledger = ledger
        self._certificates = certificates
        self._neighbours = neighbours

    @handles
    async def ask_ticket(self, sender: NodeId, request: AskTicket) -> Granted:
        if request.provider == sender:
            raise Refused("no-ticket", "a ticket to oneself counts for nothing")
        if not self._context.roster.may(request.provider, "publisher"):
            raise Refused("no-provider", "that node may not share files")
        if request.service and request.content != service_content(request.service):
            raise Refused("malformed", "that content is not the service's")
        standing = self._certificates.rep(sender)
        self._serve_or_defer(sender, request.content.id, standing.size)
        ticket = Ticket(
            network=self._context.network,
            downloader=sender,
            provider=request.provider,
            content=request.content,
            standing=standing,
            issued=int(time.time()),
            service=request.service,
            nonce=secrets.token_bytes(16),
        )
        return Granted(ticket=ticket.signed_by(self._context.identity))

    def _serve_or_defer(self, peer: NodeId, content_id: bytes, tally: Tally) -> None:
        rules = self._context.roster.rules
        chance = service_chance(rules.service, tally, rules.allowance)
        drawn, wait_s = roll(peer, content_id, time.time(), rules.wait)
        if drawn < chance:
            return
        if rules.service == "rbsd":
            why = f"by the quality of your uploads, and your AB is {authentic_behaviour(tally):.2f}"
        else:
            why = (
                f"by contribution: you have given {size(given(tally))} and taken {size(tally.downloaded)}, "
                f"with {size(rules.allowance)} free (CTB {contribution(tally, rules.allowance):.2f})"
            )
        remedy = "to raise that, share good files that others want, and stay online"
        raise Refused(
            DEFERRED,
            f"this network serves {why}, so {chance:.0%} of your requests are served; {remedy}",
            wait_s,
        )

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
        return Settled(safe=self._neighbours.has_copy(self._ledger.last_position(claim.agreement.id)))
