"""A member's offers as a tree, told one folder at a time. A folder's totals cover all beneath it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Annotated, NamedTuple

from pydantic import Field

from overlay.codec import MAX_COUNT, Count, Model
from overlay.identity import NodeId
from overlay.messages import Request
from protocols.catalogue import Date, Offer, OfferPath
from protocols.listing import parent_of

PAGE = 200  # folders and files in one answer


class Subfolder(Model):
    path: OfferPath
    files: Count
    size: Count
    date: Date = 0  # of its newest file
    author: NodeId | None = None  # if all its files have one author


class Branch(Model):
    """A page of what lies directly in a folder: the folders, and then the files."""

    folders: Annotated[tuple[Subfolder, ...], Field(max_length=PAGE)] = ()
    offers: Annotated[tuple[Offer, ...], Field(max_length=PAGE)] = ()
    entries: Count = 0  # on all pages
    files: Count = 0  # this and the next of all beneath the folder
    size: Count = 0


class AskBranch(Request[Branch], kind="folder.browse", needs="searcher", alone=True):
    folder: OfferPath | None = None  # none for the top
    start: Count = 0


class Leaf(NamedTuple):
    path: str
    size: int
    date: int
    author: NodeId | None


@dataclass(slots=True)
class _Folder:
    folders: list[str] = field(default_factory=list)
    paths: list[str] = field(default_factory=list)  # of its own files
    files: int = 0
    size: int = 0
    date: int = 0
    author: NodeId | None = None

    def count(self, files: int, size: int, date: int, author: NodeId | None) -> None:
        self.author = author if not self.files or author == self.author else None
        self.files, self.size, self.date = self.files + files, self.size + size, max(self.date, date)


class Tree:
    def __init__(self, leaves: Iterable[Leaf], offer_at: Callable[[str], Offer]) -> None:
        self._offer_at = offer_at
        self._folders = {"": _Folder()}
        for leaf in leaves:
            folder = self._folder(parent_of(leaf.path))
            folder.paths.append(leaf.path)
            folder.count(1, leaf.size, leaf.date, leaf.author)
        for path in sorted(self._folders, key=len, reverse=True):  # so each comes before its parent
            folder = self._folders[path]
            folder.folders.sort(key=str.casefold)
            folder.paths.sort(key=str.casefold)
            if path:
                parent = self._folders[parent_of(path)]
                parent.folders.append(path)
                parent.count(folder.files, folder.size, folder.date, folder.author)

    def _folder(self, path: str) -> _Folder:
        above = path
        while above not in self._folders:
            self._folders[above] = _Folder()
            above = parent_of(above)
        return self._folders[path]

    def branch(self, path: str, start: int) -> Branch:
        folder = self._folders.get(path) or _Folder()
        folders = folder.folders[start : start + PAGE]
        first_file = max(0, start - len(folder.folders))
        return Branch(
            folders=tuple(map(self._subfolder, folders)),
            offers=tuple(map(self._offer_at, folder.paths[first_file : first_file + PAGE - len(folders)])),
            entries=len(folder.folders) + len(folder.paths),
            files=folder.files,
            size=min(folder.size, MAX_COUNT),
        )

    def _subfolder(self, path: str) -> Subfolder:
        folder = self._folders[path]
        size = min(folder.size, MAX_COUNT)
        return Subfolder(path=path, files=folder.files, size=size, date=folder.date, author=folder.author)
