"""Granting tickets and settling them. A ticket leaves no trace here until it is settled."""

import secrets
import time
from dataclasses import dataclass

from nodes.base.context import Context
from nodes.base.units import size
from nodes.supernode.certificates import Certificates
from nodes.supernode.ledger import Ledger
from nodes.supernode.other_supernodes import OtherSupernodes
from nodes.supernode.signing import Signing
from overlay.errors import Refused
from overlay.identity import Identity, NodeId
from overlay.router import handles
from protocols.contribution import contribution, earned, given, roll, service_chance
from protocols.ledger.settlements import SETTLEMENT, Account, Settlement, adds_to, overruling
from protocols.rep import Tally, authentic_behaviour
from protocols.services import service_content
from protocols.tickets import DEFERRED, AskTicket, Claim, Granted, Settle, Settled, Ticket


def write_settlement(
    ledger: Ledger, identity: Identity, grant: bytes, claim: Claim, by_provider: bool = False, after: int = 0
) -> int:
    """Judge a checked claim and sign an entry for it, unless the ledger already says as much.

    Returns the revision of another verdict that stands in this one's place, or 0.
    """
    ticket_id, settlement = claim.agreement.id, Settlement(claim=claim, by_provider=by_provider)
    account, earlier = Account.of(settlement, order=(0, b"")), ledger.accounts(ticket_id)
    if adds_to(earlier, account):
        judged = settlement.model_copy(update={"judgement": ledger.totals.judge(ticket_id, account)})
        entry = ledger.next_entry(identity.id, grant, SETTLEMENT, judged, after)
        ledger.add(entry.signed_by(identity), entry, ticket_id)  # which updates the totals too
    return overruling(earlier, account)


@dataclass
class Tickets:
    _context: Context
    _signing: Signing
    _ledger: Ledger
    _certificates: Certificates
    _others: OtherSupernodes

    @handles
    async def settle(self, sender: NodeId, request: Settle) -> Settled:
        claim, signing, identity = request.claim, self._signing, self._context.identity
        by_provider = self._check(sender, claim).provider == sender
        overruled_by = write_settlement(
            self._ledger, identity, signing.grant, claim, by_provider, signing.counter()
        )
        await self._ledger.db.sync()
        position = self._ledger.entries.last_position_on(claim.agreement.id)
        return Settled(safe=self._others.has_copy(position), overruled_by=overruled_by)

    def _check(self, sender: NodeId, claim: Claim) -> Ticket:
        ticket = claim.open()
        issuers = {grant.holder for grant in self._context.roster.grants.values()}
        if ticket.network != self._context.network or claim.agreement.ticket.signer not in issuers:
            raise Refused("no-ticket", "no supernode of this network granted that ticket")
        if sender not in (ticket.downloader, ticket.provider):
            raise Refused("no-ticket", "that ticket is between two other nodes")
        return ticket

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
            credit = earned(tally) if rules.service == "fair" else given(tally)
            why = (
                f"by contribution: you have given {size(credit)} and taken {size(tally.downloaded)}, "
                f"with {size(rules.allowance)} free (CTB {contribution(tally, rules.allowance):.2f})"
            )
        remedy = "to raise that, share good files that others want, and stay online"
        raise Refused(
            DEFERRED,
            f"this network serves {why}, so {chance:.0%} of your requests are served; {remedy}",
            wait_s,
        )
