"""What the settlements add up to.

A deal counts for its provider, and also for the provider's account in that service. Votes are kept
by account, so that wrong answers from a service are not votes on its provider's files.

Of one rater's complaints about one content from one provider, only the latest counts. A banned member's
verdicts do not count, nor do the complaints of one who left. A replaced key's deals are its successor's.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

from nodes.supernode.total_tables import (
    BalanceTable,
    ComplaintTable,
    DealTable,
    DepartedTable,
    Parties,
    RepTable,
    RestoredTable,
    StoredDeal,
    VoteTable,
)
from overlay.identity import NodeId
from overlay.tasks import Listeners
from protocols.earning import MAX_RATERS, Count
from protocols.ledger.settlements import Account, Restoration
from protocols.rep import Deal, Judgement, Rep, excess, judge
from protocols.services import account_of
from protocols.tickets import Ticket


@dataclass
class Totals:
    _deals: DealTable
    _votes: VoteTable
    _reps: RepTable
    _balances: BalanceTable
    _departed: DepartedTable
    _restored: RestoredTable
    _complaints: ComplaintTable
    on_vote: Listeners[NodeId, NodeId] = field(default_factory=Listeners)  # it may have changed
    _touched: set[NodeId] = field(default_factory=set)  # whose votes may have changed

    def judge(self, ticket_id: bytes, account: Account) -> Judgement:
        """A verdict is judged as if those that it replaces had never been given."""
        parties, verdict = self._parties(account.ticket), account.verdict
        if verdict is None or verdict.outcome == "neutral":
            return Judgement()
        provider = self._reps.get(account_of(parties.provider, parties.service))
        rater = self._reps.get(parties.downloader)
        replaced = self._deals.complaints_that_count(parties) if verdict.outcome == "bad" else []
        for earlier in {*replaced, self._deals.get(ticket_id)}:
            if earlier:
                provider = provider.plus(earlier.deal.for_provider(), -1)
                rater = rater.plus(earlier.deal.for_downloader(), -1)
        return judge(provider, rater, verdict.outcome == "good", verdict.grounds)

    def take_out(self, ticket_id: bytes) -> None:
        if stored := self._deals.get(ticket_id):
            self._deals.remove(ticket_id)
            self._count(stored.parties, stored.deal, times=-1)
            if stored.deal.outcome == "bad":
                self._count_one_complaint(stored.parties)
                self._complaints.remove(ticket_id)

    def put_in(self, ticket_id: bytes, account: Account, deal: Deal) -> None:
        parties = self._parties(account.ticket)
        departed = self._departed.get(parties.downloader)
        if deal.outcome == "bad" or (departed and departed.banned):
            deal = replace(deal, void=True)
        self._deals.add(ticket_id, parties, account, deal)
        self._count(parties, deal, times=+1)
        if deal.outcome == "bad":
            self._count_one_complaint(parties)
            if deal.moved and not self._departed.get(parties.downloader):
                self._complaints.add(ticket_id, parties.downloader, account.contents_found_bad())

    def restore(self, key: bytes, restoration: Restoration | None) -> None:
        if earlier := self._restored.get(key):
            self._add(earlier.subject, earlier.rep, -1)
        if restoration:
            restoration = Restoration(subject=self._successor(restoration.subject), rep=restoration.rep)
            self._add(restoration.subject, restoration.rep, +1)
        self._restored.set(key, restoration)

    def _successor(self, member: NodeId) -> NodeId:
        departed = self._departed.get(member)
        return departed.successor if departed else member

    def _parties(self, ticket: Ticket) -> Parties:
        provider, downloader = self._successor(ticket.provider), self._successor(ticket.downloader)
        return Parties(provider, downloader, ticket.content.id, ticket.service)

    def _count_one_complaint(self, parties: Parties) -> None:
        latest = None if self._departed.get(parties.downloader) else self._deals.latest_complaint(parties)
        for stored in self._deals.complaints_that_count(parties):
            if stored != latest:
                self._set_void(stored, True)
        if latest and latest.deal.void:
            self._set_void(latest, False)

    def _set_void(self, stored: StoredDeal, void: bool) -> None:
        deal = replace(stored.deal, void=void)
        self._deals.set_stake(stored.ticket, 0)
        self._count(stored.parties, stored.deal, times=-1)
        self._deals.set_stake(stored.ticket, deal.at_stake)
        self._count(stored.parties, deal, times=+1)

    def _count(self, parties: Parties, deal: Deal, times: int) -> None:
        """The table of deals shows the change already."""
        self._add(parties.downloader, deal.for_downloader(), times)
        self._touched |= {parties.provider, parties.downloader}
        if deal.at_stake:
            account, provided = account_of(parties.provider, parties.service), deal.for_provider()
            for key in {parties.provider, account}:
                self._add(key, provided, times)
            self._votes.renew(account, parties)
            if not parties.service:
                self.on_vote.tell(parties.downloader, parties.provider)
            self._rebalance(parties, deal, times)

    def _add(self, account: bytes, term: Rep, times: int) -> None:
        self._reps.set(account, self._reps.get(account).plus(term, times))

    def _rebalance(self, parties: Parties, deal: Deal, times: int) -> None:
        pair = parties.provider, parties.downloader
        if (before := self._balances.get(*pair)) is not None:
            after = before + times * deal.balance
        elif deal.outcome == "bad":
            before, after = 0, self._deals.balance(*pair)
        else:
            return
        self._balances.set(*pair, after)
        self._add(parties.provider, excess(before, after), +1)

    def votes_on(self, member: NodeId, since: int) -> dict[NodeId, bool]:
        return {vote.voter: bool(vote.good) for vote in sorted(self._votes.between(member, since, math.inf))}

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
