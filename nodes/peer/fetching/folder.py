"""One `get` of a folder, from its listing to its verdicts."""

from dataclasses import dataclass
from functools import partial
from hashlib import sha256
from pathlib import Path

from nodes.base.context import Context
from nodes.peer.fetching.attempts import Attempt, RunningTransfer
from nodes.peer.fetching.deals import Deals
from nodes.peer.fetching.listings import ListingReader
from nodes.peer.fetching.providers import Providers
from nodes.peer.keeping import replaced
from nodes.peer.keeping.check_command import CheckCommand
from nodes.peer.keeping.copies import Copies, Origin
from nodes.peer.keeping.copy_files import CopyFiles
from nodes.peer.keeping.downloads import Downloads
from nodes.peer.keeping.names import partial_name
from nodes.peer.keeping.report import Report
from nodes.peer.keeping.update import Update
from nodes.peer.trust.opinions import Opinions
from overlay.errors import KithError
from protocols.listing import Listing


def staging_folder(destination: Path, origin: Origin) -> Path:
    """Hidden, beside the copy. Its unfinished files wait there."""
    return destination / partial_name(sha256(origin.provider + origin.path.encode()).digest())


@dataclass
class FolderFetcher:
    _context: Context
    listings: ListingReader
    _providers: Providers
    _deals: Deals
    _copies: Copies
    _downloads: Downloads
    _check_command: CheckCommand
    _opinions: Opinions

    async def fetch(
        self, transfer: RunningTransfer, want: int, origin: Origin, listing: Listing | None
    ) -> None:
        """Bring the copy up to date, or make one. A transfer that is resumed has no listing yet."""
        attempt = Attempt(transfer, want)
        listing = listing or await self._providers.patiently(attempt, partial(self.listings.read, origin))
        update = await transfer.when_there_is_room(partial(self._plan, transfer, origin, listing))
        await transfer.when_there_is_room(update.begin)
        if transfer.report:
            await self._caution(transfer.report, listing)
        try:
            await self._deals.fetch_missing(attempt, origin, listing, update)
        except KithError as error:
            update.give_up(str(error))
        await transfer.when_there_is_room(partial(update.finish, listing.date))

    async def _plan(self, transfer: RunningTransfer, origin: Origin, listing: Listing) -> Update:
        plan, copy = await self._copies.plan(transfer.folder, origin, listing)
        copy = copy or self._copies.begin(plan.root, origin, listing)
        transfer.report, plan.report.copy_id = plan.report, copy.id
        old_versions = replaced.folder_for(self._context.home.replaced, transfer.id)
        files = CopyFiles(Path(copy.root), staging_folder(transfer.folder, origin), old_versions)
        tables = self._context.db, self._copies.tables
        return Update(plan, files, copy, *tables, self._downloads, self._check_command, transfer.author)

    async def forecast(self, destination: Path, origin: Origin, listing: Listing) -> Report:
        plan, _ = await self._copies.plan(destination, origin, listing)
        report = plan.forecast()
        await self._caution(report, listing)
        return report

    async def _caution(self, report: Report, listing: Listing) -> None:
        """A folder is taken as its origin lists it, so a file that others found bad is only named."""
        opinions = await self._opinions.of({item.id: () for item in listing.items if item.size})
        for item in listing.items:
            if item.id in opinions and (caution := self._opinions.caution(opinions[item.id])):
                report.remark(item.path, f"{caution}; take care with it")

    def conclude(self, want: int) -> None:
        self._deals.verdicts.conclude(want)
