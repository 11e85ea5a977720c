"""The path of one download: find offers, choose, pull, judge, keep and learn."""

import asyncio
import time
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from weakref import WeakValueDictionary

from nodes.context import Context
from nodes.peer.advisor import Advisor
from nodes.peer.finder import Finder
from nodes.peer.job import Job, Wanted
from nodes.peer.judge import Finding, examine
from nodes.peer.partial import Partial, discard, partial_folder
from nodes.peer.shelf import Download, Shelf
from nodes.peer.swarm import Failure, Swarm
from nodes.peer.threads import in_thread
from nodes.peer.verdicts import Source, Verdicts
from overlay.errors import KithError, Refused, Unreachable
from overlay.identity import NodeId, short
from protocols.content import EMPTY, Content
from protocols.tickets import DEFERRED

RETRY_S = 0.5


class NoSource(KithError):
    """Nobody is left to ask. `passing` says that somebody may come back."""

    def __init__(self, cause: str, passing: bool = False) -> None:
        super().__init__(cause)
        self.passing = passing


@dataclass
class _Tried:
    """What has gone wrong so far with one file."""

    failures: dict[NodeId, Failure] = field(default_factory=dict)
    rejected: list[Download] = field(default_factory=list)
    partials: dict[Content, Partial] = field(default_factory=dict)
    began: float = field(default_factory=time.monotonic)


