"""What the settlements add up to.

A deal counts for its provider, and also for the provider's account in that service. Votes are kept
by account, so that wrong answers from a service are not votes on its provider's files.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from nodes.supernode.total_tables import DealTable, Parties, RepTable, VoteTable
from overlay.identity import NodeId
from protocols.earning import MAX_RATERS, Count
from protocols.ledger.settlements import Account
from protocols.rep import Deal, Judgement, judge
from protocols.services import account_of


@dataclass
class Totals:
    _deals: DealTable
    _votes: VoteTable
    _reps: RepTable
    _touched: set[NodeId] = field(default_factory=set)  # whose votes may have changed

    def judge(self, ticket_id: bytes, account: Account) -> Judgement:
        """A revised verdict is judged as if the first had never been given."""
        ticket, verdict = account.ticket, account.verdict
        if verdict is None or verdict.outcome == "neutral":
            return Judgement()
        provider = self._reps.get(account_of(ticket.provider, ticket.service))
        rater = self._reps.get(ticket.downloader)
        if stored := self._deals.get(ticket_id):
            _, earlier = stored
            provider = provider.plus(earlier.for_provider(), -1)
            rater = rater.plus(earlier.for_downloader(), -1)
        return judge(provider, rater, verdict.outcome == "good", verdict.grounds)

    def take_out(self, ticket_id: bytes) -> None:
        if stored := self._deals.get(ticket_id):
            self._deals.remove(ticket_id)
            self._count(*stored, times=-1)

    def put_in(self, ticket_id: bytes, account: Account, deal: Deal) -> None:
        ticket = account.ticket
        self._deals.add(ticket_id, account, deal)
        self._count(Parties(ticket.provider, ticket.downloader, ticket.service), deal, times=+1)

    def _count(self, parties: Parties, deal: Deal, times: int) -> None:
        account, provided = account_of(parties.provider, parties.service), deal.for_provider()
        terms = {parties.provider: provided, account: provided, parties.downloader: deal.for_downloader()}
        for key, term in terms.items():
            self._reps.set(key, self._reps.get(key).plus(term, times))
        self._votes.renew(account, parties)
        self._touched |= {parties.provider, parties.downloader}

    def take_touched(self, also: Iterable[NodeId]) -> Iterator[NodeId]:
        """Each stays touched until its turn comes, so a review that fails midway loses nobody else."""
        self._touched.update(also)
        for member in list(self._touched):
            self._touched.discard(member)
            yield member

    def raters(self, member: NodeId, since: int, until: float, overdue: float | None) -> Count:
        """One vote from each of the latest raters between two Lamport counts.

        With `overdue`, the member's own providers vote too, on whether it rates its tickets.
        """
        latest = {vote.voter: vote for vote in sorted(self._votes.between(member, since, until))}
        if overdue is not None:
            for vote in self._deals.providers_votes(member, since, until, overdue):
                latest.setdefault(vote.voter, vote)
        votes = sorted(latest.values(), key=lambda vote: (vote.lamport, vote.good))[-MAX_RATERS:]
        good = sum(vote.good for vote in votes)
        return Count(good, len(votes) - good)
