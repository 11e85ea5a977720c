"""Whom to ask for a file, and what to remember of how it went."""

import asyncio
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from random import Random

from nodes.base.conduct import Conduct
from nodes.base.context import Context
from nodes.base.policies import find_policy
from nodes.peer.hearsay import Hearsay
from nodes.peer.recommendations import Recommender
from nodes.peer.score_history import ScoreHistory
from nodes.peer.supernode_link import Uplink
from nodes.peer.trust.hirep.voter import Voter
from nodes.peer.trust.sort import Acquaintances, Transfer
from overlay.errors import StorageError
from overlay.identity import NodeId
from overlay.onion.post import Post
from overlay.tasks import Tasks, together
from protocols.blend import SHORTLIST, Advice, Dealings, Experience, Track
from protocols.contribution import explore
from protocols.hirep.panel import Panel
from protocols.selection import Blend, Knowledge, Policy, Source
from protocols.services import account_of
from protocols.sort.circle import Circle
from protocols.standing import MAX_SUBJECTS, AskStandings, Standing

_LEDGER = b""  # in the table of advisers


@dataclass(frozen=True)
class Lesson:
    provider: NodeId
    advice: Advice  # about its account, if this was a service
    transfer: Transfer
    good: bool
    examined: bool


class Advisor:
    def __init__(self, context: Context, uplink: Uplink, post: Post, conduct: Conduct, tasks: Tasks) -> None:
        self._context = context
        self._db = context.db
        self._uplink = uplink
        self._chance = Random()
        self.experience = Experience(context.id)
        panel = Panel(threshold=context.settings.agent_threshold)
        self.knowledge = Knowledge(self.experience, Circle(literal=context.settings.sort_literal), panel)
        self.policy = find_policy(context.settings.policy)(self.knowledge, context.settings.measure)
        self._for_services = self.policy if self.policy.is_public else Blend(self.knowledge)
        self.history = ScoreHistory(context.db, context.settings.policy)
        self.acquaintances = Acquaintances(context, self.knowledge.circle)
        self.recommender = Recommender(context, self.acquaintances, conduct)
        self.voter = Voter(context, post, panel, conduct, tasks)
        self._hearsay: dict[Source, Hearsay] = {
            "acquaintances": Hearsay(self.recommender.ask, tasks),
            "agents": Hearsay(self.voter.ask, tasks),
        }
        self._load()

    def _load(self) -> None:
        db, experience = self._db, self.experience
        experience.advisers = {member: Track(*track) for member, *track in db.rows("SELECT * FROM advisers")}
        experience.ledger = experience.advisers.pop(_LEDGER, Track())
        experience.dealings = {
            provider: Dealings(*rest) for provider, *rest in db.rows("SELECT * FROM dealings")
        }
        experience.downloads = sum(each.good + each.bad for each in experience.dealings.values())

    def reload(self) -> None:
        """After a write has failed, memory follows the disk."""
        self._load()
        self.acquaintances.reload()

    def policy_for(self, service: str | None) -> Policy:
        """SORT and hiREP know members and not their services, so `blend` stands in for them there."""
        return self._for_services if service else self.policy

    async def in_service(self, providers: Iterable[NodeId], service: str) -> dict[NodeId, Standing]:
        accounts = {account_of(provider, service): provider for provider in providers}
        return {accounts[each.subject]: each for each in await self.standings(list(accounts), votes=True)}

    async def standings(self, subjects: Sequence[NodeId], *, votes: bool) -> list[Standing]:
        pages = await together(
            self._uplink.call(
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
        asking = (each for source, each in self._hearsay.items() if source in sources)
        await together(each.about(subjects[:MAX_SUBJECTS], deadline_s, afresh=afresh) for each in asking)

    async def ask_around(self, standings: Sequence[Standing]) -> Sequence[Standing]:
        """Every source that the policy uses, at once."""
        subjects, sources = [standing.subject for standing in standings], self.policy.sources
        hearing = self.hear(subjects, sources, self._context.settings.ask_deadline)
        if "votes" in sources:
            standings, _ = await asyncio.gather(self.standings(subjects, votes=True), hearing)
        else:
            await hearing
        for standing in standings:
            self.history.note(standing.subject, self.policy.score(standing))
        return standings

    async def scores(self, standings: Iterable[Standing]) -> dict[NodeId, float]:
        """For a person to read. Only the most promising providers are asked around about."""
        ranked = sorted(standings, key=self.policy.score, reverse=True)
        closer = await self.ask_around(ranked[:SHORTLIST])
        return {standing.subject: self.policy.score(standing) for standing in (*ranked, *closer)}

    async def choose(
        self, standings: Sequence[Standing], threshold: float | None, service: str | None
    ) -> dict[NodeId, Advice]:
        """The providers to use, best first, with what was said of each."""
        rules, policy = self._context.roster.rules, self.policy_for(service)
        if rules.service == "fair" and threshold is None:
            newcomer = explore(standings, rules.allowance, self._chance)
            standings = [newcomer] if newcomer else standings
        shortlist = policy.shortlist(standings, self._chance)
        if service:
            asked = await self.in_service((each.subject for each in shortlist), service)
        else:
            asked = {each.subject: each for each in await self.ask_around(shortlist)}
        providers = {standing.subject: provider for provider, standing in asked.items()}
        chosen = (providers[each] for each in policy.select(list(asked.values()), self._chance, threshold))
        return {provider: self.knowledge.advice(asked[provider]) for provider in chosen}

    def learn(self, lesson: Lesson, replaces: Lesson | None) -> None:
        advice = lesson.advice
        if replaces:
            self.experience.unlearn(advice, replaces.good, replaces.examined)
        self.experience.learn(advice, lesson.good, lesson.examined)
        self._save(advice.provider, (vote.rater for vote in advice.votes))
        if advice.provider != lesson.provider:
            return
        self.acquaintances.interact(advice.provider, lesson.transfer, lesson.good, lesson.examined)
        self.voter.report(advice.provider, lesson.good, lesson.examined)
        if not replaces or replaces.good != lesson.good:
            self.knowledge.grade_agents(advice, lesson.good, lesson.examined)
            self.voter.agents.save()

    def pardon(self, provider: NodeId) -> None:
        """In its services too."""
        tried = self._db.rows("SELECT advice FROM tickets WHERE provider = ? AND outcome = 'bad'", provider)
        accounts = {
            provider,
            *(Advice.unpack(advice).provider for (advice,) in tried),
        } & self.experience.dealings.keys()
        self.knowledge.circle.pardon(provider)
        try:
            with self._db.transaction():
                for account in accounts:
                    self.experience.pardon(account)
                    self._save(account, ())
                self.acquaintances.save(provider)
        except StorageError:
            self.reload()
            raise

    def _save(self, provider: NodeId, raters: Iterable[bytes]) -> None:
        experience = self.experience
        tracks = {rater: experience.advisers[rater] for rater in raters if rater in experience.advisers}
        dealings = experience.dealings[provider]
        for member, track in (*tracks.items(), (_LEDGER, experience.ledger)):
            self._db.write("REPLACE INTO advisers VALUES (?, ?, ?)", member, track.right, track.tried)
        self._db.write(
            "REPLACE INTO dealings VALUES (?, ?, ?, ?, ?)",
            *(provider, dealings.good, dealings.bad, dealings.streak, dealings.shunned_until),
        )
