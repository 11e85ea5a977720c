"""Settlements on disk, with the totals that follow from them.

The totals depend only on the set of entries and the roster, never on the order in which either came.
An entry and its effect are stored in one transaction.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from nodes.supernode import total_tables as tables
from nodes.supernode.entry_tables import MIGRATIONS, CursorTable, EntryTable, GrantTable
from nodes.supernode.totals import Totals
from overlay.codec import MAX_COUNT, Model
from overlay.database import Database
from overlay.identity import NodeId
from overlay.signed import Signed
from protocols.ledger.checking import Checked
from protocols.ledger.entries import Entry
from protocols.ledger.roster import Grant, Roster
from protocols.ledger.settlements import (
    RESTORATION,
    SETTLEMENT,
    Account,
    Restoration,
    Settlement,
    prevailing,
    resolve,
)
from protocols.rep import Rep
from protocols.standing import Tip

CACHE_MIB = 16  # its indexes are by hash, so each entry touches pages all over the file
RECOUNT_PAGE = 50  # tickets in one transaction, between which others have their turn


class Ledger:
    def __init__(self, path: Path, network: bytes) -> None:
        self.db = db = Database(path, MIGRATIONS, cache_mib=CACHE_MIB)
        self._network = network
        self._grants, self.entries, self.cursors = GrantTable(db), EntryTable(db), CursorTable(db)
        self.deals, self.votes, self.reps = tables.DealTable(db), tables.VoteTable(db), tables.RepTable(db)
        self._departed, self._recounts = tables.DepartedTable(db), tables.RecountTable(db)
        balances, restored = tables.BalanceTable(db), tables.RestoredTable(db)
        self.complaints = tables.ComplaintTable(db)
        self.totals = Totals(
            self.deals, self.votes, self.reps, balances, self._departed, restored, self.complaints
        )
        self._followed, self._revocations = Roster(), 0
        self.activity: Counter[NodeId] = Counter()  # grows with each entry by a supernode, or on its ticket

    def next_entry(self, signer: NodeId, grant: bytes, kind: str, payload: Model, after: int = 0) -> Entry:
        """Its counter is above every entry's, and above `after`."""
        tips = [tip for tip in self.entries.tips(signer) if tip.grant == grant]
        tip = max(tips, key=lambda each: each.number, default=None)
        return Entry(
            network=self._network,
            grant=grant,
            kind=kind,
            payload=payload.pack(),
            number=tip.number + 1 if tip else 1,
            previous=tip.digest if tip else None,
            lamport=min(MAX_COUNT, max(self.entries.lamport(), after) + 1),
        )

    def add(self, signed: Signed, entry: Entry, ticket_id: bytes | None) -> None:
        """Store an entry whose signatures have been checked. `ticket_id` is none if it settles nothing."""
        self.add_all([Checked(signed, entry, ticket_id)])

    def add_all(self, page: Sequence[Checked]) -> None:
        """In one transaction, which counts each ticket once."""
        grants, tickets = self._grants.all(), []
        with self.reps.written_once():
            for signed, entry, ticket_id, _ in page:
                if self.entries.holds(signed.digest):
                    continue
                grant = grants.get(entry.grant)
                counts = grant == Grant(signed.signer)  # it is the signer's, and not revoked
                self.activity[signed.signer] += 1
                self.entries.add(signed, entry, ticket_id, counts)
                if counts and ticket_id:
                    tickets.append(ticket_id)
                elif grant and grant.accepted and self._is_accepted(signed, grant.accepted):
                    self._recount_grant(entry.grant, grant)
            read = {each.account.order[1]: each.account for each in page if each.account}
            for ticket_id in dict.fromkeys(tickets):
                self._update_totals(ticket_id, read)

    def _is_accepted(self, signed: Signed, accepted: frozenset[bytes]) -> bool:
        return signed.digest in accepted or self.entries.precedes_one_that_counts(signed)

    def follow(self, grants: Mapping[bytes, Grant]) -> None:
        """Count or discount entries, now that these are the grants."""
        held = self._grants.all()
        for digest in held.keys() | grants.keys():
            if (grant := grants.get(digest)) != held.get(digest):
                with self.db.transaction():
                    self._grants.set(digest, grant)
                    if self.entries.any_under(digest):
                        self._recount_grant(digest, grant)

    def follow_members(self, roster: Roster) -> None:
        """Note whose deals count differently now. `recount_some` brings the totals into line."""
        if roster is self._followed and len(roster.revoking) == self._revocations:
            return
        held = self._departed.all()
        departed = {
            member.id: tables.Departed(member.id, roster.successor(member.id), member.is_banned)
            for member in roster.everyone.values()
            if member.removed
        }
        for member in held.keys() | departed.keys():
            if departed.get(member) != held.get(member):
                counted_under = held[member].successor if member in held else member
                with self.db.transaction():
                    self._departed.set(member, departed.get(member))
                    self._recounts.add(self.deals.tickets_of(counted_under))
                    self._recounts.add([Restoration(subject=member, rep=Rep()).key])
        self._followed, self._revocations = roster, len(roster.revoking)

    def recount_some(self) -> bool:
        """Whether there was anything to do."""
        if tickets := self._recounts.page(RECOUNT_PAGE):
            with self.db.transaction():
                for ticket_id in tickets:
                    self._update_totals(ticket_id)
                    self._recounts.remove(ticket_id)
        return bool(tickets)

    def _recount_grant(self, authority: bytes, grant: Grant | None) -> None:
        for position, ticket_id in self.entries.miscounted(authority, grant).items():
            self.entries.toggle_counting(position)
            if ticket_id:
                self._update_totals(ticket_id)

    def _update_totals(self, ticket_id: bytes, read: Mapping[bytes, Account] | None = None) -> None:
        """Take out what the ticket stood for, and put in what it stands for now."""
        self.totals.take_out(ticket_id)
        if read and read.keys() >= set(digests := self.entries.digests_counting_on(ticket_id)):
            accounts = [read[each] for each in digests]
        else:
            accounts = self.accounts(ticket_id)
        if accounts:
            account = prevailing(accounts)
            self.activity[account.issuer] += 1
            if deal := resolve(accounts):
                self.totals.put_in(ticket_id, account, deal)
        else:
            self.totals.restore(ticket_id, _first_restoration(self.entries.counting_on(ticket_id)))

    def accounts(self, ticket_id: bytes) -> list[Account]:
        return _accounts(self.entries.counting_on(ticket_id))

    def beyond(self, tips: Iterable[Tip], member: NodeId) -> Iterator[tuple[list[Account], list[Account]]]:
        """For each of the member's tickets with an entry past these tips: those up to, and those past."""
        reach = {tip.grant: tip.number for tip in sorted(tips, key=lambda tip: tip.number)}
        later: dict[bytes, bytes] = {}
        for grant in self._grants.all():
            later |= self.entries.tickets_past(grant, reach.get(grant, 0), member)
        for ticket_id in dict.fromkeys(later.values()):
            accounts = self.accounts(ticket_id)
            past = [each for each in accounts if each.order[1] in later]
            yield [each for each in accounts if each not in past], past


def _accounts(entries: Mapping[bytes, Entry]) -> list[Account]:
    return [
        Account.of(Settlement.unpack(entry.payload), order=(entry.lamport, digest))
        for digest, entry in entries.items()
        if entry.kind == SETTLEMENT
    ]


def _first_restoration(entries: Mapping[bytes, Entry]) -> Restoration | None:
    found = [
        (entry.lamport, digest, entry.payload)
        for digest, entry in entries.items()
        if entry.kind == RESTORATION
    ]
    return Restoration.unpack(min(found)[2]) if found else None
