"""Turning votes into roles, and telling admins when a ratio moves suddenly.

Every supernode reviews everyone. Two that reach one decision write rival entries that agree.
"""

import math
import time
from collections import deque
from dataclasses import dataclass

import structlog

from nodes.base.context import Context
from nodes.supernode.ledger import Ledger
from nodes.supernode.other_supernodes import OtherSupernodes
from overlay.identity import NodeId
from protocols.earning import MIN_RATERS, Count, move, ratio
from protocols.ledger.entries import RoleChange
from protocols.ledger.roster import Member, Step
from protocols.roles import BANNED
from protocols.session import MAX_ALERTS, Alert

log = structlog.get_logger()

EVERYONE_S = 60  # between reviews of those with no new votes, whose tickets may have fallen overdue
HEARING_S = 60  # in which a searcher that is back delivers the verdicts that it owes
IN_STEP_S = 10
SUDDEN_S = 600
ALERT_LIFE_S = 86_400

History = deque[tuple[float, float]]  # when a ratio took each of its recent values


@dataclass
class RoleReview:
    _context: Context
    _grant: bytes
    _ledger: Ledger
    _others: OtherSupernodes

    def __post_init__(self) -> None:
        self._ratios: dict[NodeId, dict[bytes, History]] = {}  # by the act that gave the role
        self._alerts: dict[NodeId, tuple[float, Alert]] = {}
        self._reviewed_acts, self._reviewed_at = b"", 0.0
        self._found = self._context.roster.applied
        self._counts: dict[NodeId, Count] = {}
        self._arrived: dict[NodeId, float] = {}  # when each peer that is here attached

    def arrived(self, peer: NodeId) -> None:
        self._arrived[peer] = time.monotonic()

    def left(self, peer: NodeId) -> None:
        del self._arrived[peer]

    def last_count(self, peer: NodeId) -> Count:
        return self._counts.get(peer, Count())

    def count(self, member: Member) -> Count:
        return self._count(member, member.steps[-1], math.inf)

    def _count(self, member: Member, step: Step, until: float) -> Count:
        overdue = time.time() - self._context.roster.rules.grace if step.role == "searcher" else None
        return self._ledger.totals.raters(member.id, step.since, until, overdue)

    @property
    def alerts(self) -> tuple[Alert, ...]:
        recent = [alert for when, alert in self._alerts.values() if time.monotonic() - when < ALERT_LIFE_S]
        return tuple(recent[-MAX_ALERTS:])

    async def review(self) -> None:
        context, now = self._context, time.monotonic()
        period = min(EVERYONE_S, context.roster.rules.grace)
        all_due = self._reviewed_acts != context.acts.digest or now - self._reviewed_at >= period
        if all_due:
            self._reviewed_acts, self._reviewed_at = context.acts.digest, now
        members = len(context.roster.members)
        for subject in self._ledger.totals.take_touched(also=context.roster.everyone if all_due else ()):
            if member := context.roster.member(subject):
                await self._review(member, members)

    async def _review(self, member: Member, members: int) -> None:
        context, rules = self._context, self._context.roster.rules
        self._counts[member.id] = count = self.count(member)
        self._watch(member, count, members)
        if rules.roles == "earned" and (moved := move(member.role, rules.terms(member.role), count, members)):
            change = RoleChange(
                subject=member.id, role=moved.to, replaces=member.steps[-1].acts[0], reason=moved.reason
            )
            if context.roster.permits(change) and (moved.to != BANNED or self._has_been_heard(member)):
                lamport = self._ledger.entries.lamport()
                await context.acts.enact(context.identity, self._grant, "role", change, lamport)
                self._counts.pop(member.id, None)
                log.info("role changed", member=member.name, role=moved.to, reason=moved.reason)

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
            watched.insert(0, (former, self._count(member, former, present.since)))
        known = self._ratios.get(member.id, {})
        self._ratios[member.id] = {
            step.acts[0]: self._follow(member, step, votes, members, known.get(step.acts[0]))
            for step, votes in watched
        }

    def _follow(
        self, member: Member, step: Step, count: Count, members: int, history: History | None
    ) -> History:
        """A role given while we run starts from its initial ratio; an older one from its present."""
        now, rules = time.monotonic(), self._context.roster.rules
        r = ratio(rules.terms(step.role), count, members)
        if history is None:
            initial = ratio(rules.terms(step.role), Count(), members)
            history = deque([(now, r if step.acts[0] in self._found else initial)])
        if r != history[-1][1]:
            history.append((now, r))
        while len(history) > 1 and history[1][0] < now - SUDDEN_S:
            history.popleft()
        before = max((each for _, each in history), key=lambda each: abs(each - r))
        if abs(r - before) < rules.sudden or count.total < MIN_RATERS:
            return history
        self._alerts.pop(member.id, None)
        self._alerts[member.id] = now, Alert(subject=member.id, before=before, after=r)
        log.warning("sudden change of ratio", member=member.name, before=round(before, 2), after=round(r, 2))
        return deque([(now, r)])
