"""What `get WORDS` means: one file, one folder, or too many things to guess."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from protocols.catalogue import Hit, search_words
from protocols.text import fold


@dataclass(frozen=True)
class Meaning:
    """Hits that are rivals for one name."""

    name: str
    hits: tuple[Hit, ...]
    folders: tuple[str, ...] = ()  # for a folder: its path in each hit


def meanings(text: str, hits: Sequence[Hit]) -> list[Meaning]:
    """The closest reading that matches anything: exact file, exact folder, stem, then any part.

    A trailing `/` asks for a folder.
    """
    asked, words = fold(text).strip().strip("/"), search_words(text.strip("/"))

    def exact(path: str) -> bool:
        return f"/{fold(path)}".endswith(f"/{asked}")

    def stem(path: str) -> bool:
        return exact(path.rpartition(".")[0])

    def partly(path: str) -> bool:
        return all(word in fold(path) for word in words)

    if text.rstrip().endswith("/"):
        return _folders(hits, exact) or _folders(hits, partly)
    if found := _files(hits, exact) or _folders(hits, exact) or _files(hits, stem):
        return found
    loose = [each for each in hits if not any(map(partly, _parents(each.offer.path)))]
    return _folders(hits, partly) + _files(loose, partly)


def _files(hits: Sequence[Hit], matches: Callable[[str], bool]) -> list[Meaning]:
    by_name: dict[str, list[Hit]] = {}
    for hit in hits:
        if matches(hit.offer.path):
            by_name.setdefault(fold(hit.offer.name), []).append(hit)
    return [Meaning(rivals[0].offer.name, tuple(rivals)) for rivals in by_name.values()]


def _folders(hits: Sequence[Hit], matches: Callable[[str], bool]) -> list[Meaning]:
    by_name: dict[str, list[tuple[Hit, str]]] = {}
    for hit in hits:
        if folder := next(filter(matches, _parents(hit.offer.path)), None):
            by_name.setdefault(fold(folder.rpartition("/")[2]), []).append((hit, folder))
    return [
        Meaning(
            name=rivals[0][1].rpartition("/")[2] + "/",
            hits=tuple(hit for hit, _ in rivals),
            folders=tuple(folder for _, folder in rivals),
        )
        for rivals in by_name.values()
    ]


def _parents(path: str) -> Iterator[str]:
    """Outermost first."""
    return (path[:index] for index, character in enumerate(path) if character == "/")
