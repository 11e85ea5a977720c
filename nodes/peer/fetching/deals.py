"""Fetching what a copy lacks, in one deal with each provider: one ticket, a running receipt, one verdict.

The origin is asked first. Whatever it does not send may come from anyone, since the listing gives each id.
"""

from collections import deque
from collections.abc import Awaitable, Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from typing import TypeVar

from nodes.peer.fetching.attempts import Attempt, is_a_change
from nodes.peer.fetching.chunks import REQUESTS_AT_ONCE, Chunks
from nodes.peer.fetching.deal_verdicts import DealVerdicts
from nodes.peer.fetching.listings import ListingReader, deals_in_folders
from nodes.peer.fetching.providers import Choice, NoProvider, Providers
from nodes.peer.fetching.search import Results, Searches
from nodes.peer.fetching.tickets import OpenTicket, Tickets
from nodes.peer.keeping.arrivals import Arrival
from nodes.peer.keeping.copies import Origin
from nodes.peer.keeping.partial import Partial
from nodes.peer.keeping.update import Update
from overlay.errors import Misconduct, Refused, Unreachable
from overlay.tasks import Tasks, together
from protocols.catalogue import Hit
from protocols.content import CHUNK_BYTES, MAX_FILE_BYTES, Content
from protocols.listing import ContentKey, Listing, as_content, parent_of
from protocols.tickets import MAX_FILES_ASKED

T = TypeVar("T")

SOUGHT_AT_ONCE = 16  # contents for which another provider is looked for
MAX_SOUGHT = 1024  # in vain, after which the rest are given up too
TICKETS_AT_ONCE = 32  # with an older provider, so that their messages fill batches


@dataclass
class _Fetch:
    attempt: Attempt
    origin: Origin
    update: Update
    listing: Listing | None  # the origin's, until the first deal has used it
    unoffered: set[ContentKey] = field(default_factory=set)  # by anyone who has not failed

    def deal_with(self, provider: bytes) -> str:
        return f"deal {self.attempt.transfer.id} {provider.hex()}"


