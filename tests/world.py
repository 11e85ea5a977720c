"""Signed acts and claims, made without any process."""

import secrets

from overlay.identity import Identity
from protocols.content import Content
from protocols.ledger.acts import derive
from protocols.ledger.entries import FOUNDERS_GRANT, Enactment, Entry, Founding, read_act
from protocols.membership import Admission, Application, Decree, Invitation, Proof, network_id
from protocols.rep import Rep
from protocols.tickets import Agreement, Claim, Countersignature, Receipt, Ticket, Verdict


class World:
    """Each act follows the one made before it, unless `after` names others."""

    def __init__(self):
        self.founder = Identity.generate()
        self.network = network_id(self.founder.id)
        self.grants = {self.founder.id: FOUNDERS_GRANT}
        self.acts = {}
        self.admins = [self.founder]
        self.act("founding", Founding(network_name="test", name="founder"), after=())

    @property
    def roster(self):
        return derive(self.acts)

    def act(self, kind, payload, at=None, after=None):
        at = at or self.founder
        follows = (self.last,) if after is None else tuple(after)
        entry = Entry(
            network=self.network, grant=self.grants[at.id], kind=kind, payload=payload.pack(), follows=follows
        )
        act = read_act(entry.signed_by(at), self.network)
        self.acts[act.digest], self.last = act, act.digest
        return act.digest

    def admit(self, name, role="publisher", supernode=False, by=None, **where):
        newcomer, secret = Identity.generate(), Identity.generate()
        invitation = Invitation(
            network=self.network, role=role, supernode=supernode, uses=1, expires=0, secret_key=secret.key
        ).signed_by(by or self.founder)
        application = Application(invitation=invitation.digest, name=name).signed_by(newcomer)
        proof = Proof(application=application.digest).signed_by(secret)
        admission = Admission(invitation=invitation, application=application, proof=proof)
        self.grants[newcomer.id] = self.act("admission", admission, **where)
        return newcomer

    def decree(self, action, subject, by=None, accepted=(), approve=True, replaces=None, **where):
        decree = Decree(
            network=self.network,
            action=action,
            subject=subject.id,
            nonce=secrets.token_bytes(16),
            approve=approve,
            replaces=replaces or self.role_act(subject),
        )
        enactment = Enactment(decree=decree.signed_by(by or self.founder), accepted=tuple(accepted))
        return self.act("decree", enactment, **where)

    def role_act(self, subject):
        member = self.roster.everyone.get(subject.id)
        return member and member.steps[-1].acts[0]

    def admin(self, name, **options):
        """Invited as one, and voted in by all."""
        newcomer = self.admit(name, "admin", **options)
        for admin in self.admins[1:]:
            self.decree("elect", newcomer, by=admin)
        self.admins.append(newcomer)
        return newcomer

    def agreement(self, downloader, provider, size=100, content=bytes(32)):
        ticket = Ticket(
            network=self.network,
            downloader=downloader.id,
            provider=provider.id,
            content=Content(id=content, size=size),
            standing=Rep(),
            issued=0,
            nonce=secrets.token_bytes(16),
        ).signed_by(self.founder)
        return Agreement(
            ticket=ticket, countersignature=Countersignature(ticket=ticket.digest).signed_by(provider)
        )


def claim(agreement, downloader, outcome, total, revision=1, grounds="hashes"):
    if outcome is None:
        return Claim(
            agreement=agreement, receipt=Receipt(ticket=agreement.id, total=total).signed_by(downloader)
        )
    verdict = Verdict(ticket=agreement.id, total=total, outcome=outcome, grounds=grounds, revision=revision)
    return Claim(agreement=agreement, verdict=verdict.signed_by(downloader))
