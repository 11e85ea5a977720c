"""SORT in a live peer: histories fed from real transfers, and recommendations asked and answered."""

import asyncio
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from kith.models import Step
from nodes.base.conduct import Conduct
from nodes.base.context import Context
from nodes.base.node_db import Fact
from nodes.peer.tracing import steps
from nodes.peer.trust.tables import AcquaintanceTable, History
from nodes.peer.trust.ticket_table import UsedTicket
from overlay.errors import Refused, StorageError, Unreachable
from overlay.identity import NodeId
from overlay.rates import RateLimit
from overlay.router import handles
from overlay.signed import Signed
from overlay.tasks import Tasks
from protocols.sort import metrics
from protocols.sort.circle import Acquaintance, Circle, Heard, Inquiry, Interaction, Reputation
from protocols.sort.messages import QUERIES_PER_S, AskRecommendations, Recommendation, Recommendations

WAVE_SHARE = 0.25  # of the deadline, after which the next wave does not wait for stragglers
EXPIRY_S = 90 * 86_400
OBSERVE_S = 30
OBSERVATIONS_PER_SAVE = 20
LATENCY_GRACE_S = 0.5  # of a transfer, which is not held against the promised bandwidth


@dataclass
class Acquaintances:
    _context: Context
    circle: Circle

    def __post_init__(self) -> None:
        self._table = AcquaintanceTable(self._context.db)
        self._most_uploaders = Fact[int](self._context.db, "most uploaders")
        self._observations = 0
        self.contacts: dict[NodeId, Signed] = {}  # where each was last found
        self.reload()

    def reload(self) -> None:
        circle = self.circle
        circle.acquaintances.clear()
        for member, stored in self._table.all().items():
            known = Acquaintance(list(stored.service), list(stored.advice), stored.online, stored.offline)
            circle.acquaintances[member], circle.reputations[member] = known, stored.reputation
            circle.derive(member)
            circle.bandwidths[member] = stored.bandwidth
            if stored.contact:
                self.contacts[member] = stored.contact

    def weigh(self, size: int, uploaders: int) -> float:
        """The most popular file is the most popular that this peer has met."""
        most = self._most_uploaders.get() or 1
        if uploaders > most:
            self._most_uploaders.set(uploaders)
        return metrics.weight(size, uploaders, max(most, uploaders))

    def interact(self, ticket: UsedTicket, good: bool, examined: bool) -> None:
        provider, promised = ticket.provider, ticket.promised_bandwidth()
        known = self.circle.acquaintances.get(provider) or Acquaintance()
        late_s = ticket.seconds - LATENCY_GRACE_S
        measured = ticket.total / late_s if late_s > 0 else promised
        satisfaction = metrics.satisfaction(measured, promised, known.online, known.offline, good)
        before = set(self.circle.acquaintances)
        interaction = Interaction(satisfaction, ticket.weight, time.time(), ticket.id, not good, examined)
        self.circle.interact(provider, interaction)
        self.circle.bandwidths[provider] = promised
        self.save(provider, *(before - self.circle.acquaintances.keys()))

    async def observe(self) -> None:
        """Note who is online, while we can tell, and forget what is too old."""
        online = self._context.online
        changed = self.circle.expire(time.time() - EXPIRY_S)
        if self.circle.acquaintances and await online.refresh_if_changed():
            for member, known in self.circle.acquaintances.items():
                contact = online.present.get(member)
                if contact:
                    known.online += OBSERVE_S
                else:
                    known.offline += OBSERVE_S
                if contact and contact != self.contacts.get(member):
                    self.contacts[member] = contact
                    changed.append(member)
            self._observations += 1
            if self._observations % OBSERVATIONS_PER_SAVE == 0:
                changed += self.circle.acquaintances
        if changed:
            self.save(*changed)

    def save(self, *members: NodeId) -> None:
        self._table.save({member: self._history(member) for member in members})

    def _history(self, member: NodeId) -> History | None:
        if (known := self.circle.acquaintances.get(member)) is None:
            return None
        return History(
            service=tuple(known.service),
            advice=tuple(known.advice),
            reputation=self.circle.reputations.get(member, Reputation()),
            online=known.online,
            offline=known.offline,
            bandwidth=self.circle.bandwidths.get(member, 0),
            contact=self.contacts.get(member),
        )


@dataclass
class Recommender:
    _context: Context
    _acquaintances: Acquaintances
    _conduct: Conduct

    def __post_init__(self) -> None:
        self._circle = self._acquaintances.circle
        self._rate = RateLimit(QUERIES_PER_S)

    @handles
    async def recommend(self, sender: NodeId, request: AskRecommendations) -> Recommendations:
        self._rate.spend(sender, time.monotonic())
        said = []
        for subject in request.subjects if self._context.settings.share_opinions else ():
            if fair := self._circle.claim(subject):
                claim = self._conduct.recommend(sender, subject, fair)
                examined = any(
                    each.inauthentic and each.examined for each in self._circle.acquaintances[subject].service
                )
                said.append(Recommendation(subject=subject, examined=examined, **claim._asdict()))
        return Recommendations(recommendations=tuple(said))

    async def ask(self, subjects: Sequence[NodeId], deadline_s: float) -> tuple[set[NodeId], Step]:
        """Returns those that somebody knew, and the story."""
        inquiry = Inquiry(subjects, self._circle.recommenders())
        replied: dict[NodeId, bool] = {}  # by each who was asked
        async with Tasks() as tasks:
            with suppress(TimeoutError):
                async with asyncio.timeout(deadline_s):
                    await self._in_waves(inquiry, replied, tasks, deadline_s)
        for subject, answers in inquiry.answers.items():
            self._circle.hear(subject, answers, time.time())
        known = {subject for subject, answers in inquiry.answers.items() if answers}
        if known:
            with suppress(StorageError):  # a full disk costs us only this lesson, and only after a restart
                recommenders = {each.recommender for answers in inquiry.answers.values() for each in answers}
                self._acquaintances.save(*((known | recommenders) & self._circle.acquaintances.keys()))
        return known, steps.sort(self._context.roster, replied, inquiry.answers)

    async def _in_waves(
        self, inquiry: Inquiry, replied: dict[NodeId, bool], tasks: Tasks, deadline_s: float
    ) -> None:
        waiting: set[asyncio.Task[None]] = set()
        while wave := inquiry.next_wave():
            asking = {tasks.start(self._ask_one(each, inquiry, replied, deadline_s)) for each in wave}
            waiting |= (await asyncio.wait(asking, timeout=WAVE_SHARE * deadline_s))[1]
        while waiting and inquiry.open:
            _, waiting = await asyncio.wait(waiting, return_when=asyncio.FIRST_COMPLETED)

    async def _ask_one(
        self, recommender: NodeId, inquiry: Inquiry, replied: dict[NodeId, bool], deadline_s: float
    ) -> None:
        """If it is not where it was, the supernode may know where it is now."""
        online, stored = self._context.online, self._acquaintances.contacts.get(recommender)
        subjects = tuple(each for each in inquiry.open if each != recommender)
        tried = None
        while subjects and (endpoint := online.endpoint(recommender, stored)) and endpoint != tried:
            replied[recommender] = False
            try:
                answer = await self._context.call(endpoint, AskRecommendations(subjects=subjects), deadline_s)
            except Refused:
                return
            except Unreachable:
                tried = endpoint
                await online.refresh()
                continue
            said = {
                each.subject: Heard(recommender, each.claim, each.examined) for each in answer.recommendations
            }
            inquiry.take(recommender, said)
            replied[recommender] = True
            return
