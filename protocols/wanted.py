"""What `get WORDS` means: one file, one folder, or too many things to guess.

Different members' files of one name are rivals, which trust settles, so junk cannot force a question.
One member's different files of one name are a question, if that member is the one to be believed.
Trust also settles between a close reading of the words and a further one, so a name cannot be squatted.
"""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from overlay.identity import NodeId
from protocols.catalogue import Hit
from protocols.text import fold
from protocols.words import Words

SLIGHTLY, CLEARLY = 0.01, 0.1  # differences of score


class Candidate(NamedTuple):
    """A file that the words may mean, or a folder in which the hit lies."""

    hit: Hit
    folder: str | None = None

    @property
    def path(self) -> str:
        return self.folder or self.hit.offer.path

    @property
    def name(self) -> str:
        return self.folder.rpartition("/")[2] + "/" if self.folder else self.hit.offer.name

    @property
    def thing(self) -> str | bytes:
        """Equal for two of one provider's that are the same to a taker."""
        return self.folder or self.hit.offer.content.id


@dataclass(frozen=True)
class Meaning:
    """The candidates of one name."""

    candidates: Sequence[Candidate]
    by_pattern: bool = False  # so the other meanings are wanted too
    by_part: bool = False  # the words only occur in it

    @property
    def name(self) -> str:
        return self.candidates[0].name


@dataclass(frozen=True)
class Trust:
    """What the taker thinks of the providers."""

    scores: Mapping[NodeId, float]
    avoided: Collection[NodeId] = ()
    bad_contents: Collection[bytes] = ()  # by its own verdict
    condemned: Collection[bytes] = ()  # by others'
    stranger: float = -math.inf  # the score of one of whom nothing is known

    def rejects(self, hit: Hit) -> bool:
        return hit.provider in self.avoided or hit.offer.content.id in self.bad_contents

    def condemns(self, hit: Hit) -> bool:
        return hit.offer.content.id in self.condemned

    def merit(self, hit: Hit) -> float:
        return -math.inf if self.rejects(hit) or self.condemns(hit) else self.scores[hit.provider]

    def doubts(self, hit: Hit) -> bool:
        return self.rejects(hit) or self.condemns(hit) or self.scores[hit.provider] < self.stranger - SLIGHTLY


class Reading(NamedTuple):
    """One thing to fetch, and the others of its name that would do in its place, best first."""

    best: Candidate
    rivals: Sequence[Candidate] = ()


def meanings(text: str, hits: Sequence[Hit]) -> list[Meaning]:
    """The closest that match anything: exact file, exact folder, stem, pattern, then any part."""
    words = Words(text)
    files = [] if words.wants_a_folder else hits

    def named(names: Callable[[str], bool]) -> list[Candidate]:
        stems = (Candidate(each) for each in files if names(_stem(each.offer.path)))
        return _files(files, names) or _folders(hits, names) or list(stems)

    if found := named(words.name):
        return _by_name(_spelled_closest(words, found))
    if found := _files(files, words.fit) or _folders(hits, words.fit):
        return _by_name(found, by_pattern=True)
    if found := named(words.name_loosely):
        return _by_name(found)
    outside = [each for each in files if not any(map(words.occur_in, _parents(each.offer.path)))]
    return _by_name(_folders(hits, words.occur_in) + _files(outside, words.occur_in), by_part=True)


def weigh(text: str, closest: list[Meaning], hits: Sequence[Hit], trust: Trust) -> list[Meaning]:
    """A doubted reading gives way to a better provider's. One that is only less trusted is a question."""
    candidates = [each for meaning in closest for each in meaning.candidates]
    if closest[0].by_pattern or closest[0].by_part or _is_a_whole_path(Words(text), candidates):
        return closest
    providers = {each.hit.provider for each in candidates}
    best = max(trust.merit(each.hit) for each in candidates)
    is_doubted = all(trust.doubts(each.hit) for each in candidates)

    def is_better(hit: Hit) -> bool:
        return _is_clearly_above(trust.merit(hit), best) or (is_doubted and not trust.doubts(hit))

    better = [each for each in hits if each.provider not in providers and is_better(each)]
    further = meanings(text, better)
    if not further or further[0].by_pattern:
        return closest
    if is_doubted:
        return weigh(text, further, better, trust)
    return closest if further[0].by_part else closest + further


