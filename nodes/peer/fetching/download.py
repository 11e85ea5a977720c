"""One download, from offers to verdict. `Fetcher._download` is the whole path; the rest serves it."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from weakref import WeakValueDictionary

from nodes.base.settings import Settings
from nodes.peer.fetching.attempts import Attempt, RunningTransfer, Wanted
from nodes.peer.fetching.chunks import Chunks
from nodes.peer.fetching.providers import NoProvider, Providers
from nodes.peer.fetching.search import Searches
from nodes.peer.fetching.tickets import Tickets
from nodes.peer.keeping.check_command import CheckCommand, Finding
from nodes.peer.keeping.download_table import Download
from nodes.peer.keeping.downloads import Downloads
from nodes.peer.keeping.names import free_name
from nodes.peer.keeping.partial import Partial, discard, partial_folder
from nodes.peer.keeping.report import Report
from nodes.peer.trust.verdicts import Verdicts
from overlay.identity import short
from overlay.tasks import in_thread
from protocols.content import EMPTY, Content


@dataclass
class _SavedMeanwhile(Exception):
    """By another transfer of the same file."""

    download: Download


@dataclass
class Fetcher:
    _settings: Settings
    _searches: Searches
    _providers: Providers
    _tickets: Tickets
    _chunks: Chunks
    _check_command: CheckCommand
    _downloads: Downloads
    _verdicts: Verdicts
    _locks: WeakValueDictionary[Path, asyncio.Lock] = field(default_factory=WeakValueDictionary)

    async def _download(self, attempt: Attempt, wanted: Wanted, contents: list[Content]) -> Download | None:
        """None if the chosen providers fail before the file is whole."""
        transfer = attempt.transfer
        offers = await self._searches.offers_of(contents, transfer.provider)
        choice = await self._providers.choose(attempt, contents, offers)
        async with self._partial_file(attempt, wanted, choice.content) as file:
            await self._tickets.use(attempt, choice, str(file.folder), partial(self._chunks.pull, file))
            if not file.complete:
                return None
            transfer.spared |= {contact.signer for contact, _ in choice.providers} - attempt.failures.keys()
            finding = await self._check(transfer, wanted, file.content, file.path)
            download = await self._keep(transfer, wanted, file, finding)
            await transfer.store(lambda: self._give_verdict(file.folder, download))
            return download

    async def fetch(self, transfer: RunningTransfer, want: int, wanted: Wanted) -> Download:
        """Try until the file is here. A bad one is returned only when no other of that name can be had."""
        attempt = Attempt(transfer, want)
        try:
            download = await self._without_asking(transfer, wanted)
            while download is None:
                # A content that we once judged bad is fetched again only if it is the only one of its name.
                contents = self._not_bad(wanted) or list(wanted.contents)
                download = await self._providers.patiently(
                    attempt, partial(self._download, attempt, wanted, contents)
                )
            while download.outcome == "bad":
                try:
                    download = await self._download(attempt, wanted, self._not_bad(wanted)) or download
                except NoProvider:
                    return download
        except _SavedMeanwhile as saved:
            download = saved.download
        finally:
            transfer.active.pop(want, None)
            self._discard(file.folder for file in attempt.partials.values() if file.is_blank())
        self.abandon(file.folder for file in attempt.partials.values())
        return download

    async def forecast(self, folder: Path, wanted: Wanted) -> Report:
        for content in self._not_bad(wanted):
            if found := await self._downloads.present(folder, wanted.name, content):
                return Report.of_file(str(found[0]), content.size, "unchanged")
        return Report.of_file(str(free_name(folder, wanted.name)), wanted.contents[0].size, "new")

    def _not_bad(self, wanted: Wanted) -> list[Content]:
        return [content for content in wanted.contents if not self._downloads.table.is_bad(content.id)]

    @asynccontextmanager
    async def _partial_file(
        self, attempt: Attempt, wanted: Wanted, content: Content
    ) -> AsyncIterator[Partial]:
        """For this attempt alone, with whatever earlier ones have fetched."""
        transfer = attempt.transfer
        lock = self._locks.setdefault(partial_folder(transfer.folder, content), asyncio.Lock())
        contended = lock.locked()
        async with lock:
            if contended and (download := await self._in_place(transfer, wanted)):
                raise _SavedMeanwhile(download)
            file = attempt.partials.get(content)
            if file is None or not file.path.exists():  # another transfer may have taken it
                file = Partial(transfer.folder, content, wanted.name.rpartition("/")[2])
            attempt.partials[content] = transfer.active[attempt.want] = file
            try:
                yield file
            finally:
                if file.complete:
                    del attempt.partials[content]

    async def _check(
        self, transfer: RunningTransfer, wanted: Wanted, content: Content, path: Path
    ) -> Finding:
        finding = await self._check_command.examine(path)
        if finding.outcome == "good" and self._downloads.table.is_bad(content.id):
            remark = f"was judged bad before; `kith rate {short(content.id)} good` undoes that"
            finding = Finding("neutral", "owner", remark)
        if finding.remark:
            transfer.warn(f"{wanted.name} {finding.remark}")
        return finding

    async def _keep(
        self, transfer: RunningTransfer, wanted: Wanted, file: Partial, finding: Finding
    ) -> Download:
        keep = partial(
            self._downloads.keep, file, transfer.folder, wanted.name, finding, wanted.whose(file.content)
        )
        download = await transfer.when_there_is_room(keep)
        if download.outcome != "bad":
            transfer.report = Report.of_file(
                download.path, download.size, "new" if download.fetched else "unchanged"
            )
        return download

    def _give_verdict(self, partial: Path, download: Download) -> None:
        self._verdicts.conclude(str(partial), download.id, download.outcome, download.grounds)

    async def _without_asking(self, transfer: RunningTransfer, wanted: Wanted) -> Download | None:
        """An empty file, or one that is in its place already, takes no ticket and earns nobody anything."""
        if wanted.contents != (EMPTY,):
            return None if transfer.provider else await self._in_place(transfer, wanted)
        harmless = Finding("good", "check" if self._settings.check else "hashes")
        async with self._locks.setdefault(partial_folder(transfer.folder, EMPTY), asyncio.Lock()):
            file = Partial(transfer.folder, EMPTY, "empty")
            await transfer.when_there_is_room(lambda: in_thread(partial(file.prepare, b"")))
            return await self._keep(transfer, wanted, file, harmless)

    async def _in_place(self, transfer: RunningTransfer, wanted: Wanted) -> Download | None:
        for content in self._not_bad(wanted):
            if found := await self._downloads.present(transfer.folder, wanted.name, content):
                return await self._adopt(transfer, wanted, content, *found)
        return None

    async def _adopt(
        self, transfer: RunningTransfer, wanted: Wanted, content: Content, path: Path, hashes: bytes
    ) -> Download:
        download = next(
            (each for each in self._downloads.table.of(content.id) if each.path == str(path)), None
        )
        folder = partial_folder(transfer.folder, content)
        if download is None:
            # It is ours if we were stopped between the rename and its record.
            ours = bool(self._verdicts.tickets.with_bytes_in(str(folder)))
            finding = (
                await self._check(transfer, wanted, content, path) if ours else Finding("good", "hashes")
            )
            place = transfer.folder, wanted.name, path
            download = await transfer.store(
                lambda: self._downloads.record(content, hashes, *place, finding, ours, wanted.whose(content))
            )
        if folder not in self._locks:
            self._give_verdict(folder, download)
        transfer.report = Report.of_file(download.path, download.size, "unchanged")
        return download

    def abandon(self, partials: Iterable[Path]) -> None:
        for folder in self._discard(partials):
            self._verdicts.tickets.detach_from_part(str(folder))

    def _discard(self, partials: Iterable[Path]) -> list[Path]:
        unused = [folder for folder in partials if folder not in self._locks]
        for folder in unused:
            discard(folder)
        return unused
