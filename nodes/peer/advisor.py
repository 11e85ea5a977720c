"""Whom to ask for a file, and what to remember of how it went."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from random import Random

from nodes.context import Context
from nodes.peer.uplink import Uplink
from overlay.errors import StorageError
from overlay.identity import NodeId
from overlay.tasks import together
from protocols.blend import SHORTLIST, Advice, Dealings, Experience, Track
from protocols.contribution import explore
from protocols.selection import POLICIES
from protocols.standing import MAX_SUBJECTS, AskStandings, Standing

_LEDGER = b""  # in the table of advisers


@dataclass(frozen=True)
class Lesson:
    advice: Advice
    good: bool
    examined: bool


class Advisor:
    def __init__(self, context: Context, uplink: Uplink) -> None:
        self._context = context
        self._db = context.db
        self._uplink = uplink
        self._chance = Random()
        self.experience = Experience(context.id)
        self.policy = POLICIES[context.settings.policy](self.experience, context.settings.measure)
        self.reload()

    def reload(self) -> None:
        """Memory follows the disk, at the start and after a write has failed."""
        db, experience = self._db, self.experience
        experience.advisers = {member: Track(*track) for member, *track in db.rows("SELECT * FROM advisers")}
        experience.ledger = experience.advisers.pop(_LEDGER, Track())
        experience.dealings = {
            provider: Dealings(*rest) for provider, *rest in db.rows("SELECT * FROM dealings")
        }
        experience.downloads = sum(each.good + each.bad for each in experience.dealings.values())

    async def standings(self, subjects: Sequence[NodeId], *, votes: bool) -> list[Standing]:
        pages = await together(
            self._uplink.call(
                AskStandings(subjects=tuple(subjects[start : start + MAX_SUBJECTS]), votes=votes)
            )
            for start in range(0, len(subjects), MAX_SUBJECTS)
        )
        return [standing for page in pages for standing in page.standings if standing.subject in subjects]

    async def ask_around(self, standings: Sequence[Standing]) -> Sequence[Standing]:
        if not self.policy.wants_votes:
            return standings
        return await self.standings([standing.subject for standing in standings], votes=True)

    async def scores(self, standings: Iterable[Standing]) -> dict[NodeId, float]:
        """For a person to read. Only the most promising providers are asked around about."""
        ranked = sorted(standings, key=self.policy.score, reverse=True)
        closer = await self.ask_around(ranked[:SHORTLIST])
        return {standing.subject: self.policy.score(standing) for standing in (*ranked, *closer)}

    async def choose(self, standings: Sequence[Standing], threshold: float | None) -> list[Advice]:
        """The providers to use, best first, with what was said of each."""
        rules = self._context.roster.rules
        if rules.service == "fair" and threshold is None:
            newcomer = explore(standings, rules.allowance, self._chance)
            standings = [newcomer] if newcomer else standings
        asked = {
            each.subject: each
            for each in await self.ask_around(self.policy.shortlist(standings, self._chance))
        }
        chosen = self.policy.select(list(asked.values()), self._chance, threshold)
        return [self.experience.advice(asked[provider]) for provider in chosen]

    def learn(self, lesson: Lesson | None, replaces: Lesson | None) -> None:
        if replaces:
            self.experience.unlearn(replaces.advice, replaces.good, replaces.examined)
        if lesson:
            self.experience.learn(lesson.advice, lesson.good, lesson.examined)
        if either := lesson or replaces:
            self._save(either.advice.provider, (vote.rater for vote in either.advice.votes))

    def pardon(self, provider: NodeId) -> None:
        if provider in self.experience.dealings:
            self.experience.pardon(provider)
            try:
                self._save(provider, ())
            except StorageError:
                self.reload()
                raise

    def _save(self, provider: NodeId, raters: Iterable[NodeId]) -> None:
        experience = self.experience
        tracks = {rater: experience.advisers[rater] for rater in raters if rater in experience.advisers}
        dealings = experience.dealings[provider]
        with self._db.transaction():
            for member, track in (*tracks.items(), (_LEDGER, experience.ledger)):
                self._db.write("REPLACE INTO advisers VALUES (?, ?, ?)", member, track.right, track.tried)
            self._db.write(
                "REPLACE INTO dealings VALUES (?, ?, ?, ?, ?)",
                *(provider, dealings.good, dealings.bad, dealings.streak, dealings.shunned_until),
            )
