"""Working out which files a person means by `get WORDS`."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from shlex import quote

from kith import models
from nodes.base.context import Context
from nodes.peer.fetching.attempts import Wanted
from nodes.peer.fetching.search import Results, Searches, word_queries
from nodes.peer.keeping.copies import Copies, Origin
from nodes.peer.keeping.download_table import DownloadTable
from nodes.peer.keeping.downloads import Authorship
from nodes.peer.trust.opinions import Opinions
from nodes.peer.trust.scores import Scores
from overlay.errors import LocalError
from overlay.identity import NodeId, short
from protocols.catalogue import MAX_PAGE, Hit, Query, path_problem
from protocols.content import EMPTY, Content
from protocols.junk import Opinion
from protocols.text import ids_in
from protocols.wanted import Candidate, Meaning, Reading, Trust, meanings, readings, weigh
from protocols.words import Words

MAX_RIVALS = 32  # contents considered for one name
NAMES_SHOWN = 10
_NUMBER = re.compile(r"[0-9]{,11}")  # such as a date; Kith prints no id so short


@dataclass(frozen=True)
class Order:
    """What a person meant."""

    name: str
    wanted: Wanted
    warnings: list[str]


@dataclass(frozen=True)
class _Found:
    readings: list[Reading]
    by_pattern: bool
    warnings: list[str]  # why there may be more
    cautions: dict[bytes, str]  # by content
    passed_over: list[str]  # a warning, if a closer reading gave way


@dataclass
class Orders:
    _context: Context
    _searches: Searches
    _scores: Scores
    _opinions: Opinions
    _copies: Copies
    _downloads: DownloadTable

    async def resolve(self, text: str, only: NodeId | None, destination: Path) -> Order:
        meant = await self._find(text, only)
        found = meant.readings
        if len(found) > 1:
            shown = [_label(each.best) for each in found[:NAMES_SHOWN]] + ["..."] * (len(found) > NAMES_SHOWN)
            raise LocalError(f"{text!r} could be any of {', '.join(shown)}; give one of those paths or ids")
        if found[0].best.folder:
            order = self._folder(found[0], only, destination)
        else:
            order = _file(found[0], meant.cautions)
        return replace(order, warnings=meant.passed_over + order.warnings)

    async def choices(self, text: str, only: NodeId | None) -> models.Choices:
        found = await self._find(text, only)
        choices = [self._choice(each.best) for each in found.readings]
        return models.Choices(choices=choices, all=found.by_pattern, warnings=found.warnings)

    def _choice(self, candidate: Candidate) -> models.Choice:
        hit, is_folder = candidate.hit, bool(candidate.folder)
        return models.Choice(
            path=_whole_path(candidate),
            id=None if is_folder else hit.offer.content.id.hex(),
            size=None if is_folder else hit.offer.content.size,
            provider=hit.provider.hex(),
            provider_name=self._context.roster.name_of(hit.provider),
        )

    async def _find(self, text: str, only: NodeId | None) -> _Found:
        ids = ids_in(text)
        if len(ids) > 1:
            raise LocalError("a transfer fetches one id; ask for each in a call of its own")
        results, meant = await (self._by_id(ids[0], only) if ids else self._by_words(text, only))
        by_id = bool(ids and meant)
        if ids and not meant and _NUMBER.fullmatch(ids[0]):
            results, meant = await self._by_words(text, only)
        if not meant:
            raise self._nothing(text, only, results)
        if any(each.hit.offer.service for each in meant[0].candidates):
            raise LocalError(f"{text!r} is a service; use `kith call`")
        closest = self._of_others(meant)
        if not closest:
            raise LocalError(f"only this node offers {meant[0].name}, so there is nothing to fetch")
        rivals = [hit for hit in results.hits if hit.provider != self._context.id and not hit.offer.service]
        hits = [*rivals, *(each.hit for one in closest for each in one.candidates)]
        opinions = await self._opinions.of_hits(hits)
        trust = await self._trust(results, hits, opinions)
        weighed = closest if by_id else weigh(text, closest, rivals, trust)
        found = [each for one in weighed for each in readings(one, trust)]
        found.sort(key=lambda each: each.best.path)
        more = [f"more than {MAX_PAGE} offers match, so some may be left out"] if results.more else []
        cautions = {content: self._opinions.caution(opinion) for content, opinion in opinions.items()}
        passed_over = [] if closest[0] in weighed else [self._why_passed_over(closest[0], cautions)]
        return _Found(found, meant[0].by_pattern, more + self._searches.gaps(results), cautions, passed_over)

    def _of_others(self, meant: list[Meaning]) -> list[Meaning]:
        kept = (
            replace(
                one, candidates=[each for each in one.candidates if each.hit.provider != self._context.id]
            )
            for one in meant
        )
        return [one for one in kept if one.candidates]

    async def _trust(self, results: Results, hits: list[Hit], opinions: dict[bytes, Opinion]) -> Trust:
        providers = {hit.provider for hit in hits}
        return Trust(
            await self._scores.for_display(results.standings[each] for each in providers),
            avoided=set(filter(self._scores.policy.avoids, providers)),
            bad_contents=set(filter(self._downloads.is_bad, {hit.offer.content.id for hit in hits})),
            condemned={content for content, opinion in opinions.items() if opinion.is_condemned},
            stranger=self._scores.of_a_stranger(),
        )

    def _why_passed_over(self, meaning: Meaning, cautions: dict[bytes, str]) -> str:
        hit = meaning.candidates[0].hit
        name, caution = self._context.roster.name_of(hit.provider), cautions.get(hit.offer.content.id)
        cause = f"it {caution}" if caution else "you have reason to doubt it"
        return f"{name}'s {meaning.name} was passed over, since {cause}; `--from {quote(name)}` fetches it"

    def _nothing(self, text: str, only: NodeId | None, results: Results) -> LocalError:
        where = f"{self._context.roster.name_of(only)} offers nothing that" if only else "nothing"
        remedy = "`kith search` with fewer words shows what there is"
        if ids := ids_in(text):
            remedy = f"it was read as an id, so if it is a name, give it as /{ids[0]}"
        return LocalError(f"{where} matches {text!r}; {[*self._searches.gaps(results), remedy][0]}")

    async def _by_id(self, prefix: str, only: NodeId | None) -> tuple[Results, list[Meaning]]:
        results = await self._searches.ask(Query(id_prefix=prefix, provider=only))
        by_id: dict[bytes, list[Candidate]] = {}
        for hit in results.hits:
            by_id.setdefault(hit.offer.content.id, []).append(Candidate(hit))
        return results, [Meaning(each) for each in by_id.values()]

    async def _by_words(self, text: str, only: NodeId | None) -> tuple[Results, list[Meaning]]:
        words = Words(text)
        queries = word_queries(words, only)
        named = [] if path_problem(words.path) else [Query(named=words.path, provider=only)]
        if named and words.is_from_the_top and words.wants_a_folder:
            named = [Query(folder=words.path, provider=only)]
        results = await self._searches.ask(*queries, *named)  # an exact name must not be lost among the rest
        hits = [each for each in results.hits if not each.offer.service] or results.hits
        meant = meanings(text, hits)
        if results.more and len(meant) == 1:  # one large folder may have hidden another of its name
            last = {each.hit.provider: each.folder for each in meant[0].candidates if each.folder}
            beyond = (
                Query(words=queries[-1].words, provider=provider, after=f"{folder}0")
                for provider, folder in list(last.items())[:MAX_RIVALS]
            )
            later = await self._searches.ask(*beyond)
            meant = meanings(text, hits + [each for each in later.hits if each.provider in results.standings])
        return results, meant

    def _folder(self, reading: Reading, only: NodeId | None, destination: Path) -> Order:
        """One provider says what it holds, so that nobody can slip a file in. A copy keeps its origin."""
        offered = {Origin(each.hit.provider, each.path): each.hit for each in (reading.best, *reading.rivals)}
        copies, best = self._copies.origins_in(destination), next(iter(offered))
        origin = next((each for each in offered if each in copies), best)
        is_onward = offered[origin].offer.onward
        for former, copy in copies.items() if origin not in copies and not only else ():
            if former.path == best.path or (is_onward and former.name == best.name):
                away, other = map(self._context.roster.name_of, (former.provider, best.provider))
                raise LocalError(
                    f"{copy.root} came from {away}, who does not offer it just now, and nobody else can "
                    f"update it; `--from {quote(other)}` saves that member's beside it"
                )
        warning = f"{origin.name}/ comes from a member's own download of it, which may be incomplete"
        wanted = Wanted(name=origin.name, origin=origin, authorships=(Authorship(offered[origin].author),))
        return Order(f"{origin.name}/", wanted, [warning] if is_onward else [])


def _file(reading: Reading, cautions: dict[bytes, str]) -> Order:
    whose: dict[Content, Authorship] = {}
    for hit in (each.hit for each in (reading.best, *reading.rivals)):
        if hit.offer.content.size and len(whose) < MAX_RIVALS:
            whose.setdefault(hit.offer.content, Authorship(hit.author, hit.offer.date))
    name = reading.best.name
    wanted = Wanted(
        name=name,
        contents=tuple(whose) or (EMPTY,),
        authorships=tuple(whose.values()),
        cautions=tuple(cautions.get(content.id, "") for content in whose),
    )
    return Order(name, wanted, [])


def _whole_path(candidate: Candidate) -> str:
    return f"/{candidate.path}/" if candidate.folder else f"/{candidate.path}"


def _label(candidate: Candidate) -> str:
    path = _whole_path(candidate)
    return path if candidate.folder else f"{path} ({short(candidate.hit.offer.content.id)})"
