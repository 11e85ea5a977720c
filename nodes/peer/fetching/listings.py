"""Asking a provider what its folder holds."""

import asyncio
from dataclasses import dataclass

from nodes.base.context import Context
from nodes.peer.fetching.search import Results, Searches
from nodes.peer.keeping.copies import Origin
from overlay.contact import Contact, Endpoint
from overlay.errors import Malformed, Refused, Unreachable
from overlay.signed import Signed
from protocols.catalogue import MAX_PAGE, Query
from protocols.listing import MAX_LISTED, MAX_LISTED_CHARS, AskListing, Item, Listing, with_parents
from protocols.membership import LEVEL

PAGE_DEADLINE_S = 30
MAX_PAGES = 2 * MAX_LISTED // MAX_PAGE  # enough to begin again, if the folder changes meanwhile


def deals_in_folders(contact: Signed) -> bool:
    """An older provider takes a ticket for each file."""
    return contact.peek(Contact).speaks >= LEVEL


@dataclass
class ListingReader:
    _context: Context
    _searches: Searches

    async def locate(self, origin: Origin) -> Results:
        """One of its offers there, which comes with its contact and standing."""
        results = await self._searches.ask(Query(provider=origin.provider, folder=origin.path), limit=1)
        if not results.hits:
            name = self._context.roster.name_of(origin.provider)
            raise Unreachable(f"{name} does not offer {origin.path}/ just now")
        return results

    async def read(self, origin: Origin) -> Listing:
        contact = (await self.locate(origin)).contacts[origin.provider]
        try:
            if deals_in_folders(contact):
                listing = await self._pages(Endpoint.of(contact), origin.path)
            else:
                listing = await self._from_offers(origin)
            await asyncio.to_thread(listing.check)
        except Malformed as error:
            name = self._context.roster.name_of(origin.provider)
            raise Refused("malformed", f"{name}'s listing of {origin.path}/ is not sound: {error}") from None
        return listing

    async def _pages(self, provider: Endpoint, folder: str) -> Listing:
        items: list[Item] = []
        version, chars = None, 0
        for _ in range(MAX_PAGES):
            request = AskListing(folder=folder, version=version, start=len(items))
            page = await self._context.call(provider, request, PAGE_DEADLINE_S)
            if page.version != version:
                items, version, chars = [], page.version, 0
            items += page.items
            chars += sum(len(item.path) + len(item.target) for item in page.items)
            if len(items) > MAX_LISTED or chars > MAX_LISTED_CHARS:
                raise Malformed("it is too long")
            if not page.more:
                return Listing(items, page.date, page.complete)
            if len(page.items) < MAX_PAGE:
                break
        raise Malformed("it does not end")

    async def _from_offers(self, origin: Origin) -> Listing:
        """Some may not have reached the supernode yet, so what this lacks is not taken for deleted."""
        offers = (hit.offer for hit in (await self._searches.all_of(*origin)).hits)
        files = [
            Item(offer.path[len(origin.path) + 1 :], "file", id=offer.content.id, size=offer.content.size)
            for offer in offers
            if offer.path.startswith(f"{origin.path}/")
        ]
        return Listing(with_parents(files), complete=False)
