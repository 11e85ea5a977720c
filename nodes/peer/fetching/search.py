"""Asking the supernode who offers what."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field

from kith import models
from nodes.base.context import Context
from nodes.peer.supernode_link import SupernodeLink
from nodes.peer.tracing import steps
from nodes.peer.tracing.recorder import note
from nodes.peer.trust.opinions import NO_COMPLAINT, Opinions
from nodes.peer.trust.scores import Scores
from overlay.errors import LocalError, Unreachable
from overlay.identity import NodeId
from overlay.signed import Signed
from overlay.tasks import together
from protocols.catalogue import (
    MAX_OFFERS,
    MAX_PAGE,
    MAX_WORDS,
    Floor,
    Found,
    Hit,
    Query,
    Search,
)
from protocols.content import Content
from protocols.junk import Opinion
from protocols.services import PREFIX
from protocols.standing import Standing
from protocols.text import fold, ids_in
from protocols.words import Words


@dataclass
class Results:
    hits: list[Hit] = field(default_factory=list)
    standings: dict[NodeId, Standing] = field(default_factory=dict)
    contacts: dict[NodeId, Signed] = field(default_factory=dict)
    more: bool = False
    silent: set[NodeId] = field(default_factory=set)

    def add(self, found: Found) -> "Results":
        self.standings |= {standing.subject: standing for standing in found.standings}
        self.contacts |= {contact.signer: contact for contact in found.contacts}
        known = self.standings.keys() & self.contacts.keys()
        self.hits += (hit for hit in found.listings if hit.provider in known)
        self.more = found.more
        self.silent |= set(found.silent)
        return self


@dataclass
class Searches:
    _context: Context
    _supernode: SupernodeLink
    _scores: Scores
    _opinions: Opinions

    async def ask(self, *queries: Query, min_score: float | None = None, limit: int = MAX_PAGE) -> Results:
        settings = self._context.settings
        floor = None
        if min_score is not None and self._scores.policy.is_public:
            floor = Floor(policy=settings.policy, measure=settings.measure, score=min_score)
        results = Results()
        answers = await together(
            self._supernode.call(Search(query=query, floor=floor, limit=limit)) for query in queries
        )
        for found in answers:
            results.add(found)
        results.more = any(found.more for found in answers)
        if not results.standings.keys() <= self._context.roster.everyone.keys():
            await self._context.acts.refresh()
        if queries and (supernode := self._supernode.attached_to):
            note(steps.search(self._context.roster, supernode.id, queries, results.hits))
        return results

    async def all_of(self, provider: NodeId, folder: str | None = None) -> Results:
        results = await self.ask(Query(provider=provider, folder=folder))
        for _ in range(MAX_OFFERS // MAX_PAGE):
            if not (results.more and results.hits):
                break
            query = Query(provider=provider, folder=folder, after=results.hits[-1].offer.path)
            listed = len(results.hits)
            if len(results.add(await self._supernode.call(Search(query=query))).hits) == listed:
                raise Unreachable(
                    f"{self._context.roster.name_of(provider)} left while it was being listed; try again"
                )
        return results

    async def offers_of(self, contents: Sequence[Content], only: NodeId | None) -> Results:
        """Who offers any of these now."""
        results = await self.ask(*(Query(id_prefix=content.id.hex(), provider=only) for content in contents))
        results.hits = [hit for hit in results.hits if hit.offer.content in contents]
        return results

    async def search(self, text: str, min_score: float | None) -> models.Matches:
        words, ids = Words(text), ids_in(text)[:MAX_WORDS]
        queries = [*word_queries(words, None), *(Query(id_prefix=each) for each in ids)]
        results = await self.ask(*queries, min_score=min_score)
        hits = [each for each in results.hits if words.fit(each.offer.path)] or [
            each
            for each in results.hits
            if words.occur_in(each.offer.path) or each.offer.content.id.hex().startswith(tuple(ids))
        ]
        by_content: dict[Content, list[Hit]] = {}
        for hit in hits:
            by_content.setdefault(hit.offer.content, []).append(hit)
        files = await self.ranked(results, by_content.values(), min_score)
        files.sort(key=lambda file: (file.condemned, -file.providers[0].score, file.path))
        more = [f"more than {MAX_PAGE} offers match; add words to see the rest"] if results.more else []
        return models.Matches(files=files, warnings=more + self.gaps(results))

    async def services(self) -> list[models.File]:
        found = await self.search(PREFIX, None)
        return sorted((each for each in found.files if each.service), key=lambda each: each.name)

    async def ranked(
        self, results: Results, groups: Collection[list[Hit]], min_score: float | None = None
    ) -> list[models.File]:
        """One result for each group of hits. A service's providers are scored on that service."""
        general, files = await self._scores.for_display(results.standings.values()), []
        opinions = await self._opinions.of_hits(hit for hits in groups for hit in hits)
        for hits in groups:
            scores = general
            if service := hits[0].offer.service:
                standings = await self._scores.in_service((each.provider for each in hits), service)
                scores = general | {
                    each: self._scores.policy_for(service).score(standings[each]) for each in standings
                }
            kept = [each for each in hits if min_score is None or scores[each.provider] >= min_score]
            if kept:
                kept.sort(key=lambda each: (-scores[each.provider], each.offer.path))
                files.append(self._file(kept, scores, opinions.get(kept[0].offer.content.id, NO_COMPLAINT)))
        return files

    def gaps(self, results: Results) -> list[str]:
        names = sorted(map(self._context.roster.name_of, results.silent))
        return [f"part of the network did not answer (the supernode {name})" for name in names]

    async def browse(self, provider: NodeId) -> list[models.File]:
        results = await self.all_of(provider)
        files = await self.ranked(results, [[hit] for hit in results.hits])
        return sorted(files, key=lambda file: file.condemned)

    def _file(self, hits: list[Hit], scores: dict[NodeId, float], opinion: Opinion) -> models.File:
        offer = hits[0].offer
        author = None if offer.service else hits[0].author
        return models.File(
            id=offer.content.id.hex(),
            name=offer.name,
            path=offer.path,
            size=0 if offer.service else offer.content.size,
            service=bool(offer.service),
            date=offer.date / 1e9 if offer.date else None,
            author=author.hex() if author else None,
            author_name=self._context.roster.name_of(author) if author else None,
            providers=[
                models.Provider(
                    id=provider.hex(), name=self._context.roster.name_of(provider), score=scores[provider]
                )
                for provider in dict.fromkeys(hit.provider for hit in hits)
            ],
            complainers=[
                models.Complainer(id=member.hex(), name=self._context.roster.name_of(member), weight=weight)
                for member, weight in opinion.complainers
            ],
            suspect=opinion.is_suspect,
            condemned=opinion.is_condemned,
        )


def word_queries(words: Words, only: NodeId | None) -> list[Query]:
    """The words as typed are asked for too, or their matches could be lost among those of their parts."""
    if not (words.plain or words.is_a_pattern):
        raise LocalError("there is nothing to look for; give a word of the file's name or folder")
    typed = fold(words.path).replace("*", " ").replace("?", " ").split()
    return [Query(words=each, provider=only) for each in dict.fromkeys(map(_telling, (words.plain, typed)))]


def _telling(words: Iterable[str]) -> tuple[str, ...]:
    """The longest, if there are more than a query holds."""
    longest = sorted(dict.fromkeys(words), key=len, reverse=True)[:MAX_WORDS]
    return tuple(word.encode(errors="replace").decode()[:255] for word in longest)
