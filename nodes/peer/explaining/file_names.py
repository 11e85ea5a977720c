"""Putting a name to the content of a verdict, where this node has shared or fetched it."""

from dataclasses import dataclass

from nodes.peer.fetching.transfer_tables import TransferTables
from nodes.peer.keeping.download_table import DownloadTable
from nodes.peer.sharing.listings import Listings
from nodes.peer.sharing.offers import Offers
from protocols.content import Content
from protocols.standing import Exhibit


@dataclass
class FileNames:
    _offers: Offers
    _listings: Listings
    _downloads: DownloadTable
    _transfers: TransferTables

    def of(self, exhibit: Exhibit) -> str | None:
        if path := next(self._offers.paths_of(exhibit.content), None):
            return path
        if downloads := self._downloads.of(exhibit.content):
            return downloads[-1].name
        if folder := self._listings.folder_for(Content.model_construct(id=exhibit.content, size=0)):
            return f"{folder}/"
        return self._transfers.name_of_ticket(exhibit.ticket)
