"""Working out which files a person means by `get WORDS`."""

import re
from dataclasses import dataclass
from pathlib import Path
from shlex import quote

from nodes.base.context import Context
from nodes.peer.fetching.attempts import Wanted
from nodes.peer.fetching.search import Results, Searches, query_words
from nodes.peer.keeping.copies import Copies, Origin
from nodes.peer.trust.scores import Scores
from overlay.errors import LocalError
from overlay.identity import NodeId
from protocols.catalogue import MIN_ID_PREFIX, Hit, Query, path_problem
from protocols.content import EMPTY, Content
from protocols.wanted import Meaning, meanings

MAX_RIVALS = 32  # contents considered for one name
NAMES_SHOWN = 5
ID_PREFIX = re.compile(rf"[0-9a-f]{{{MIN_ID_PREFIX},64}}")


@dataclass(frozen=True)
class Order:
    """What a person meant."""

    name: str
    wanted: Wanted
    warnings: list[str]


@dataclass
class Orders:
    _context: Context
    _searches: Searches
    _scores: Scores
    _copies: Copies

    async def resolve(self, text: str, only: NodeId | None, destination: Path) -> Order:
        results, readings = await self._readings(text, only)
        meaning = self._the_one(text, only, results, readings)
        ranked = await self._best_first(meaning, results)
        if meaning.folders:
            return self._folder(meaning, ranked, only, destination)
        best = meaning.hits[ranked[0]]
        of_each_provider: dict[NodeId, Content] = {}
        for index in ranked:
            of_each_provider.setdefault(meaning.hits[index].provider, meaning.hits[index].offer.content)
        rivals = [content for content in dict.fromkeys(of_each_provider.values()) if content.size]
        wanted = Wanted(name=best.offer.name, contents=tuple(rivals[:MAX_RIVALS]) or (EMPTY,))
        return Order(best.offer.name, wanted, [])

    def _the_one(self, text: str, only: NodeId | None, results: Results, readings: list[Meaning]) -> Meaning:
        if not readings:
            where = f"{self._context.roster.name_of(only)} offers nothing that" if only else "nothing"
            remedies = [*self._searches.gaps(results), "`kith search` with fewer words shows what there is"]
            raise LocalError(f"{where} matches {text!r}; {remedies[0]}")
        if any(each.offer.service for each in readings[0].hits):
            raise LocalError(f"{text!r} is a service; use `kith call`")
        if len(readings) > 1:
            names = sorted(reading.name for reading in readings)
            shown = ", ".join(names if len(names) <= NAMES_SHOWN else [*names[:NAMES_SHOWN], "..."])
            raise LocalError(
                f"{text!r} could be any of {shown}; give the whole name, or an id from `kith search`"
            )
        return readings[0]

    async def _best_first(self, meaning: Meaning, results: Results) -> list[int]:
        """The places of other members' hits."""
        others = [index for index, each in enumerate(meaning.hits) if each.provider != self._context.id]
        if not others:
            raise LocalError(f"only this node offers {meaning.name}, so there is nothing to fetch")
        providers = {each.provider for each in meaning.hits}
        scores = await self._scores.for_display(results.standings[each] for each in providers)

        def preference(index: int) -> tuple[bool, bool, float, int]:
            provider, offer = meaning.hits[index].provider, meaning.hits[index].offer
            incomplete = bool(meaning.folders) and offer.onward
            return self._scores.policy.avoids(provider), incomplete, -scores[provider], len(offer.path)

        return sorted(others, key=preference)

    async def _readings(self, text: str, only: NodeId | None) -> tuple[Results, list[Meaning]]:
        if ID_PREFIX.fullmatch(prefix := text.strip().lower()):
            results = await self._searches.ask(Query(id_prefix=prefix, provider=only))
            by_id: dict[bytes, list[Hit]] = {}
            for hit in results.hits:
                by_id.setdefault(hit.offer.content.id, []).append(hit)
            if by_id:
                return results, [Meaning(each.hex(), tuple(hits)) for each, hits in by_id.items()]
        path = text.strip().strip("/")
        queries = [Query(words=query_words(path), provider=only)]
        if not path_problem(path):  # the exact name must not be lost among many partial matches
            queries.append(Query(named=path, provider=only))
        results = await self._searches.ask(*queries)
        return results, meanings(
            text, [each for each in results.hits if not each.offer.service] or results.hits
        )

    def _folder(self, meaning: Meaning, ranked: list[int], only: NodeId | None, destination: Path) -> Order:
        """One provider says what it holds, so that nobody can slip a file in. A copy keeps its origin."""
        offered = {Origin(meaning.hits[each].provider, meaning.folders[each]): each for each in ranked}
        copies, best = self._copies.origins_in(destination), next(iter(offered))
        origin = next((each for each in offered if each in copies), best)
        is_onward = meaning.hits[offered[origin]].offer.onward
        for former, copy in copies.items() if origin not in copies and not only else ():
            if former.path == best.path or (is_onward and former.name == best.name):
                away, other = map(self._context.roster.name_of, (former.provider, best.provider))
                raise LocalError(
                    f"{copy.root} came from {away}, who does not offer it just now, and nobody else can "
                    f"update it; `--from {quote(other)}` saves that member's beside it"
                )
        warning = f"{meaning.name} comes from a member's own download of it, which may be incomplete"
        return Order(meaning.name, Wanted(name=origin.name, origin=origin), [warning] if is_onward else [])
