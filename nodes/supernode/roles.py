"""Turning votes into roles. Under `earned` they promote a searcher once, and otherwise only propose.

Every supernode reviews everyone. Two that reach one decision write rival entries that agree.
"""

import math
import time
from collections.abc import Iterable
from dataclasses import dataclass

from nodes.base.context import Context
from nodes.supernode.alerts import Alerts
from nodes.supernode.ledger import Ledger
from nodes.supernode.other_supernodes import OtherSupernodes
from nodes.supernode.signing import Signing
from overlay.identity import NodeId
from protocols.earning import FULL_SIZE, MIN_RATERS, Count, holds, move, ratio
from protocols.ledger.roster import Member, Roster, Step
from protocols.membership import DEMOTE, DEPOSE, REMOVE, Proposed
from protocols.proposals import Case, weigh_raters
from protocols.roles import BANNED

EVERYONE_S = 60  # between reviews of those with no new votes, whose tickets may have fallen overdue
HEARING_S = 60  # in which a searcher that is back delivers the verdicts that it owes
IN_STEP_S = 10
WEIGHING_SHARE = 0.05  # of the time, at most, since weighing the raters reads every vote
MAX_LISTED = 500
NAMES_SHOWN = 8


@dataclass
class RoleReview:
    _context: Context
    _signing: Signing
    _ledger: Ledger
    _others: OtherSupernodes
    alerts: Alerts

    def __post_init__(self) -> None:
        self._reviewed, self._reviewed_changes = Roster(), 0
        self._reviewed_terms: object = None
        self._reviewed_at = 0.0
        self._counts: dict[NodeId, Count] = {}
        self._arrived: dict[NodeId, float] = {}  # when each peer that is here attached
        self._complained_of: set[NodeId] = set()  # by enough raters for their weights to matter
        self._weighing_is_due, self._weigh_at = False, 0.0
        self._proposed: dict[NodeId, Proposed] = {}
        self._doubted: dict[NodeId, Proposed] = {}

    def arrived(self, peer: NodeId) -> None:
        self._arrived[peer] = time.monotonic()

    def left(self, peer: NodeId) -> None:
        del self._arrived[peer]

    def last_count(self, peer: NodeId) -> Count:
        return self._counts.get(peer, Count())

    def count(self, member: Member) -> Count:
        return self._count(member, member.steps[-1], member.steps[-1].since)

    def _count(self, member: Member, step: Step, since: int, until: float = math.inf) -> Count:
        overdue = time.time() - self._context.roster.rules.grace if step.role == "searcher" else None
        return self._ledger.totals.raters(member.id, since, until, overdue)

    def proposals(self) -> tuple[tuple[Proposed, ...], tuple[Proposed, ...]]:
        """Those that the ratings make, and those that only a head count would."""
        return tuple(self._proposed.values())[:MAX_LISTED], tuple(self._doubted.values())[:MAX_LISTED]

    async def review(self) -> None:
        context, now = self._context, time.monotonic()
        members = context.roster.member_count
        for subject in self._ledger.totals.take_touched(also=self._due(now)):
            self._weighing_is_due = True
            if member := context.roster.member(subject):
                await self._review(member, members)
            else:
                self._drop_case(subject)
        if self._complained_of and self._weighing_is_due and now >= self._weigh_at:
            await self._weigh(members)

    def _due(self, now: float) -> Iterable[NodeId]:
        """Those whom an act has changed; or everyone, if it has changed what all are judged by."""
        roster = self._context.roster
        terms = roster.rules, roster.admins, min(roster.member_count, FULL_SIZE)
        is_same = roster is self._reviewed and terms == self._reviewed_terms
        changed = roster.changed[self._reviewed_changes :]
        self._reviewed, self._reviewed_changes, self._reviewed_terms = roster, len(roster.changed), terms
        if is_same and now - self._reviewed_at < min(EVERYONE_S, roster.rules.grace):
            return changed
        self._reviewed_at = now
        return roster.everyone

    async def _review(self, member: Member, members: int) -> None:
        rules = self._context.roster.rules
        self._counts[member.id] = count = self.count(member)
        self._watch(member, count, members)
        if rules.roles == "earned" and member.role in ("publisher", "admin"):
            self._note_complaints(member, count)
            return
        self._drop_case(member.id)
        moved = move(member.role, rules.terms(member.role), count, members)
        if moved is None or rules.roles == "fixed":
            return
        if rules.roles == "paper":
            goes_ahead = moved.to != BANNED or self._has_been_heard(member)
        else:
            goes_ahead = moved.to == "publisher" and not member.was_demoted
            self._propose_a_ban(member, members)
        if goes_ahead and await self._signing.change_role(member, moved.to, moved.reason):
            self._counts.pop(member.id, None)

    def _note_complaints(self, member: Member, count: Count) -> None:
        """Praise can push a complaint out of `count`, which has only the latest raters."""
        votes = self._votes_on(member) if count.total >= MIN_RATERS else {}
        if list(votes.values()).count(False) >= MIN_RATERS and self._context.roster.admins != [member.id]:
            self._complained_of.add(member.id)
        else:
            self._drop_case(member.id)

    def _votes_on(self, member: Member) -> dict[NodeId, bool]:
        return self._ledger.totals.votes_on(member.id, member.judged_since)

    def _drop_case(self, subject: NodeId) -> None:
        self._complained_of.discard(subject)
        self._proposed.pop(subject, None)
        self._doubted.pop(subject, None)

    def _propose_a_ban(self, member: Member, members: int) -> None:
        count = self._count(member, member.steps[-1], member.judged_since)
        moved = move(member.role, self._context.roster.rules.searcher, count, members)
        if moved and moved.to == BANNED:
            evidence = f"{moved.reason}; a ticket that it left unrated is a vote against it"
            self._proposed[member.id] = Proposed(action=REMOVE, subject=member.id, evidence=evidence)

    async def _weigh(self, members: int) -> None:
        began, admins = time.monotonic(), set(self._context.roster.admins)
        weights = weigh_raters(self._ledger.votes.all(), admins)
        self._weighing_is_due = False
        self._weigh_at = began + (time.monotonic() - began) / WEIGHING_SHARE
        for subject in list(self._complained_of):
            member = self._context.roster.member(subject)
            if member and member.role in ("publisher", "admin"):
                votes = self._votes_on(member)
                await self._judge(member, votes, Case.of(votes, weights, admins), members)

    async def _judge(self, member: Member, votes: dict[NodeId, bool], case: Case, members: int) -> None:
        roster = self._context.roster
        terms, action = roster.rules.terms(member.role), DEPOSE if member.role == "admin" else DEMOTE
        proposal = Proposed(action=action, subject=member.id, evidence=self._evidence(votes, case))
        self._proposed.pop(member.id, None)
        self._doubted.pop(member.id, None)
        if not case.proposes(terms, members):
            if not holds(terms, ratio(terms, case.heads, members)):
                self._doubted[member.id] = proposal
        elif action == DEMOTE and case.admins:
            heads, admin = case.heads, roster.name_of(case.admins[0])
            reason = f"{heads.bad} of {heads.total} raters voted bad, the admin {admin} among them"
            await self._signing.change_role(member, "searcher", reason)
        else:
            self._proposed[member.id] = proposal

    def _evidence(self, votes: dict[NodeId, bool], case: Case) -> str:
        names = [self._context.roster.name_of(rater) for rater, good in votes.items() if not good]
        shown = ", ".join(names if len(names) <= NAMES_SHOWN else [*names[-NAMES_SHOWN:], "..."])
        heads = f"{case.heads.bad} of {case.heads.total} raters voted bad ({shown})"
        if not case.is_weighed:
            return (
                f"{heads}; no admin has rated a download yet, so nothing tells how far they can be believed"
            )
        return f"{heads}; they weigh {case.blame:.1f}, and those who voted good {case.praise:.1f}"

    def _has_been_heard(self, member: Member) -> bool:
        """A ban is for good, and the verdicts that we miss may be with the member or another supernode."""
        now, hearing_s = time.monotonic(), min(HEARING_S, self._context.roster.rules.grace)
        here_s = now - self._arrived.get(member.id, math.inf)
        return here_s >= hearing_s and self._others.in_step(now - IN_STEP_S)

    def _watch(self, member: Member, count: Count, members: int) -> None:
        """Another supernode's change of role can arrive before the votes that caused it are reviewed here.
        So the former role is watched too, until the new one has votes enough to be judged by."""
        present = member.steps[-1]
        watched = [(present, count)]
        if len(member.steps) > 1 and count.total < MIN_RATERS:
            former = member.steps[-2]
            watched.insert(0, (former, self._count(member, former, former.since, present.since)))
        self.alerts.watch(member, watched, members)
