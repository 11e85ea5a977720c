"""REP certificates: issuing them, and honouring one that covers entries which we lack.

An honoured certificate only fills the gap. Whatever we know that it does not cover is counted on
top, and once we have caught up it is dropped, even if its entries never came: they were lost.
"""

import time
from dataclasses import dataclass, field

from nodes.base.context import Context
from nodes.supernode.ledger import Ledger
from nodes.supernode.other_supernodes import OtherSupernodes
from overlay.errors import Refused
from overlay.identity import NodeId
from overlay.signed import Signed
from protocols.ledger.settlements import Account, resolve
from protocols.rep import Rep
from protocols.roles import SUPERNODE
from protocols.standing import RepCertificate


@dataclass
class _Honoured:
    issuer: NodeId
    certificate: RepCertificate
    presented: float = field(default_factory=time.monotonic)
    gap: Rep | None = None
    as_of: object = None  # what `gap` was worked out from; it stands until that changes


@dataclass
class Certificates:
    _context: Context
    _ledger: Ledger
    _others: OtherSupernodes

    def __post_init__(self) -> None:
        self._honoured: dict[NodeId, _Honoured] = {}

    def issue(self, peer: NodeId, last: Rep | None) -> tuple[Signed, Rep] | None:
        """None while it would say nothing new, or would replace one that covers more than we hold."""
        rep = self._ledger.reps.get(peer)
        if rep == last or self._gap(peer) is not None:
            return None
        covers = self._ledger.entries.tips(counting=True)
        certificate = RepCertificate(
            network=self._context.network, subject=peer, rep=rep.capped(), covers=covers
        )
        return certificate.signed_by(self._context.identity), rep

    def present(self, peer: NodeId, signed: Signed) -> None:
        certificate = signed.open(RepCertificate)
        if (certificate.network, certificate.subject) != (self._context.network, peer):
            raise Refused("forged", "that certificate is another node's")
        if not self._context.roster.may(signed.signer, SUPERNODE):
            return  # it may have been one when it signed, so this is no forgery
        held = self._honoured.get(peer)
        if held is None or _reach(certificate) > _reach(held.certificate):
            self._honoured[peer] = _Honoured(signed.signer, certificate)

    def rep(self, peer: NodeId) -> Rep:
        """The peer's standing as far as this supernode can tell."""
        rep, gap = self._ledger.reps.get(peer), self._gap(peer)
        return (rep if gap is None else rep.plus(gap)).capped()

    def _gap(self, peer: NodeId) -> Rep | None:
        if (held := self._honoured.get(peer)) is None:
            return None
        roster = self._context.roster
        lacking = [tip for tip in held.certificate.covers if not self._ledger.entries.holds(tip.digest)]
        caught_up = not lacking or self._others.in_step(held.presented)
        grants_known = all(tip.grant in roster.grants for tip in lacking)
        if caught_up or not grants_known or not roster.may(held.issuer, SUPERNODE):
            del self._honoured[peer]
            return None
        unheard = {roster.grants[tip.grant].holder for tip in lacking}
        as_of = [self._ledger.activity[each] for each in sorted(unheard)], self._context.acts.digest
        if held.as_of != as_of:
            own = self._ledger.reps.get(peer)
            certified = self._updated(held.certificate, unheard).at_least(own)
            held.gap, held.as_of = certified.plus(own, -1), as_of
        return held.gap

    def _updated(self, certificate: RepCertificate, unheard: set[NodeId]) -> Rep:
        """The certificate's REP, with what has happened since.

        A ticket of an unheard supernode that was settled here as well may be in it already, and is not added.
        """
        peer, rep = certificate.subject, certificate.rep

        def term(accounts: list[Account]) -> Rep:
            deal = resolve(accounts)
            return deal.for_provider() if accounts[0].ticket.provider == peer else deal.for_downloader()

        for covered, later in self._ledger.beyond(certificate.covers, peer):
            if covered:
                rep = rep.plus(term(covered + later)).plus(term(covered), -1)
            elif later[0].issuer not in unheard:
                rep = rep.plus(term(later))
        return rep


def _reach(certificate: RepCertificate) -> int:
    return sum(tip.number for tip in certificate.covers)
