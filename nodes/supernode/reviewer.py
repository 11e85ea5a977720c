"""Turning votes into roles, and telling admins when a ratio moves suddenly.

Every supernode reviews everyone. Two that reach one decision write rival entries that agree.
"""

import time
from collections import deque

import structlog

from nodes.context import Context
from nodes.supernode.ledger import Ledger
from overlay.identity import NodeId
from protocols.earning import MIN_RATERS, Count, move, ratio
from protocols.ledger.entries import RoleChange
from protocols.ledger.roster import Member
from protocols.session import MAX_ALERTS, Alert

log = structlog.get_logger()

EVERYONE_S = 60  # between reviews of those with no new votes, whose tickets may have fallen overdue
SUDDEN_S = 600
ALERT_LIFE_S = 86_400


class Reviewer:
    def __init__(self, context: Context, grant: bytes, ledger: Ledger) -> None:
        self._context = context
        self._grant = grant
        self._ledger = ledger
        self._ratios: dict[NodeId, tuple[bytes, deque[tuple[float, float]]]] = {}  # in which role, and when
        self._alerts: dict[NodeId, tuple[float, Alert]] = {}
        self._reviewed: tuple[bytes, float] = b"", 0.0
        self._found = context.roster.applied
        self.counts: dict[NodeId, Count] = {}

    def count(self, member: Member) -> Count:
        overdue = time.time() - self._context.roster.rules.grace if member.role == "searcher" else None
        return self._ledger.totals.raters(member.id, member.steps[-1].since, overdue)

    @property
    def alerts(self) -> tuple[Alert, ...]:
        recent = [alert for when, alert in self._alerts.values() if time.monotonic() - when < ALERT_LIFE_S]
        return tuple(recent[-MAX_ALERTS:])

    async def review(self) -> None:
        context, due = self._context, self._ledger.totals.touched
        period = min(EVERYONE_S, context.roster.rules.grace)
        if self._reviewed[0] != context.charter.digest or time.monotonic() - self._reviewed[1] >= period:
            self._reviewed = context.charter.digest, time.monotonic()
            due |= context.roster.everyone.keys()
        members = len(context.roster.members)
        for subject in list(due):
            due.discard(subject)
            if member := context.roster.member(subject):
                await self._review(member, members)

    async def _review(self, member: Member, members: int) -> None:
        context, rules = self._context, self._context.roster.rules
        self.counts[member.id] = count = self.count(member)
        self._watch(member, count, members)
        if rules.roles == "earned" and (moved := move(member.role, rules.terms(member.role), count, members)):
            change = RoleChange(
                subject=member.id, role=moved.to, replaces=member.steps[-1].acts[0], reason=moved.reason
            )
            if context.roster.permits(change):
                await context.charter.enact(
                    context.identity, self._grant, "role", change, self._ledger.lamport
                )
                self.counts.pop(member.id, None)
                log.info("role changed", member=member.name, role=moved.to, reason=moved.reason)

    def _watch(self, member: Member, count: Count, members: int) -> None:
        """A role given while we run starts from its initial ratio; an older one from its present."""
        now, step, terms = (
            time.monotonic(),
            member.steps[-1].acts[0],
            self._context.roster.rules.terms(member.role),
        )
        r = ratio(terms, count, members)
        if self._ratios.get(member.id, (None,))[0] != step:
            self._ratios[member.id] = (
                step,
                deque([(now, r if step in self._found else ratio(terms, Count(), members))]),
            )
        history = self._ratios[member.id][1]
        if r != history[-1][1]:
            history.append((now, r))
        while len(history) > 1 and history[1][0] < now - SUDDEN_S:
            history.popleft()
        before = max((each for _, each in history), key=lambda each: abs(each - r))
        if abs(r - before) >= self._context.roster.rules.sudden and count.total >= MIN_RATERS:
            self._alerts.pop(member.id, None)
            self._alerts[member.id] = now, Alert(subject=member.id, before=before, after=r)
            self._ratios[member.id] = step, deque([(now, r)])
            log.warning(
                "sudden change of ratio", member=member.name, before=round(before, 2), after=round(r, 2)
            )
