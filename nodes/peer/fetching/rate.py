"""`kith rate`: the owner's verdict on something downloaded, in place of the earlier one."""

import asyncio
from dataclasses import dataclass, field

from kith import models
from nodes.peer.fetching.deal_verdicts import DealVerdicts
from nodes.peer.fetching.transfer_tables import TransferTables
from nodes.peer.fetching.wanted import ID_PREFIX
from nodes.peer.keeping.download_table import Download
from nodes.peer.keeping.downloads import Downloads
from nodes.peer.sharing.folders import SharedFolders
from nodes.peer.sharing.offers import Offers
from nodes.peer.trust.ticket_table import UsedTicket
from nodes.peer.trust.verdicts import Verdicts
from overlay.errors import LocalError
from protocols.rep import Outcome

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

    async def rate(self, text: str, outcome: Outcome) -> models.Rated:
        async with self._rating:
            subject, downloads, tickets = self._meant(text)
            if outcome == "bad":  # all empty files are one content, and nobody sent it
                downloads = [download for download in downloads if download.size]
                if not (downloads or tickets):
                    raise LocalError(
                        "an empty file came from nobody, so it cannot be rated bad; just delete it"
                    )
            self._verdicts.revise(tickets, outcome)
            try:
                paths = [(await self._rejudge(download, outcome)).path for download in downloads]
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
        )

    async def _rejudge(self, download: Download, outcome: Outcome) -> Download:
        try:
            download = await self._downloads.rejudge(download, outcome)
        except OSError as error:
            raise LocalError(
                f"cannot move {download.path}: {error.strerror}; mend that and rate it again"
            ) from None
        self._folders.review(download.path)
        return download

    def _meant(self, text: str) -> Meant:
        """A content means all our downloads of it, a transfer all its files, a ticket one provider's part."""
        prefix = text.strip().lower()
        if not ID_PREFIX.fullmatch(prefix):
            raise LocalError(
                f"{text!r} is not an id; give a content id or a ticket, as `kith get` prints them"
            )
        table = self._downloads.table
        if of_transfer := self._transfers.downloads(prefix):
            return self._with_tickets(
                bytes.fromhex(prefix), [table.get(each) for each in dict.fromkeys(of_transfer)]
            )
        if copy := self._transfers.copy_of(prefix):
            return bytes.fromhex(prefix), list(table.of_copy(copy)), []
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
