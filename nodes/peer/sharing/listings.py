"""Telling a member what one of our folders holds. It needs no ticket, since a search shows as much."""

import asyncio
import secrets
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from nodes.base.context import Context
from nodes.peer.sharing.folders import SharedFolders
from nodes.peer.sharing.offers import Offers
from overlay.errors import Refused
from overlay.identity import NodeId
from overlay.router import handles
from protocols.catalogue import MAX_PAGE
from protocols.content import Content
from protocols.listing import AskListing, Item, Listing, ListingPage, leads_inside, with_parents

HELD = 4  # listings, whose later pages may yet be asked for
REMEMBERED = 1000  # ids of listings, for which a ticket may yet be shown


class _Held(NamedTuple):
    folder: str
    edits: int  # of the offers, when it was made
    listing: Listing


@dataclass
class Listings:
    _context: Context
    _offers: Offers
    _folders: SharedFolders
    _held: dict[bytes, _Held] = field(default_factory=dict)  # by version
    _listed: dict[bytes, tuple[str, int]] = field(default_factory=dict)  # by id, the folder and its size
    _making: asyncio.Lock = field(default_factory=asyncio.Lock)

    def folder_for(self, content: Content) -> str | None:
        """If a ticket for this is for a folder that we have listed, or for part of one."""
        folder, size = self._listed.get(content.id, (None, -1))
        return folder if content.size <= size else None

    @handles
    async def page(self, sender: NodeId, request: AskListing) -> ListingPage:
        if not self._context.roster.may(self._context.id, "publisher"):
            raise Refused("changed", "it may no longer share")
        version, start = request.version or b"", request.start
        if version not in self._held:
            version, start = await self._make(request.folder), 0
        listing = self._held[version].listing
        return ListingPage(
            version=version,
            items=tuple(listing.items[start : start + MAX_PAGE]),
            more=start + MAX_PAGE < len(listing.items),
            date=listing.date,
            complete=listing.complete,
        )

    async def _make(self, folder: str) -> bytes:
        async with self._making:
            items, complete = await self._items(folder)
            edits = self._offers.edits
            for version, held in list(self._held.items()):
                if (held.folder, held.edits) == (folder, edits):
                    return version
            earlier = [held.listing.items for held in self._held.values() if held.folder == folder]
            latest = earlier[-1] if earlier else ()
            listing = await asyncio.to_thread(_listing_of, folder, items, complete, latest)
            version = secrets.token_bytes(32)
            self._held[version] = _Held(folder, edits, listing)
            self._listed.pop(listing.id, None)
            self._listed[listing.id] = folder, listing.size
            for table, most in ((self._held, HELD), (self._listed, REMEMBERED)):
                if len(table) > most:
                    del table[next(iter(table))]
            return version

    async def _items(self, folder: str) -> tuple[list[Item], bool]:
        """Among them the folder's, and whether those are all that it holds."""
        items = await self._folders.items(folder)
        if any(item.path == folder and item.kind == "folder" for item in items):
            return items, True
        onward = self._offers.by_path.items()
        items = [file.as_item(path) for path, file in onward if file.onward and path.startswith(f"{folder}/")]
        if not items:
            raise Refused("changed", "the folder is missing there, or is no longer shared")
        return items, False


def _listing_of(folder: str, items: list[Item], complete: bool, earlier: Iterable[Item]) -> Listing:
    """It reuses the `earlier` items that are unchanged, so that several versions take the memory of one."""
    reusable = {item: item for item in earlier}
    inner, date = [], 0
    for item in items:
        if item.path == folder:
            date = item.date
        elif item.path.startswith(f"{folder}/"):
            path = item.path[len(folder) + 1 :]
            if item.kind != "link" or leads_inside(path, item.target):
                relative = Item(path, *item[1:])
                inner.append(reusable.get(relative, relative))
    return Listing(with_parents(inner), date, complete)
