"""What `get WORDS` means: one file, one folder, or too many things to guess."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from protocols.catalogue import Listing, search_words
from protocols.text import fold


@dataclass(frozen=True)
class Meaning:
    """Listings that are rivals for one name."""

    name: str
    listings: tuple[Listing, ...]
    folders: tuple[str, ...] = ()  # for a folder: its path in each listing


def meanings(text: str, listings: Sequence[Listing]) -> list[Meaning]:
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
        return _folders(listings, exact) or _folders(listings, partly)
    if found := _files(listings, exact) or _folders(listings, exact) or _files(listings, stem):
        return found
    loose = [each for each in listings if not any(map(partly, _parents(each.offer.path)))]
    return _folders(listings, partly) + _files(loose, partly)


def _files(listings: Sequence[Listing], matches: Callable[[str], bool]) -> list[Meaning]:
    by_name: dict[str, list[Listing]] = {}
    for listing in listings:
        if matches(listing.offer.path):
            by_name.setdefault(fold(listing.offer.name), []).append(listing)
    return [Meaning(rivals[0].offer.name, tuple(rivals)) for rivals in by_name.values()]


def _folders(listings: Sequence[Listing], matches: Callable[[str], bool]) -> list[Meaning]:
    by_name: dict[str, list[tuple[Listing, str]]] = {}
    for listing in listings:
        if folder := next(filter(matches, _parents(listing.offer.path)), None):
            by_name.setdefault(fold(folder.rpartition("/")[2]), []).append((listing, folder))
    return [
        Meaning(
            name=rivals[0][1].rpartition("/")[2] + "/",
            listings=tuple(listing for listing, _ in rivals),
            folders=tuple(folder for _, folder in rivals),
        )
        for rivals in by_name.values()
    ]


def _parents(path: str) -> Iterator[str]:
    """Outermost first."""
    return (path[:index] for index, character in enumerate(path) if character == "/")