class Fetcher:
    def __init__(
        self,
        context: Context,
        finder: Finder,
        advisor: Advisor,
        swarm: Swarm,
        shelf: Shelf,
        verdicts: Verdicts,
    ) -> None:
        self._context = context
        self._finder = finder
        self._advisor = advisor
        self._swarm = swarm
        self._shelf = shelf
        self._verdicts = verdicts
        self._in_use: WeakValueDictionary[Path, asyncio.Lock] = WeakValueDictionary()

    async def fetch(self, job: Job, want: int, wanted: Wanted) -> Download:
        """Returns a bad download only when no other content of that name can be had."""
        tried = _Tried()
        try:
            if download := await self._without_asking(job, wanted):
                return download
            while True:
                try:
                    content, sources = await self._choose(job, wanted, tried)
                    lock = self._in_use.setdefault(partial_folder(job.folder, content), asyncio.Lock())
                    contended = lock.locked()
                    async with lock:
                        if contended and (download := await self._in_place(job, wanted)):
                            return download
                        file = job.active[want] = self._partial(job, wanted, content, tried)
                        tried.failures |= await self._swarm.pull(job, want, file, sources)
                        if not file.complete:
                            continue
                        job.spared |= {source.advice.provider for source in sources} - tried.failures.keys()
                        download = await self._finish(job, wanted, file)
                except (NoSource, Unreachable) as problem:
                    if tried.rejected and isinstance(problem, NoSource):
                        return tried.rejected[-1]
                    await self._wait_out(problem, job, tried)
                    continue
                except Refused as refusal:
                    await self._wait_for_service(refusal, job, tried)
                    continue
                if download.outcome != "bad":
                    self.abandon([each.folder for each in tried.partials.values() if each is not file])
                    return download
                tried.rejected.append(download)
        finally:
            job.active.pop(want, None)
            self.abandon(
                [each.folder for each in tried.partials.values() if each.is_blank()], keep_tickets=True
            )

    async def _choose(self, job: Job, wanted: Wanted, tried: _Tried) -> tuple[Content, list[Source]]:
        """The best provider decides the content. Those as good who have the same content join in."""
        results = await self._finder.providers(self._candidates(wanted, tried), job.provider)
        offered: dict[NodeId, Content] = {}
        for listing in sorted(results.listings, key=lambda each: wanted.contents.index(each.offer.content)):
            if listing.provider != self._context.id and listing.provider not in tried.failures:
                offered.setdefault(listing.provider, listing.offer.content)
        allowed = [each for each in offered if job.provider or not self._advisor.policy.avoids(each)]
        allowed = allowed or [each for each in offered if each in job.spared]
        begun = [
            each for each in allowed if offered[each] in tried.partials and tried.partials[offered[each]].held
        ]
        chosen = await self._advisor.choose(
            [results.standings[each] for each in begun or allowed], job.min_score
        )
        if not chosen:
            raise self._nobody(job, tried, list(offered), bool(allowed))
        content = offered[chosen[0].provider]
        uploaders = len({each.provider for each in results.listings if each.offer.content == content})
        sources = [
            Source(results.contacts[each.provider], each, uploaders)
            for each in chosen
            if offered[each.provider] == content
        ]
        return content, sources[: max(1, min(content.chunks, self._context.settings.max_providers))]

    def _candidates(self, wanted: Wanted, tried: _Tried) -> list[Content]:
        """A content that we once judged bad is fetched again only if it is the only one of its name."""
        fresh = [content for content in wanted.contents if not self._shelf.is_bad(content.id)]
        return fresh if fresh or tried.rejected else list(wanted.contents)

    def _partial(self, job: Job, wanted: Wanted, content: Content, tried: _Tried) -> Partial:
        file = tried.partials.get(content)
        if file is None or not file.path.exists():  # another transfer may have finished it meanwhile
            file = tried.partials[content] = Partial(job.folder, content, wanted.name.rpartition("/")[2])
        return file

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

    async def _wait_out(self, problem: NoSource | Unreachable, job: Job, tried: _Tried) -> None:
        """A transfer that has begun waits for its providers to come back. Any other fails at once."""
        passing = isinstance(problem, Unreachable) or problem.passing
        queued = any(
            isinstance(each, Refused) and each.reason == "busy" and _may_pass(each)
            for each in tried.failures.values()
        )
        patient = (
            job.progressed is not None and time.monotonic() - job.progressed < self._context.settings.patience
        )
        if not ((queued and self._may_queue(job, tried)) or (passing and patient)):
            raise problem
        job.waiting = f"waiting: {problem}"
        await asyncio.sleep(RETRY_S)
        tried.failures = {provider: each for provider, each in tried.failures.items() if not _may_pass(each)}

    async def _wait_for_service(self, refusal: Refused, job: Job, tried: _Tried) -> None:
        if refusal.reason != DEFERRED:
            raise refusal
        job.deferrals += 1
        if not self._may_queue(job, tried):
            raise refusal
        job.waiting = f"waiting: {refusal}"
        await asyncio.sleep(refusal.retry_after or RETRY_S)

    def _may_queue(self, job: Job, tried: _Tried) -> bool:
        return time.monotonic() - max(tried.began, job.progressed or 0) < self._context.settings.max_wait

    def _nobody(self, job: Job, tried: _Tried, offering: list[NodeId], too_low: bool) -> NoSource:
        name_of = self._context.roster.name_of
        causes = [
            f"{name_of(provider)} did not deliver ({failure})" for provider, failure in tried.failures.items()
        ][:3]
        if too_low:
            causes.append(f"no provider has a score of {job.min_score:g} or more; lower --min-score")
        elif offering:
            name = name_of(offering[0])
            causes.append(
                f"{name} has it but sent you a bad file lately; `kith pardon {name}` or --from overrides that"
            )
        else:
            causes.append(
                "nobody else offers it"
                if causes
                else "nobody offers it any more; it changed, or its owner left"
            )
        passing = any(map(_may_pass, tried.failures.values())) or not (tried.failures or offering)
        return NoSource(", and ".join(causes), passing)

    def abandon(self, partials: list[Path], *, keep_tickets: bool = False) -> None:
        for folder in partials:
            if not self._in_use.get(folder):
                discard(folder)
                if not keep_tickets:
                    self._verdicts.forget(folder)


def _may_pass(failure: Failure) -> bool:
    return isinstance(failure, Unreachable) or (
        isinstance(failure, Refused) and failure.retry_after is not None
    )
