"""Scoring providers: ask the ledger, acquaintances and agents, then apply the policy."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from random import Random

from kith.models import Step
from nodes.base.context import Context
from nodes.base.policies import find_policy
from nodes.peer.supernode_link import SupernodeLink
from nodes.peer.tracing import steps
from nodes.peer.tracing.recorder import note, note_inquiry
from nodes.peer.trust.hirep.voter import Voter
from nodes.peer.trust.ledger_votes import LedgerVotes
from nodes.peer.trust.sort import Recommender
from nodes.peer.trust.tables import ScoreTable
from overlay.identity import NodeId
from overlay.tasks import Tasks, together
from protocols.blend import SHORTLIST, Advice
from protocols.contribution import explore
from protocols.flow import View
from protocols.selection import Blend, Flow, Knowledge, Policy, Source
from protocols.services import account_of
from protocols.sort.circle import KNOWN_S, UNKNOWN_S
from protocols.standing import MAX_SUBJECTS, AskStandings, Standing

_STEP_KINDS = {"acquaintances": "sort", "agents": "hirep"}


@dataclass
class Scores:
    _context: Context
    _supernode: SupernodeLink
    knowledge: Knowledge
    _ledger_votes: LedgerVotes
    _recommender: Recommender
    _voter: Voter
    _tasks: Tasks

    def __post_init__(self) -> None:
        settings = self._context.settings
        self._chance = Random()
        self.policy = find_policy(settings.policy)(self.knowledge, settings.measure)
        self._for_services = self.policy if self.policy.is_public else Blend(self.knowledge)
        self.history = ScoreTable(self._context.db, settings.policy)
        self._sources: dict[Source, _CachedSource] = {
            "acquaintances": _CachedSource(self._recommender.ask, self._tasks),
            "agents": _CachedSource(self._voter.ask, self._tasks),
        }

    def policy_for(self, service: str | None) -> Policy:
        """`flow`, SORT and hiREP know members and not their services, so `blend` stands in for them there."""
        return self._for_services if service else self.policy

    async def in_service(self, providers: Iterable[NodeId], service: str) -> dict[NodeId, Standing]:
        accounts = {account_of(provider, service): provider for provider in providers}
        return {accounts[each.subject]: each for each in await self.standings(list(accounts), votes=True)}

    async def standings(self, subjects: Sequence[NodeId], *, votes: bool) -> list[Standing]:
        pages = await together(
            self._supernode.call(
                AskStandings(subjects=tuple(subjects[start : start + MAX_SUBJECTS]), votes=votes)
            )
            for start in range(0, len(subjects), MAX_SUBJECTS)
        )
        return [standing for page in pages for standing in page.standings if standing.subject in subjects]

    async def hear(
        self,
        subjects: Sequence[NodeId],
        sources: Collection[Source],
        deadline_s: float,
        *,
        afresh: bool = False,
    ) -> None:
        asking = (each for source, each in self._sources.items() if source in sources)
        await together(each.about(subjects[:MAX_SUBJECTS], deadline_s, afresh=afresh) for each in asking)

    async def catch_up(self) -> None:
        if isinstance(self.policy, Flow):
            await self._ledger_votes.refresh()

    def flow_view(self) -> View | None:
        """If that is what gives the scores."""
        return self.knowledge.view() if isinstance(self.policy, Flow) else None

    def of_a_stranger(self) -> float:
        return self.policy.score(Standing.unknown(bytes(32)))

    async def ask_around(self, standings: Sequence[Standing]) -> Sequence[Standing]:
        """Every source that the policy uses, at once."""
        subjects, sources = [standing.subject for standing in standings], self.policy.sources
        for source, kind in _STEP_KINDS.items():
            if subjects and source not in sources:
                note(steps.skipped(kind, f"the policy {self._context.settings.policy} does not ask {source}"))
        hearing = self.hear(subjects, sources, self._context.settings.ask_deadline)
        if "votes" in sources:
            standings, _ = await asyncio.gather(self.standings(subjects, votes=True), hearing)
        else:
            await hearing
        for standing in standings:
            self.history.note(standing.subject, self.policy.score(standing))
        return standings

    async def for_display(self, standings: Iterable[Standing]) -> dict[NodeId, float]:
        """Only the most promising providers are asked around about."""
        await self.catch_up()
        ranked = sorted(standings, key=self.policy.score, reverse=True)
        closer = await self.ask_around(ranked[:SHORTLIST])
        return {standing.subject: self.policy.score(standing) for standing in (*ranked, *closer)}

    async def choose(
        self, standings: Sequence[Standing], threshold: float | None, service: str | None
    ) -> dict[NodeId, Advice]:
        """The providers to use, best first, with what was said of each."""
        rules, policy = self._context.roster.rules, self.policy_for(service)
        offering, newcomer = len(standings), None
        if rules.service == "fair" and threshold is None:
            newcomer = explore(standings, rules.allowance, self._chance)
            standings = [newcomer] if newcomer else standings
        await self.catch_up()
        shortlist = policy.shortlist(standings, self._chance)
        if service:
            asked = await self.in_service((each.subject for each in shortlist), service)
        else:
            asked = {each.subject: each for each in await self.ask_around(shortlist)}
        providers = {standing.subject: provider for provider, standing in asked.items()}
        chosen = [providers[each] for each in policy.select(list(asked.values()), self._chance, threshold)]
        if not service:
            self._note_choice(asked, chosen, offering, threshold, is_a_trial=newcomer is not None)
        return {provider: self.knowledge.advice(asked[provider]) for provider in chosen}

    def _note_choice(
        self,
        asked: dict[NodeId, Standing],
        chosen: list[NodeId],
        offering: int,
        threshold: float | None,
        is_a_trial: bool,
    ) -> None:
        roster, link = self._context.roster, self._supernode
        if link.attached_to:
            note(steps.rep(roster, link.attached_to.id, asked, link.certificate))
        if threshold is not None:
            why = f"any score of {threshold:g} or more would do"
        elif offering == 1:
            why = "there was no other to consider"
        elif is_a_trial:
            why = "a newcomer is tried now and then, so that it can earn a standing"
        elif len(chosen) > 1:
            why = "they rank best and about alike; the first is asked, and others join in for a large file"
        else:
            why = f"it ranks best of the {len(asked)} that were scored"
        scores = {provider: self.policy.score(standing) for provider, standing in asked.items()}
        note(steps.choice(roster, self._context.settings.policy, scores, chosen, why))


@dataclass
class _CachedSource:
    """Those who ask at once share one question, and its answer serves for a while."""

    _ask: Callable[[Sequence[NodeId], float], Awaitable[tuple[set[NodeId], Step]]]
    _tasks: Tasks
    _fresh_until: dict[NodeId, float] = field(default_factory=dict)
    _inquiries: dict[NodeId, Step] = field(default_factory=dict)  # the latest about each
    _asking: dict[NodeId, asyncio.Task[None]] = field(default_factory=dict)

    async def about(self, subjects: Sequence[NodeId], deadline_s: float, *, afresh: bool = False) -> None:
        now = time.monotonic()
        stale = [each for each in subjects if afresh or self._fresh_until.get(each, 0) <= now]
        if new := [each for each in stale if afresh or each not in self._asking]:
            self._asking |= dict.fromkeys(new, self._tasks.start(self._refresh(new, deadline_s)))
        if stale:
            await asyncio.wait({self._asking[each] for each in stale})
        for subject in subjects:
            if inquiry := self._inquiries.get(subject):
                note_inquiry(inquiry, cached=subject not in stale)

    async def _refresh(self, subjects: Sequence[NodeId], deadline_s: float) -> None:
        try:
            known, inquiry = await self._ask(subjects, deadline_s)
            self._inquiries |= dict.fromkeys(subjects, inquiry)
            now = time.monotonic()
            self._fresh_until |= {each: now + (KNOWN_S if each in known else UNKNOWN_S) for each in subjects}
        finally:
            self._asking = {
                each: task for each, task in self._asking.items() if task is not asyncio.current_task()
            }
