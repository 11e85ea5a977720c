"""What `kith status` shows."""

from dataclasses import dataclass
from shlex import quote

from kith import models
from nodes.base.context import Context
from nodes.base.units import plural
from nodes.peer.explaining.passed_on import PassedOn
from nodes.peer.explaining.peers import PeerViews
from nodes.peer.explaining.roles import prospects
from nodes.peer.explaining.weak_points import weak_points
from nodes.peer.sharing.offers import Offers
from nodes.peer.supernode_link import SupernodeLink
from nodes.peer.trust.hirep.voter import Voter
from nodes.peer.trust.ticket_table import TicketTable
from overlay.onion.relay import Relay
from protocols.session import Alert
from protocols.standing import RepCertificate


@dataclass
class Status:
    _context: Context
    _supernode: SupernodeLink
    _offers: Offers
    _tickets: TicketTable
    _peers: PeerViews
    _voter: Voter
    _relay: Relay
    _passed_on: PassedOn

    def view(self) -> models.Status:
        context, link = self._context, self._supernode
        me, supernode, certificate = context.roster.member(context.id), link.attached_to, link.certificate
        return models.Status(
            id=context.id.hex(),
            name=me.name if me else context.membership.name,
            role=me.role if me else None,
            ready=bool(me and supernode),
            supernode=supernode.id.hex() if supernode else None,
            supernode_name=context.roster.name_of(supernode.id) if supernode else None,
            is_supernode=bool(me and me.grant),
            network=context.membership.network_name,
            network_id=context.network.hex(),
            addresses=[str(address) for address in context.contacts.addresses],
            policy=context.settings.policy,
            files=len(self._offers.by_path),
            rep=self._peers.rep_view(certificate.peek(RepCertificate).rep) if certificate else None,
            queued_verdicts=self._tickets.count_queued(),
            hirep=self._onions(),
            prospects=prospects(context.roster, me, link.raters) if me else None,
            warnings=self._warnings(),
        )

    def _warnings(self) -> list[str]:
        context, link = self._context, self._supernode
        warnings = [*context.warnings.values(), *map(self._alarm, link.alerts), *self._passed_on.warnings()]
        if context.settings.private_verdicts and (why_not := self._onions().why_not):
            warnings.append(
                f"your verdicts are private, and reach nobody while no agent can be asked: {why_not}"
            )
        if link.proposed:
            warnings.append(
                f"the ratings have proposed {plural(link.proposed, 'member')} to the admins; see `kith votes`"
            )
        return warnings + [
            f"{each.detail}; {each.remedy}" for each in weak_points(context.roster, context.id)
        ]

    def _alarm(self, alert: Alert) -> str:
        name = self._context.roster.name_of(alert.subject)
        way = "rose" if alert.after > alert.before else "fell"
        return (
            f"possible attack: {name}'s ratio {way} suddenly from {alert.before:.2f} to {alert.after:.2f}; "
            f"see who voted with `kith why {quote(name)}`"
        )

    def _onions(self) -> models.Onions:
        voter, relay = self._voter, self._relay
        agents = len(voter.agents.panel.trusted)
        why_not = voter.mailbox.problem or (
            None if agents else "no agent is known; `kith run --agent` makes one"
        )
        return models.Onions(
            active=why_not is None,
            why_not=why_not,
            agents=agents,
            is_agent=self._context.settings.agent,
            relayed=relay.forwarded,
            dropped=dict(relay.dropped),
        )
