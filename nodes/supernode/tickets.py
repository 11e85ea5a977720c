"""Granting tickets and settling them. A ticket leaves no trace here until it is settled."""

import secrets
import time
from dataclasses import dataclass

from nodes.base.context import Context
from nodes.base.units import size
from nodes.supernode.certificates import Certificates
from nodes.supernode.ledger import Ledger
from nodes.supernode.other_supernodes import OtherSupernodes
from overlay.errors import Refused
from overlay.identity import Identity, NodeId
from overlay.router import handles
from protocols.contribution import contribution, given, roll, service_chance
from protocols.ledger.settlements import Account, Settlement, adds_to
from protocols.rep import Tally, authentic_behaviour
from protocols.services import service_content
from protocols.tickets import DEFERRED, AskTicket, Claim, Granted, Settle, Settled, Ticket


def write_settlement(ledger: Ledger, identity: Identity, grant: bytes, claim: Claim) -> None:
    """Judge a checked claim and sign an entry for it, unless the ledger already says as much."""
    ticket_id, account = claim.agreement.id, Account.of(Settlement(claim=claim), order=(0, b""))
    if adds_to(ledger.accounts(ticket_id), account):
        judgement = ledger.totals.judge(ticket_id, account)
        entry = ledger.next_entry(identity.id, grant, Settlement(claim=claim, judgement=judgement))
        ledger.add(entry.signed_by(identity), entry, ticket_id)  # which updates the totals too


@dataclass
class Tickets:
    _context: Context
    _grant: bytes
    _ledger: Ledger
    _certificates: Certificates
    _others: OtherSupernodes

    @handles
    async def settle(self, sender: NodeId, request: Settle) -> Settled:
        self._check(sender, request.claim)
        write_settlement(self._ledger, self._context.identity, self._grant, request.claim)
        await self._ledger.db.sync()
        position = self._ledger.entries.last_position_on(request.claim.agreement.id)
        return Settled(safe=self._others.has_copy(position))

    def _check(self, sender: NodeId, claim: Claim) -> None:
        ticket = claim.open()
        issuers = {grant.holder for grant in self._context.roster.grants.values()}
        if ticket.network != self._context.network or claim.agreement.ticket.signer not in issuers:
            raise Refused("no-ticket", "no supernode of this network granted that ticket")
        if sender not in (ticket.downloader, ticket.provider):
            raise Refused("no-ticket", "that ticket is between two other nodes")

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