@dataclass
class Deals:
    _searches: Searches
    _listings: ListingReader
    _providers: Providers
    _tickets: Tickets
    _chunks: Chunks
    verdicts: DealVerdicts

    async def fetch_missing(self, attempt: Attempt, origin: Origin, listing: Listing, update: Update) -> None:
        fetch = _Fetch(attempt, origin, update, listing)
        while update.missing:
            await self._providers.patiently(attempt, partial(self._next_deal, fetch))

    async def _next_deal(self, fetch: _Fetch) -> None:
        choice, folder = await self._choose(fetch)
        contact, failures = choice.providers[0][0], fetch.attempt.failures
        known, fetch.listing = fetch.listing if folder == fetch.origin else None, None
        try:
            listing = known or await self._listings.read(folder)
        except (Refused, Unreachable) as failure:
            failures[folder.provider] = failure
            return
        offered = dict.fromkeys(item.key for item in listing.items if item.key in fetch.update.missing)
        wanted = _as_many_as_fit(offered)
        if wanted and deals_in_folders(contact):
            choice = replace(choice, content=Content(id=listing.id, size=sum(size for _, size in wanted)))
            work = partial(self._pull, fetch, wanted)
            await self._tickets.use(fetch.attempt, choice, fetch.deal_with(folder.provider), work)
        else:
            await _share_out(wanted, TICKETS_AT_ONCE, partial(self._on_its_own_ticket, fetch, choice))
        if len(wanted) == len(offered) or any(key in fetch.update.missing for key in wanted):
            failures.setdefault(folder.provider, Refused("changed", "it has changed there, or is gone"))

    async def _choose(self, fetch: _Fetch) -> tuple[Choice, Origin]:
        """One provider, and its folder that has some of what is missing."""
        attempt, origin = fetch.attempt, fetch.origin
        nobody = NoProvider("nobody offers it any more")
        if origin.provider not in attempt.failures:
            try:
                offers = await self._listings.locate(origin)
                return await self._one_of(attempt, [offers.hits[0].offer.content], offers), origin
            except Unreachable as failure:
                attempt.failures[origin.provider] = failure
            except NoProvider as problem:
                nobody = problem
        while sought := self._to_seek(fetch):
            offers = await self._searches.offers_of(sought, attempt.transfer.provider)
            offers.hits = [hit for hit in offers.hits if "/" in hit.offer.path]
            try:
                choice = await self._one_of(attempt, sought, offers)
            except NoProvider as problem:
                if problem.passing and attempt.failures:
                    raise
                nobody = problem
                fetch.unoffered |= {(each.id, each.size) for each in sought}
                continue
            provider = choice.providers[0][0].signer
            hits = (
                hit for hit in offers.hits if (hit.provider, hit.offer.content) == (provider, choice.content)
            )
            return choice, Origin(provider, _folder_around(next(hits), fetch.update))
        raise nobody

    async def _one_of(self, attempt: Attempt, contents: list[Content], offers: Results) -> Choice:
        choice = await self._providers.choose(attempt, contents, offers)
        return replace(choice, providers=choice.providers[:1])

    def _to_seek(self, fetch: _Fetch) -> list[Content]:
        if len(fetch.unoffered) >= MAX_SOUGHT:
            return []
        keys = (key for key in fetch.update.missing if key not in fetch.unoffered)
        return [as_content(key) for key in islice(keys, SOUGHT_AT_ONCE)]

    async def _pull(self, fetch: _Fetch, wanted: list[ContentKey], ticket: OpenTicket) -> None:
        """After a failure the files on their way are finished, so that none is counted and then dropped."""
        deal = fetch.deal_with(ticket.provider.id)

        async def pull(batch: list[ContentKey]) -> None:
            if ticket.failure:
                return
            try:
                if batch[0][1] > CHUNK_BYTES:
                    await self._pull_large(fetch, deal, batch[0], ticket)
                else:
                    await self._pull_small(fetch, deal, batch, ticket)
            except Misconduct as misconduct:
                ticket.failure = misconduct
            except (Refused, Unreachable) as failure:
                if not is_a_change(failure):
                    ticket.failure = ticket.failure or failure

        async with Tasks() as tasks:
            tasks.start(self._chunks.keep_open(ticket))
            await _share_out(list(_batches(wanted)), REQUESTS_AT_ONCE, pull)
        if ticket.failure:
            raise ticket.failure

    async def _pull_small(
        self, fetch: _Fetch, deal: str, batch: list[ContentKey], ticket: OpenTicket
    ) -> None:
        if files := await self._chunks.pull_small(ticket, [as_content(key) for key in batch]):
            await self._save(
                fetch, deal, [Arrival((each.id, each.size), data) for each, data in files.items()]
            )

    async def _pull_large(self, fetch: _Fetch, deal: str, key: ContentKey, ticket: OpenTicket) -> None:
        active = fetch.attempt.transfer.active
        file = active[key] = Partial(fetch.update.files.staging, as_content(key), "part")
        try:
            await self._chunks.pull(file, ticket)
        finally:
            del active[key]
        if file.complete:
            await self._save(fetch, deal, [Arrival(key, file)])

    async def _save(self, fetch: _Fetch, deal: str, arrivals: list[Arrival]) -> None:
        await fetch.attempt.transfer.when_there_is_room(partial(fetch.update.save, arrivals, deal))
        fetch.attempt.transfer.advance()

    async def _on_its_own_ticket(self, fetch: _Fetch, choice: Choice, key: ContentKey) -> None:
        provider, failures = choice.providers[0][0].signer, fetch.attempt.failures
        if provider in failures:
            return
        attempt, deal = replace(fetch.attempt, failures={}), f"{fetch.deal_with(provider)} {key[0].hex()}"
        work = partial(self._pull_large, fetch, deal, key)
        await self._tickets.use(attempt, replace(choice, content=as_content(key)), deal, work)
        failure = attempt.failures.get(provider)
        if failure and not is_a_change(failure):
            failures[provider] = failure


async def _share_out(jobs: Sequence[T], workers: int, do: Callable[[T], Awaitable[None]]) -> None:
    waiting = deque(jobs)

    async def work() -> None:
        while waiting:
            await do(waiting.popleft())

    await together(work() for _ in range(min(workers, len(waiting))))


def _as_many_as_fit(keys: Iterable[ContentKey]) -> list[ContentKey]:
    """On one ticket."""
    fitting, room = [], MAX_FILE_BYTES
    for key in keys:
        if key[1] <= room:
            fitting.append(key)
            room -= key[1]
    return fitting


def _batches(keys: list[ContentKey]) -> Iterator[list[ContentKey]]:
    """Small files, as many as fill a request; or one large file."""
    batch: list[ContentKey] = []
    room = CHUNK_BYTES
    for key in keys:
        if key[1] > CHUNK_BYTES:
            yield [key]
            continue
        if key[1] > room or len(batch) == MAX_FILES_ASKED:
            yield batch
            batch, room = [], CHUNK_BYTES
        batch.append(key)
        room -= key[1]
    if batch:
        yield batch


def _folder_around(hit: Hit, update: Update) -> str:
    """The provider's copy of our folder, if the file lies in one; or else the file's own folder."""
    path, content = hit.offer.path, hit.offer.content
    for write in update.missing[content.id, content.size].values():
        if path.endswith(f"/{write.item.path}"):
            return path.removesuffix(f"/{write.item.path}")
    return parent_of(path)
