"""A folder's listing. It comes from a stranger, so it is checked whole before anything is written.

In a sound listing every item lies in a folder that is listed before it, and every link leads inside.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from hashlib import sha256
from typing import Annotated, Literal, NamedTuple

from pydantic import Field

from overlay.codec import Count, Digest, Model
from overlay.errors import Malformed
from overlay.identity import labelled
from overlay.messages import Request
from protocols.catalogue import MAX_OFFERS, MAX_PAGE, MAX_PATH_BYTES, Date, OfferPath, path_problem
from protocols.content import EMPTY, HASH_BYTES, Content, Size

MAX_LISTED = 2 * MAX_OFFERS  # items, with the folders and links
MAX_LISTED_CHARS = 64 * 2**20  # of all paths and targets together

Text = Annotated[str, Field(max_length=MAX_PATH_BYTES)]
Kind = Literal["file", "folder", "link", "unknown"]
ContentKey = tuple[bytes, int]  # a content's id and size, which take less memory than a `Content`


class Item(NamedTuple):
    """An array on the wire. `unknown` is what the provider cannot read just now, and has not deleted."""

    path: Text  # within the folder
    kind: Kind
    date: Date = 0  # 0 if it is not known
    id: Annotated[bytes, Field(max_length=HASH_BYTES)] = b""  # this and the next two of a file
    size: Size = 0
    runs: bool = False
    target: Text = ""  # of a link

    @property
    def key(self) -> ContentKey:
        return self.id, self.size


@dataclass(frozen=True)
class Listing:
    items: Sequence[Item]
    date: int = 0  # of the folder itself
    complete: bool = True  # so that what it lacks has been deleted

    @cached_property
    def id(self) -> bytes:
        """It stands for the folder on a ticket. Dates do not bear on it, so a copy has the same."""
        digest = sha256(labelled("folder", b""))
        for item in self.items:
            if item.kind == "file":
                digest.update(item.path.encode() + b"\0" + item.id)
        return digest.digest()

    @cached_property
    def size(self) -> int:
        return sum(item.size for item in self.items)

    @cached_property
    def files(self) -> int:
        return sum(item.kind == "file" for item in self.items)

    def check(self) -> None:
        folders, paths = {""}, set()
        for item in self.items:
            problem = _problem(item)
            if item.path in paths:
                problem = "it is listed twice"
            elif parent_of(item.path) not in folders:
                problem = "it lies in no listed folder"
            if problem:
                raise Malformed(f"{item.path[:100]!r} cannot be: {problem}")
            paths.add(item.path)
            if item.kind == "folder":
                folders.add(item.path)


def parent_of(path: str) -> str:
    return path.rpartition("/")[0]


def with_parents(files: Sequence[Item]) -> list[Item]:
    """Sorted, with the folders that they lie in. A file that stands where a folder must is left out."""
    items = {item.path: item for item in files}
    for item in files:
        parent = parent_of(item.path)
        while parent and (parent not in items or items[parent].kind != "folder"):
            items[parent] = Item(parent, "folder")
            parent = parent_of(parent)
    return sorted(items.values())


def leads_inside(path: str, target: str) -> bool:
    """It may climb only at its start. After a name, which may be another link, `..` could lead anywhere."""
    if not target or target.startswith("/") or "\\" in target or "\0" in target:
        return False
    parts = [part for part in target.split("/") if part not in ("", ".")]
    climbs = parts.count("..")
    return parts[:climbs] == [".."] * climbs and climbs <= path.count("/")


def _problem(item: Item) -> str | None:
    if item.kind == "link" and not leads_inside(item.path, item.target):
        return "it is a link that leads out of the folder"
    if item.kind == "file" and (len(item.id) != HASH_BYTES or (item.id == EMPTY.id) != (item.size == 0)):
        return "its content id does not fit it"
    if item.kind != "file" and (item.id or item.size):
        return "only a file has a content"
    return path_problem(item.path)


def as_content(key: ContentKey) -> Content:
    return Content(id=key[0], size=key[1])


class ListingPage(Model):
    version: Digest  # if it is not the one asked for, this is the first page of a newer listing
    items: Annotated[tuple[Item, ...], Field(max_length=MAX_PAGE)] = ()
    more: bool = False
    date: Date = 0
    complete: bool = False


class AskListing(Request[ListingPage], kind="folder.list", needs="searcher", alone=True):
    folder: OfferPath
    version: Digest | None = None  # of the earlier pages
    start: Count = 0
