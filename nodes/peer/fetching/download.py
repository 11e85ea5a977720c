"""The path of one download: find offers, choose, pull, judge, keep and learn."""

import asyncio
from functools import partial
from pathlib import Path
from weakref import WeakValueDictionary

from nodes.base.context import Context
from nodes.peer.fetching.chunks import Swarm
from nodes.peer.fetching.progress import Job, Wanted
from nodes.peer.fetching.providers import Attempt, Chooser, NoSource
from nodes.peer.keeping.check_command import Finding, examine
from nodes.peer.keeping.downloads import Download, Shelf
from nodes.peer.keeping.partial import Partial, discard, partial_folder
from nodes.peer.trust.verdicts import Source, Verdicts
from overlay.identity import short
from overlay.tasks import in_thread
from protocols.content import EMPTY, Content

CHECKS_AT_ONCE = 4  # a virus scanner may take a gigabyte


class Fetcher:
    def __init__(
        self, context: Context, chooser: Chooser, swarm: Swarm, shelf: Shelf, verdicts: Verdicts
    ) -> None:
        self._context = context
        self._chooser = chooser
        self._swarm = swarm
        self._shelf = shelf
        self._verdicts = verdicts
        self._checking = asyncio.Semaphore(CHECKS_AT_ONCE)
        self._in_use: WeakValueDictionary[Path, asyncio.Lock] = WeakValueDictionary()

    async def fetch(self, job: Job, want: int, wanted: Wanted) -> Download:
        """Returns a bad download only when no other content of that name can be had."""
        attempt, partials = Attempt(job, want), dict[Content, Partial]()
        download = await self._without_asking(job, wanted)
        try:
            while download is None or download.outcome == "bad":
                begun = [content for content, file in partials.items() if file.held]
                candidates = self._candidates(wanted, retrying=bool(download))
                try:
                    content, sources = await self._chooser.next(
                        attempt, candidates, begun, patient=not download
                    )
                except NoSource:
                    if download:
                        return download
                    raise
                download = await self._fetch_from(sources, attempt, wanted, content, partials) or download
            self.abandon([file.folder for file in partials.values()])
            return download
        finally:
            job.active.pop(want, None)
            self.abandon([file.folder for file in partials.values() if file.is_blank()], keep_tickets=True)

    async def _fetch_from(
        self,
        sources: list[Source],
        attempt: Attempt,
        wanted: Wanted,
        content: Content,
        partials: dict[Content, Partial],
    ) -> Download | None:
        job = attempt.job
        lock = self._in_use.setdefault(partial_folder(job.folder, content), asyncio.Lock())
        contended = lock.locked()
        async with lock:
            if contended and (download := await self._in_place(job, wanted)):
                return download
            if (
                content not in partials or not partials[content].path.exists()
            ):  # another transfer may have taken it
                partials[content] = Partial(job.folder, content, wanted.name.rpartition("/")[2])
            job.active[attempt.want] = file = partials[content]
            await self._swarm.pull(attempt, file, sources)
            if not file.complete:
                return None
            del partials[content]
            job.spared |= {source.contact.signer for source in sources} - attempt.failures.keys()
            return await self._finish(job, wanted, file)

    def _candidates(self, wanted: Wanted, retrying: bool) -> list[Content]:
        """A content that we once judged bad is fetched again only if it is the only one of its name."""
        fresh = [content for content in wanted.contents if not self._shelf.is_bad(content.id)]
        return fresh if fresh or retrying else list(wanted.contents)

    async def _finish(self, job: Job, wanted: Wanted, file: Partial) -> Download:
        finding = await self._judge(job, wanted, file.content, file.path)
        download = await job.when_there_is_room(
            lambda: self._shelf.keep(file, job.folder, wanted.name, finding)
        )
        await job.store(
            lambda: self._verdicts.conclude(file.folder, download.id, finding.outcome, finding.grounds)
        )
        return download

    async def _judge(self, job: Job, wanted: Wanted, content: Content, path: Path) -> Finding:
        async with self._checking:
            finding = await examine(self._context.settings, path)
        if finding.outcome == "good" and self._shelf.is_bad(content.id):
            finding = Finding(
                "neutral", "owner", f"was judged bad before; `kith rate {short(content.id)} good` undoes that"
            )
        if finding.remark:
            job.warn(f"{wanted.name} {finding.remark}")
        return finding

    async def _without_asking(self, job: Job, wanted: Wanted) -> Download | None:
        """An empty file, or one that is in its place already, takes no ticket and earns nobody anything."""
        if wanted.contents == (EMPTY,):
            harmless = Finding("good", "check" if self._context.settings.check else "hashes")
            async with self._in_use.setdefault(partial_folder(job.folder, EMPTY), asyncio.Lock()):
                file = Partial(job.folder, EMPTY, "empty")
                await job.when_there_is_room(lambda: in_thread(partial(file.prepare, b"")))
                return await self._shelf.keep(file, job.folder, wanted.name, harmless)
        return None if job.provider else await self._in_place(job, wanted)

    async def _in_place(self, job: Job, wanted: Wanted) -> Download | None:
        for content in wanted.contents:
            if not self._shelf.is_bad(content.id) and (
                found := await self._shelf.present(job.folder, wanted.name, content)
            ):
                return await self._adopt(job, wanted, content, *found)
        return None

    async def _adopt(
        self, job: Job, wanted: Wanted, content: Content, path: Path, hashes: bytes
    ) -> Download | None:
        download = next((each for each in self._shelf.of(content.id) if each.path == str(path)), None)
        folder = partial_folder(job.folder, content)
        if download is None:
            ours = self._verdicts.unconcluded(folder)  # we were stopped between the rename and its record
            finding = await self._judge(job, wanted, content, path) if ours else Finding("good", "hashes")
            record = partial(
                self._shelf.record, content, hashes, job.folder, wanted.name, path, finding, fetched=ours
            )
            download = await job.store(record)
        if not self._in_use.get(folder):
            self._verdicts.conclude(folder, download.id, download.outcome, download.grounds)
        return download

    def abandon(self, partials: list[Path], *, keep_tickets: bool = False) -> None:
        for folder in partials:
            if not self._in_use.get(folder):
                discard(folder)
                if not keep_tickets:
                    self._verdicts.forget(folder)
