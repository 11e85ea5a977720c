"""REP certificates: issuing them, and honouring one that covers entries which we lack.

An honoured certificate only fills the gap. Whatever we know that it does not cover is counted on
top, and once we have caught up it is dropped, even if its entries never came: they were lost.

After a takeover, certificates are all that is left of the old supernodes' ledger. When one of those is
revoked, the gap goes into the ledger, once for each member.
"""

import time
from dataclasses import dataclass, field

from nodes.base.context import Context
from nodes.supernode.ledger import Ledger
from nodes.supernode.other_supernodes import OtherSupernodes
from nodes.supernode.signing import Signing
from overlay.errors import Refused
from overlay.identity import NodeId
from overlay.signed import Signed
from protocols.ledger.settlements import RESTORATION, Account, Restoration, resolve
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
    _signing: Signing
    _ledger: Ledger
    _others: OtherSupernodes

    def __post_init__(self) -> None:
        self._honoured: dict[NodeId, _Honoured] = {}

    def certifiable(self, peer: NodeId) -> Rep | None:
        """None while a certificate would replace one that covers more than we hold."""
        return self._ledger.reps.get(peer) if self._gap(peer) is None else None

    def issue(self, peer: NodeId, rep: Rep) -> Signed:
        covers = self._ledger.entries.tips(counting=True)
        certificate = RepCertificate(
            network=self._context.network, subject=peer, rep=rep.capped(), covers=covers
        )
        return certificate.signed_by(self._context.identity)

    def present(self, peer: NodeId, signed: Signed) -> None:
        certificate = signed.open(RepCertificate)
        if (certificate.network, certificate.subject) != (self._context.network, peer):
            raise Refused("forged", "that certificate is another node's")
        if not (self._context.roster.may(signed.signer, SUPERNODE) or self._was_lost(signed.signer)):
            return  # it may have been one when it signed, so this is no forgery
        held = self._honoured.get(peer)
        if held is None or _reach(certificate) > _reach(held.certificate):
            self._honoured[peer] = _Honoured(signed.signer, certificate)

    def rep(self, peer: NodeId) -> Rep:
        """The peer's standing as far as this supernode can tell."""
        gap, rep = self._gap(peer), self._ledger.reps.get(peer)
        return (rep if gap is None else rep.plus(gap)).capped()

    def _gap(self, peer: NodeId) -> Rep | None:
        if (held := self._honoured.get(peer)) is None:
            return None
        roster = self._context.roster
        lacking = [tip for tip in held.certificate.covers if not self._ledger.entries.holds(tip.digest)]
        if not lacking or any(tip.grant not in roster.grants for tip in lacking):
            del self._honoured[peer]
            return None
        unheard = {roster.grants[tip.grant].holder for tip in lacking}
        is_revoked = not roster.may(held.issuer, SUPERNODE)
        if is_revoked and self._was_lost(held.issuer):
            self._restore(
                Restoration(subject=peer, rep=self._beyond_ours(held.certificate, unheard).capped())
            )
        if is_revoked or self._others.in_step(held.presented):
            del self._honoured[peer]
            return None
        as_of = [self._ledger.activity[each] for each in sorted(unheard)], self._context.acts.digest
        if held.as_of != as_of:
            held.gap, held.as_of = self._beyond_ours(held.certificate, unheard), as_of
        return held.gap

    def _was_lost(self, issuer: NodeId) -> bool:
        roster = self._context.roster
        return any(roster.grants[each].holder == issuer for each in roster.superseded)

    def _restore(self, restoration: Restoration) -> None:
        ledger, identity, signing = self._ledger, self._context.identity, self._signing
        if restoration.rep != Rep() and not ledger.entries.counting_on(restoration.key):
            entry = ledger.next_entry(identity.id, signing.grant, RESTORATION, restoration, signing.counter())
            ledger.add(entry.signed_by(identity), entry, restoration.key)

    def _beyond_ours(self, certificate: RepCertificate, unheard: set[NodeId]) -> Rep:
        own = self._ledger.reps.get(certificate.subject)
        return self._updated(certificate, unheard).at_least(own).plus(own, -1)

    def _updated(self, certificate: RepCertificate, unheard: set[NodeId]) -> Rep:
        """The certificate's REP, with what has happened since.

        A ticket of an unheard supernode that was settled here as well may be in it already, and is not added.
        """
        peer, rep = certificate.subject, certificate.rep

        def term(accounts: list[Account]) -> Rep:
            if (deal := resolve(accounts)) is None:
                return Rep()
            return deal.for_provider() if accounts[0].ticket.provider == peer else deal.for_downloader()

        for covered, later in self._ledger.beyond(certificate.covers, peer):
            if covered:
                rep = rep.plus(term(covered + later)).plus(term(covered), -1)
            elif later[0].issuer not in unheard:
                rep = rep.plus(term(later))
        return rep


def _reach(certificate: RepCertificate) -> int:
    return sum(tip.number for tip in certificate.covers)
