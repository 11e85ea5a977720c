"""SORT's reputation queries, both asked and answered."""

import asyncio
import time
from collections.abc import Sequence
from contextlib import suppress

from nodes.base.conduct import Conduct
from nodes.base.context import Context
from nodes.peer.trust.sort import Acquaintances
from overlay.errors import Refused, StorageError, Unreachable
from overlay.identity import NodeId
from overlay.rates import RateLimit
from overlay.router import handles
from overlay.tasks import Tasks
from protocols.sort.circle import Heard, Inquiry
from protocols.sort.messages import QUERIES_PER_S, AskRecommendations, Recommendation, Recommendations

WAVE_SHARE = 0.25  # of the deadline, after which the next wave does not wait for stragglers


class Recommender:
    def __init__(self, context: Context, acquaintances: Acquaintances, conduct: Conduct) -> None:
        self._context = context
        self._acquaintances = acquaintances
        self._circle = acquaintances.circle
        self._conduct = conduct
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

    async def ask(self, subjects: Sequence[NodeId], deadline_s: float) -> set[NodeId]:
        inquiry = Inquiry(subjects, self._circle.recommenders())
        async with Tasks() as tasks:
            with suppress(TimeoutError):
                async with asyncio.timeout(deadline_s):
                    await self._in_waves(inquiry, tasks, deadline_s)
        for subject, answers in inquiry.answers.items():
            self._circle.hear(subject, answers, time.time())
        known = {subject for subject, answers in inquiry.answers.items() if answers}
        if known:
            with suppress(StorageError):  # a full disk costs us only this lesson, and only after a restart
                recommenders = {each.recommender for answers in inquiry.answers.values() for each in answers}
                self._acquaintances.save(*((known | recommenders) & self._circle.acquaintances.keys()))
        return known

    async def _in_waves(self, inquiry: Inquiry, tasks: Tasks, deadline_s: float) -> None:
        waiting: set[asyncio.Task[None]] = set()
        while wave := inquiry.next_wave():
            asking = {tasks.start(self._ask_one(recommender, inquiry, deadline_s)) for recommender in wave}
            waiting |= (await asyncio.wait(asking, timeout=WAVE_SHARE * deadline_s))[1]
        while waiting and inquiry.open:
            _, waiting = await asyncio.wait(waiting, return_when=asyncio.FIRST_COMPLETED)

    async def _ask_one(self, recommender: NodeId, inquiry: Inquiry, deadline_s: float) -> None:
        """If it is not where it was, the supernode may know where it is now."""
        directory, stored = self._context.online, self._acquaintances.contacts.get(recommender)
        subjects = tuple(each for each in inquiry.open if each != recommender)
        tried = None
        while subjects and (endpoint := directory.endpoint(recommender, stored)) and endpoint != tried:
            try:
                answer = await self._context.call(endpoint, AskRecommendations(subjects=subjects), deadline_s)
            except Refused:
                return
            except Unreachable:
                tried = endpoint
                await directory.refresh()
                continue
            said = {
                each.subject: Heard(recommender, each.claim, each.examined) for each in answer.recommendations
            }
            inquiry.take(recommender, said)
            return
