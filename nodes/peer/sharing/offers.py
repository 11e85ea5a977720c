"""What this peer offers now, and keeping its supernode's copy of that up to date.

Only changes are sent, except to a new session, which starts with nothing.
"""

import asyncio
from collections.abc import Iterator
from typing import NamedTuple

from nodes.base.context import Context
from nodes.peer.supernode_link import SupernodeLink
from overlay.errors import Refused
from protocols.catalogue import MAX_PAGE, Offer, UpdateOffers
from protocols.content import Content
from protocols.listing import Item
from protocols.services import offered_service

_SESSION_TRIES = 20


class OfferedFile(NamedTuple):
    """A file as it was when it was hashed. A tuple, since there may be a great many."""

    location: str
    content_id: bytes
    size: int
    mtime_ns: int
    onward: bool = False
    runs: bool = False
    author: bytes | None = None  # this and the next of one shared onward, if they are known
    authored_ns: int = 0

    @property
    def content(self) -> Content:
        return Content(id=self.content_id, size=self.size)

    @property
    def date(self) -> int:
        date = self.authored_ns if self.onward else self.mtime_ns
        return date if abs(date) < 2**63 else 0

    def as_offer(self, path: str) -> Offer:
        return Offer(path=path, content=self.content, onward=self.onward, date=self.date, author=self.author)

    def as_item(self, path: str) -> Item:
        return Item(path, "file", self.mtime_ns, self.content_id, self.size, self.runs)


class Offers:
    def __init__(self, context: Context, supernode_link: SupernodeLink) -> None:
        self._context = context
        self._supernode = supernode_link
        self._by_content: dict[bytes, str] = {}
        self._twins: dict[bytes, dict[str, None]] = {}  # the other paths, of a content that has several
        self._unsent: set[str] = set()
        self._session = b""
        self.edits = 0  # so that what was worked out from the offers can tell that it is out of date
        self._sending = asyncio.Lock()
        self.by_path: dict[str, OfferedFile] = {}
        self.changed = asyncio.Event()
        supernode_link.on_attach(self.changed.set)
        context.acts.on_change(self.changed.set)

    def put(self, path: str, offered: OfferedFile) -> None:
        if self.by_path.get(path) != offered:
            self.drop(path)
            self.by_path[path] = offered
            if self._by_content.setdefault(offered.content_id, path) != path:
                self._twins.setdefault(offered.content_id, {})[path] = None
            self._note(path)

    def drop(self, path: str) -> None:
        if offered := self.by_path.pop(path, None):
            content_id = offered.content_id
            twins = self._twins.get(content_id, {})
            if path in twins:
                del twins[path]
            elif twins:
                self._by_content[content_id], _ = twins.popitem()
            else:
                del self._by_content[content_id]
            if not twins:
                self._twins.pop(content_id, None)
            self._note(path)

    def note_edit(self) -> None:
        self.edits += 1

    def _note(self, path: str) -> None:
        self.edits += 1
        self._unsent.add(path)
        self.changed.set()

    def paths_of(self, content_id: bytes) -> Iterator[str]:
        """The first costs nothing, however many there are. Each may be dropped as it comes."""
        tried = None
        while (first := self._by_content.get(content_id)) and first != tried:
            yield first
            tried = first
        yield from list(self._twins.get(content_id, ()))

    def path_of(self, content: Content) -> str | None:
        """Of one file that has it."""
        path = self._by_content.get(content.id)
        is_a_file = path and self.by_path[path].size == content.size and not offered_service(path, content)
        return path if is_a_file else None

    async def keep_published(self) -> None:
        if self._supernode.attached_to and self._context.roster.may(self._context.id, "publisher"):
            await self.publish()

    async def publish(self) -> None:
        """Returns once the supernode has every change made so far."""
        async with self._sending:
            for _ in range(_SESSION_TRIES):
                try:
                    return await self._send_changes()
                except Refused as refusal:
                    if refusal.reason != "detached":
                        raise
                    self._supernode.check_now()
                    await asyncio.sleep(0.1)
            raise Refused("detached", "the supernode keeps dropping this node; see `kith status`")

    async def _send_changes(self) -> None:
        queue: list[str] = []
        while self._unsent or self._session != self._supernode.session:
            if self._session != self._supernode.session:
                self._session, self._unsent = self._supernode.session, set(self.by_path)
            queue = queue or sorted(self._unsent)  # in order, which is cheapest to index
            page = queue[:MAX_PAGE]
            del queue[:MAX_PAGE]
            self._unsent.difference_update(page)
            offered = {path: self.by_path[path] for path in page if path in self.by_path}
            update = UpdateOffers(
                session=self._session or bytes(16),
                add=tuple(each.as_offer(path) for path, each in offered.items()),
                remove=tuple(path for path in page if path not in offered),
            )
            try:
                await self._supernode.call(update)
            except BaseException:
                self._unsent.update(page)
                raise
