"""`kith rate`: the owner's verdict on something downloaded, in place of the earlier one."""

import asyncio
import os
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal

from kith import models
from nodes.base.units import plural
from nodes.peer.fetching.deal_verdicts import DealVerdicts
from nodes.peer.fetching.transfer_tables import TransferTables
from nodes.peer.keeping.download_table import Download
from nodes.peer.keeping.downloads import Downloads
from nodes.peer.keeping.moved import find_moved
from nodes.peer.sharing.folders import SharedFolders
from nodes.peer.sharing.offers import Offers
from nodes.peer.trust.ticket_table import UsedTicket
from nodes.peer.trust.verdicts import Verdicts
from overlay.errors import LocalError
from overlay.system.files import cause_of
from overlay.tasks import in_thread
from protocols.rep import Grounds, Outcome
from protocols.text import ids_in

Meant = tuple[bytes, list[Download], list[UsedTicket]]


@dataclass
class RateCommand:
    _transfers: TransferTables
    _downloads: Downloads
    _verdicts: Verdicts
    _deals: DealVerdicts
    _folders: SharedFolders
    _offers: Offers
    _rating: asyncio.Lock = field(default_factory=asyncio.Lock)

    async def rate(self, text: str, verdict: Literal["good", "bad", "undo"]) -> models.Rated:
        """`undo` takes the owner's word back, so that only the hashes speak for the files."""
        outcome: Outcome = "good" if verdict == "undo" else verdict
        grounds: Grounds = "hashes" if verdict == "undo" else "owner"
        async with self._rating:
            subject, downloads, tickets = await self._at(text) if os.path.isabs(text) else self._meant(text)
            if verdict == "undo":
                downloads = [each for each in downloads if each.grounds == "owner"]
                tickets = [each for each in tickets if each.grounds == "owner"]
                if not (downloads or tickets):
                    raise LocalError("you have not rated that, so there is nothing to undo")
            if outcome == "bad":  # all empty files are one content, and nobody sent it
                downloads = [download for download in downloads if download.size]
                if not (downloads or tickets):
                    raise LocalError(
                        "an empty file came from nobody, so it cannot be rated bad; just delete it"
                    )
            downloads = await self._follow(downloads, [each.path for each in self._folders.views()])
            lost = [each for each in downloads if each.fetched and not each.is_in_place()]
            self._verdicts.revise(tickets, outcome, grounds)
            try:
                paths = [(await self._rejudge(download, outcome, grounds)).path for download in downloads]
            finally:
                for deal in dict.fromkeys(download.deal for download in downloads if download.deal):
                    self._deals.give(deal)
                    tickets += self._deals.tickets(deal)
        settled = await self._verdicts.flush()
        if settled:
            await self._offers.keep_published()
        return models.Rated(
            id=subject.hex(),
            verdict=outcome,
            paths=list(dict.fromkeys(paths)),
            tickets=[ticket.id.hex() for ticket in tickets],
            settled=settled,
            warnings=[_why_untouched(lost, outcome)] if lost and verdict != "undo" else [],
        )

    async def _follow(self, downloads: list[Download], elsewhere: list[str]) -> list[Download]:
        """Record the new places of those that were renamed, or moved nearby or to one of these folders."""
        lost = [each for each in downloads if each.fetched and each.size and not os.path.lexists(each.path)]
        lost = [each for each in lost if each.outcome != "bad"]
        if not lost:
            return downloads
        folders = dict.fromkeys([*(each.folder for each in lost), *elsewhere])
        taken = {other.path for each in lost for other in self._downloads.table.of(each.content)}
        places = await in_thread(partial(find_moved, lost, folders, taken))
        for download in lost:
            if path := places.get(download.id):
                folder, name = os.path.split(path)
                self._downloads.on_gone.tell(download)
                self._downloads.table.save(replace(download, path=path, folder=folder, name=name, copy=None))
        return [self._downloads.table.get(each.id) if each.id in places else each for each in downloads]

    async def _at(self, given: str) -> Meant:
        """A file or a folder, where it is or where it was saved."""
        path, table = os.path.realpath(given), self._downloads.table
        downloads = [*table.at(path), *table.saved_as(path)]
        if os.path.isfile(path):
            downloads, status = table.at(path), os.stat(path)
            if not downloads:
                alike = table.like(status.st_size, status.st_mtime_ns)
                followed = await self._follow(alike, [os.path.dirname(path)])
                downloads = [each for each in followed if each.path == path]
        if not downloads:
            raise LocalError(f"{given} is not an id, nor a download's path; give an id from `kith transfers`")
        downloads = list(dict.fromkeys(downloads))
        return self._with_tickets(downloads[0].content, downloads)

    async def _rejudge(self, download: Download, outcome: Outcome, grounds: Grounds) -> Download:
        try:
            download = await self._downloads.rejudge(download, outcome, grounds)
        except OSError as error:
            raise LocalError(
                f"cannot move {download.path}: {cause_of(error)}; mend that and rate it again"
            ) from None
        self._folders.review(download.path)
        return download

    def _meant(self, text: str) -> Meant:
        """A content means all our downloads of it, a transfer all its files, a ticket one provider's part."""
        if len(ids := ids_in(text)) != 1:
            raise LocalError(
                f"{text!r} is not an id; give one that `kith get` printed, or the download's whole path"
            )
        prefix, table = ids[0], self._downloads.table
        if of_transfer := self._transfers.downloads(prefix):
            return self._with_tickets(
                bytes.fromhex(prefix), [table.get(each) for each in dict.fromkeys(of_transfer)]
            )
        if copy := self._transfers.copy_of(prefix):
            return bytes.fromhex(prefix), [*table.of_copy(copy), *table.moved_from_copy(prefix)], []
        contents, tickets = table.contents_starting(prefix), self._verdicts.tickets.starting(prefix)
        if len(contents) + len(tickets) > 1:
            raise LocalError(f"more than one download has an id that starts {prefix}; give more of it")
        if contents:
            return self._with_tickets(contents[0], table.of(contents[0]))
        if not tickets:
            raise LocalError(
                f"this node has downloaded nothing with the id {prefix}; only a download can be rated"
            )
        (ticket,) = tickets
        if of_deal := table.of_deal(ticket.partial or ""):
            return ticket.id, of_deal, []
        if ticket.download is None and ticket.outcome not in ("good", "bad"):
            raise LocalError("that ticket's file has not arrived, so there is nothing to rate")
        return ticket.id, [table.get(ticket.download)] if ticket.download else [], tickets

    def _with_tickets(self, subject: bytes, downloads: list[Download]) -> Meant:
        tickets = [ticket for each in downloads for ticket in self._verdicts.tickets.of_download(each.id)]
        return subject, downloads, tickets


def _why_untouched(lost: list[Download], outcome: Outcome) -> str:
    others = f" (and {plural(len(lost) - 1, 'more file')})" if len(lost) > 1 else ""
    undone = "put in quarantine" if outcome == "bad" else "shared onward"
    return f"{lost[0].path}{others} was changed, deleted or moved: the verdict counts, but it is not {undone}"
