"""Keeping the tables bounded. What a remembered transfer, a queued verdict or a file on disk needs stays."""

import asyncio
import os
import time
from dataclasses import dataclass, field

from nodes.base.context import Context
from nodes.peer.fetching.transfer_tables import TransferTables
from nodes.peer.keeping import replaced
from nodes.peer.keeping.copies import Copies
from nodes.peer.keeping.download_table import Download, DownloadTable
from nodes.peer.sharing.tables import HashTable
from nodes.peer.trust.learning import Learning
from nodes.peer.trust.ticket_table import TicketTable

HOUSEKEEPING_S = 60
KEPT = 5000  # of the latest tickets, whose verdicts can still be revised, and of downloads that are gone
PAGE = 5000
COPY_MEMORY_S = 90 * 86_400  # after its last update, for a copy that is not there; its drive may be away


@dataclass
class Housekeeping:
    _context: Context
    _transfers: TransferTables
    _downloads: DownloadTable
    _copies: Copies
    _tickets: TicketTable
    _hashes: HashTable
    _learning: Learning
    _looked_up_to: int = 0
    _moved: set[int] = field(default_factory=set)  # into a shared folder, where their records hold them back

    async def tidy(self) -> None:
        remembered = self._transfers.all_downloads()
        self._tickets.forget_older(KEPT, remembered)
        self._learning.forget_lost_agents()
        await asyncio.to_thread(replaced.expire, self._context.home.replaced)
        await self._forget_lost_copies()
        page = self._downloads.older(KEPT, after=self._looked_up_to, limit=PAGE)
        self._looked_up_to = page[-1].id if len(page) == PAGE else 0
        needed = remembered | self._moved
        old = [each for each in page if each.outcome != "bad" and not each.copy and each.id not in needed]
        if old and (gone := await asyncio.to_thread(lambda: [x for x in old if not os.path.lexists(x.path)])):
            self._forget(gone)

    async def _forget_lost_copies(self) -> None:
        for copy in self._copies.tables.all():
            if time.time() - copy.updated > COPY_MEMORY_S and not await asyncio.to_thread(
                os.path.lexists, copy.root
            ):
                self._copies.forget(copy)

    def _forget(self, gone: list[Download]) -> None:
        shared = self._hashes.places({each.content for each in gone})
        with self._context.db.transaction():
            for download in gone:
                elsewhere = shared.get((download.content, download.mtime_ns), set()) - {download.path}
                if download.fetched and elsewhere:
                    self._moved.add(download.id)
                else:
                    self._downloads.remove(download.id)
                    self._tickets.detach_from_download(download.id)
