"""What a verdict teaches this peer: `blend`'s experience, SORT's histories and hiREP's agents."""

from dataclasses import dataclass

from nodes.peer.trust.hirep.voter import Voter
from nodes.peer.trust.sort import Acquaintances
from nodes.peer.trust.tables import ExperienceTables
from nodes.peer.trust.ticket_table import TicketTable, UsedTicket
from overlay.database import Database
from overlay.errors import StorageError
from overlay.identity import NodeId
from protocols.selection import Knowledge, Policy


@dataclass
class Learning:
    _db: Database
    _knowledge: Knowledge
    _policy: Policy
    _acquaintances: Acquaintances
    _voter: Voter
    _tickets: TicketTable

    def __post_init__(self) -> None:
        self._experience, self._tables = self._knowledge.experience, ExperienceTables(self._db)
        self._tables.load(self._experience)

    def reload(self) -> None:
        """After a write has failed, memory follows the disk."""
        self._tables.load(self._experience)
        self._acquaintances.reload()

    def learn(self, ticket: UsedTicket, good: bool, examined: bool) -> None:
        """In place of what the ticket's earlier verdict taught, if it had one."""
        advice = ticket.read_advice()  # about the provider's account, if this was a service
        if ticket.outcome in ("good", "bad"):
            self._experience.unlearn(advice, ticket.outcome == "good", ticket.grounds != "hashes")
        self._experience.learn(advice, good, examined)
        self._tables.save(self._experience, advice.provider, (vote.rater for vote in advice.votes))
        if advice.provider != ticket.provider:
            return
        self._policy.learn(ticket.provider, good)
        self._acquaintances.interact(ticket, good, examined)
        self._voter.report(ticket.provider, good, examined)
        if ticket.outcome != ("good" if good else "bad"):
            self._knowledge.grade_agents(advice, good, examined)
            self._voter.agents.save()

    def pardon(self, provider: NodeId) -> None:
        """In its services too."""
        accounts = {provider, *(each.read_advice().provider for each in self._tickets.bad_from(provider))}
        self._knowledge.circle.pardon(provider)
        try:
            with self._db.transaction():
                for account in accounts & self._experience.dealings.keys():
                    self._experience.pardon(account)
                    self._tables.save(self._experience, account)
                self._acquaintances.save(provider)
        except StorageError:
            self.reload()
            raise

    def forget_lost_agents(self) -> None:
        self._tables.forget_agents(but=(agent for agent, _, _ in self._voter.agents.states()))