def readings(meaning: Meaning, trust: Trust) -> list[Reading]:
    """More than one is a question for the person who asked."""
    ranked = sorted(
        _without_the_condemned(meaning.candidates, trust), key=lambda each: _preference(each, trust)
    )
    things: dict[NodeId, dict[str | bytes, Candidate]] = {}
    for each in ranked:
        things.setdefault(each.hit.provider, {}).setdefault(each.thing, each)

    def successors(old: Candidate) -> list[Candidate]:
        """A member who passes a file on names its author, and so lends the author its own standing."""
        of_author = things.get(old.hit.author or b"", {}).values()
        return [each for each in of_author if _supersedes(each, old) and not trust.rejects(each.hit)]

    newer = successors(ranked[0])
    believed = list(things[(newer or ranked)[0].hit.provider].values())
    if len(believed) > 1 or (newer and not newer[0].folder):
        return [Reading(each) for each in sorted(believed, key=lambda each: each.path)]
    best = believed[0]
    others = [each for own in things.values() for each in own.values() if each is not best]
    if not best.folder:
        others = [each for each in others if len(things[each.hit.provider]) == 1 and not successors(each)]
    return [Reading(best, others)]


def _is_a_whole_path(words: Words, candidates: Iterable[Candidate]) -> bool:
    """As the answer to a question is."""
    return words.is_from_the_top and any(fold(each.path) == fold(words.path) for each in candidates)


def _is_clearly_above(score: float, other: float) -> bool:
    """In proportion, on a scale that goes beyond 1."""
    return score > other and score - other >= CLEARLY * max(1, abs(score))


def _without_the_condemned(candidates: Sequence[Candidate], trust: Trust) -> Sequence[Candidate]:
    """If another would do. A member's namesakes stay together, since they may be different things."""
    sound = [each for each in candidates if each.folder or not trust.condemns(each.hit)]
    if all(trust.rejects(each.hit) for each in sound):
        return candidates
    providers = {each.hit.provider for each in sound}
    return [each for each in candidates if each.hit.provider in providers]


def _preference(candidate: Candidate, trust: Trust) -> tuple[bool, bool, float, bool, int]:
    """A folder that an older Kith passes on may be incomplete, and does not say whose it is."""
    hit = candidate.hit
    is_stray = bool(candidate.folder) and hit.author is None
    score = trust.scores[hit.provider]
    return hit.provider in trust.avoided, is_stray, -score, hit.offer.onward, len(candidate.path)


def _supersedes(own: Candidate, passed_on: Candidate) -> bool:
    new, old = own.hit.offer, passed_on.hit.offer
    is_newer = new.content != old.content and new.date > old.date
    return old.onward and not new.onward and (bool(own.folder) or is_newer)


def _spelled_closest(words: Words, found: list[Candidate]) -> list[Candidate]:
    """Of each provider's own, so that nobody gets ahead of another by a spelling."""
    if words.is_from_the_top:
        whole = [each for each in found if fold(each.path) == fold(words.path)]
        providers = {each.hit.provider for each in whole}
        found = whole + [each for each in found if each.hit.provider not in providers]

    def place(each: Candidate) -> tuple[NodeId, str]:
        return each.hit.provider, fold(each.path)

    def is_verbatim(each: Candidate) -> bool:
        return f"/{each.path}".endswith(f"/{words.path}")

    verbatim = {place(each) for each in found if is_verbatim(each)}
    return [each for each in found if is_verbatim(each) or place(each) not in verbatim]


def _files(hits: Sequence[Hit], matches: Callable[[str], bool]) -> list[Candidate]:
    return [Candidate(hit) for hit in hits if matches(hit.offer.path)]


def _folders(hits: Sequence[Hit], matches: Callable[[str], bool]) -> list[Candidate]:
    found = (Candidate(hit, next(filter(matches, _parents(hit.offer.path)), None)) for hit in hits)
    return [each for each in found if each.folder]


def _by_name(
    candidates: Iterable[Candidate], *, by_pattern: bool = False, by_part: bool = False
) -> list[Meaning]:
    by_name: dict[str, list[Candidate]] = {}
    for each in candidates:
        by_name.setdefault(fold(each.name), []).append(each)
    return [Meaning(each, by_pattern, by_part) for each in by_name.values()]


def _stem(path: str) -> str:
    return path.rpartition(".")[0] if "." in path.rpartition("/")[2] else ""


def _parents(path: str) -> Iterator[str]:
    """Outermost first."""
    return (path[:index] for index, character in enumerate(path) if character == "/")
