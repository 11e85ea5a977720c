"""Asking the catalogue, and working out which files a person means."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from kith import models
from nodes.base.context import Context
from nodes.peer.fetching.progress import Wanted
from nodes.peer.supernode_link import Uplink
from nodes.peer.trust.scores import Advisor
from overlay.errors import LocalError, Unreachable
from overlay.identity import NodeId
from overlay.signed import Signed
from overlay.tasks import together
from protocols.catalogue import (
    MAX_OFFERS,
    MAX_PAGE,
    MAX_WORDS,
    MIN_ID_PREFIX,
    Floor,
    Found,
    Listing,
    Query,
    Search,
    path_problem,
    search_words,
)
from protocols.content import EMPTY, Content
from protocols.services import PREFIX
from protocols.standing import Standing
from protocols.wanted import Meaning, meanings

MAX_RIVALS = 32  # contents considered for one name
ID_PREFIX = re.compile(rf"[0-9a-f]{{{MIN_ID_PREFIX},64}}")


@dataclass
class Results:
    listings: list[Listing] = field(default_factory=list)
    standings: dict[NodeId, Standing] = field(default_factory=dict)
    contacts: dict[NodeId, Signed] = field(default_factory=dict)
    more: bool = False
    silent: set[NodeId] = field(default_factory=set)

    def add(self, found: Found) -> "Results":
        self.standings |= {standing.subject: standing for standing in found.standings}
        self.contacts |= {contact.signer: contact for contact in found.contacts}
        known = self.standings.keys() & self.contacts.keys()
        self.listings += (listing for listing in found.listings if listing.provider in known)
        self.more = found.more
        self.silent |= set(found.silent)
        return self


@dataclass(frozen=True)
class Order:
    """What a person meant."""

    name: str
    files: list[Wanted]
    warnings: list[str]


class Finder:
    def __init__(self, context: Context, uplink: Uplink, advisor: Advisor) -> None:
        self._context = context
        self._uplink = uplink
        self._advisor = advisor

    async def _ask(self, *queries: Query, min_score: float | None = None) -> Results:
        settings = self._context.settings
        floor = None
        if min_score is not None and self._advisor.policy.is_public:
            floor = Floor(policy=settings.policy, measure=settings.measure, score=min_score)
        results = Results()
        for found in await together(self._uplink.call(Search(query=query, floor=floor)) for query in queries):
            results.add(found)
        if not results.standings.keys() <= self._context.roster.everyone.keys():
            await self._context.acts.refresh()
        return results

    async def _all(self, provider: NodeId, folder: str | None = None) -> Results:
        results = await self._ask(Query(provider=provider, folder=folder))
        for _ in range(MAX_OFFERS // MAX_PAGE):
            if not (results.more and results.listings):
                break
            query = Query(provider=provider, folder=folder, after=results.listings[-1].offer.path)
            listed = len(results.listings)
            if len(results.add(await self._uplink.call(Search(query=query))).listings) == listed:
                raise Unreachable(
                    f"{self._context.roster.name_of(provider)} left while it was being listed; try again"
                )
        return results

    async def providers(self, contents: Sequence[Content], only: NodeId | None) -> Results:
        """Who offers any of these now."""
        results = await self._ask(*(Query(id_prefix=content.id.hex(), provider=only) for content in contents))
        results.listings = [listing for listing in results.listings if listing.offer.content in contents]
        return results

    async def search(self, text: str, min_score: float | None) -> models.Matches:
        results = await self._ask(Query(words=_words(text)), min_score=min_score)
        by_content: dict[Content, list[Listing]] = {}
        for listing in results.listings:
            by_content.setdefault(listing.offer.content, []).append(listing)
        files = await self._ranked(results, by_content.values(), min_score)
        files.sort(key=lambda file: (-file.providers[0].score, file.path))
        more = [f"more than {MAX_PAGE} offers match; add words to see the rest"] * results.more
        return models.Matches(files=files, warnings=more + self._gaps(results))

    async def services(self) -> list[models.File]:
        return sorted(
            (each for each in (await self.search(PREFIX, None)).files if each.service),
            key=lambda each: each.name,
        )

    async def _ranked(
        self, results: Results, groups: Iterable[list[Listing]], min_score: float | None = None
    ) -> list[models.File]:
        """One result for each group of listings. A service's providers are scored on that service."""
        general, files = await self._advisor.scores(results.standings.values()), []
        for listings in groups:
            scores = general
            if service := listings[0].offer.service:
                standings = await self._advisor.in_service((each.provider for each in listings), service)
                scores = general | {
                    each: self._advisor.policy_for(service).score(standings[each]) for each in standings
                }
            kept = [each for each in listings if min_score is None or scores[each.provider] >= min_score]
            if kept:
                files.append(
                    self._file(
                        sorted(kept, key=lambda each: (-scores[each.provider], each.offer.path)), scores
                    )
                )
        return files

    def _gaps(self, results: Results) -> list[str]:
        names = sorted(map(self._context.roster.name_of, results.silent))
        return [f"part of the network did not answer (the supernode {name})" for name in names]

    async def browse(self, provider: NodeId) -> list[models.File]:
        results = await self._all(provider)
        return await self._ranked(results, ([listing] for listing in results.listings))

    def _file(self, listings: list[Listing], scores: dict[NodeId, float]) -> models.File:
        offer = listings[0].offer
        return models.File(
            id=offer.content.id.hex(),
            name=offer.name,
            path=offer.path,
            size=0 if offer.service else offer.content.size,
            service=bool(offer.service),
            providers=[
                models.Provider(
                    id=provider.hex(), name=self._context.roster.name_of(provider), score=scores[provider]
                )
                for provider in dict.fromkeys(listing.provider for listing in listings)
            ],
        )

    async def resolve(self, text: str, only: NodeId | None) -> Order:
        results, readings = await self._readings(text, only)
        if any(each.offer.service for reading in readings[:1] for each in reading.listings):
            raise LocalError(f"{text!r} is a service; use `kith call`")
        if not readings:
            where = f"{self._context.roster.name_of(only)} offers nothing that" if only else "nothing"
            raise LocalError(
                f"{where} matches {text!r}; "
                + (self._gaps(results) or ["`kith search` with fewer words shows what there is"])[0]
            )
        if len(readings) > 1:
            shown = ", ".join(sorted(reading.name for reading in readings)[:5]) + ", ..." * (
                len(readings) > 5
            )
            raise LocalError(
                f"{text!r} could be any of {shown}; give the whole name, or an id from `kith search`"
            )
        meaning = readings[0]
        others = [index for index, each in enumerate(meaning.listings) if each.provider != self._context.id]
        if not others:
            raise LocalError(f"only this node offers {meaning.name}, so there is nothing to fetch")
        scores = await self._advisor.scores(
            results.standings[each] for each in {x.provider for x in meaning.listings}
        )

        def preference(index: int) -> tuple[bool, bool, float, int]:
            provider, offer = meaning.listings[index].provider, meaning.listings[index].offer
            incomplete = bool(meaning.folders) and offer.onward
            return self._advisor.policy.avoids(provider), incomplete, -scores[provider], len(offer.path)

        others.sort(key=preference)
        best = meaning.listings[others[0]]
        if meaning.folders:
            copy = f"{meaning.name} comes from a member's own download of it, which may be incomplete"
            files = await self._folder(best.provider, meaning.folders[others[0]])
            return Order(meaning.name, files, [copy] * best.offer.onward)
        first_of_each = {meaning.listings[index].provider: index for index in reversed(others)}
        rivals = dict.fromkeys(
            meaning.listings[index].offer.content for index in sorted(first_of_each.values(), key=preference)
        )
        contents = tuple(content for content in rivals if content.size)[:MAX_RIVALS] or (EMPTY,)
        return Order(best.offer.name, [Wanted(name=best.offer.name, contents=contents)], [])

    async def _readings(self, text: str, only: NodeId | None) -> tuple[Results, list[Meaning]]:
        if ID_PREFIX.fullmatch(prefix := text.strip().lower()):
            results = await self._ask(Query(id_prefix=prefix, provider=only))
            by_id: dict[bytes, list[Listing]] = {}
            for listing in results.listings:
                by_id.setdefault(listing.offer.content.id, []).append(listing)
            if by_id:
                return results, [Meaning(each.hex(), tuple(listings)) for each, listings in by_id.items()]
        path = text.strip().strip("/")
        queries = [Query(words=_words(path), provider=only)]
        if not path_problem(path):  # the exact name must not be lost among many partial matches
            queries.append(Query(named=path, provider=only))
        results = await self._ask(*queries)
        return results, meanings(
            text, [each for each in results.listings if not each.offer.service] or results.listings
        )

    async def _folder(self, provider: NodeId, folder: str) -> list[Wanted]:
        """One provider says what the folder holds, so that nobody else can slip a file into it."""
        outside = len(folder) - len(folder.rpartition("/")[2])
        offers = (listing.offer for listing in (await self._all(provider, folder)).listings)
        return [
            Wanted(name=offer.path[outside:], contents=(offer.content,))
            for offer in offers
            if offer.path.startswith(folder + "/")
        ]


def _words(text: str) -> tuple[str, ...]:
    """The most telling ones, if there are more than a query holds."""
    words = search_words(text.encode(errors="replace").decode())
    if not words:
        raise LocalError("there is nothing to look for; give a word of the file's name or folder")
    return tuple(word[:255] for word in sorted(words, key=len, reverse=True)[:MAX_WORDS])
