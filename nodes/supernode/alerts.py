"""Telling admins when a member's ratio moves suddenly."""

import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import structlog

from nodes.base.context import Context
from overlay.identity import NodeId
from protocols.earning import MIN_RATERS, Count, ratio
from protocols.ledger.roster import Member, Step
from protocols.session import MAX_ALERTS, Alert

log = structlog.get_logger()

SUDDEN_S = 600
ALERT_LIFE_S = 86_400

History = deque[tuple[float, float]]  # when a ratio took each of its recent values


@dataclass
class Alerts:
    _context: Context

    def __post_init__(self) -> None:
        self._ratios: dict[NodeId, dict[bytes, History]] = {}  # by the act that gave the role
        self._alerts: dict[NodeId, tuple[float, Alert]] = {}
        self._found = frozenset(self._context.roster.applied)

    def recent(self) -> tuple[Alert, ...]:
        recent = [alert for when, alert in self._alerts.values() if time.monotonic() - when < ALERT_LIFE_S]
        return tuple(recent[-MAX_ALERTS:])

    def watch(self, member: Member, watched: Sequence[tuple[Step, Count]], members: int) -> None:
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
