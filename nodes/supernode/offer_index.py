"""The offers of the peers that are attached here. It lives in memory; peers send it again.

A provider's offers are kept in the order of their paths, in pages of a few flat byte strings. That
takes a fifth of the memory of an object for each offer, and lets a word be looked for in a whole page
at once. Each page has two Bloom filters, of its four-byte runs and of its ids, by which a search skips
most pages unread.
"""

import struct
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

from overlay.errors import Refused
from overlay.identity import NodeId
from protocols.catalogue import MAX_OFFERS, Hit, Offer, Query
from protocols.content import Content
from protocols.text import MIN_ID_PREFIX, searchable

MIN_TURN = 8  # hits that a provider may fill before the others have had theirs
PAGE = 512  # offers, when a page is split; it may grow to twice that

_SKETCH_BITS = 65_521  # a prime
_FACTS = struct.Struct("!32sQ?q")  # content id, size, onward, date
_NOBODY = bytes(32)
_KEY_BYTES = MIN_ID_PREFIX // 2

_Row = tuple[bytes, bytes, bytes]  # the folded path, the facts and the author
_Bit = tuple[int, int]  # of a filter: which byte, and its mask


class _Page:
    __slots__ = ("authors", "facts", "first", "folded", "ids", "paths", "sketch")

    def __init__(self) -> None:
        self.sketch = self.ids = b""
        self.authors = b""  # empty if no offer names one, as is usual
        self.first = self.paths = self.folded = self.facts = b""  # paths are joined by NUL, which none holds

    @property
    def count(self) -> int:
        return len(self.facts) // _FACTS.size

    def author(self, place: int) -> bytes:
        return self.authors[place * len(_NOBODY) : (place + 1) * len(_NOBODY)] or _NOBODY

    def offer(self, place: int, path: bytes) -> Offer:
        content_id, size, onward, date = _FACTS.unpack_from(self.facts, place * _FACTS.size)
        author = None if self.author(place) == _NOBODY else self.author(place)
        content = Content(id=content_id, size=size)
        return Offer(path=path.decode(), content=content, onward=onward, date=date, author=author)

    def rows(self) -> dict[bytes, _Row]:
        facts = (self.facts[start : start + _FACTS.size] for start in range(0, len(self.facts), _FACTS.size))
        rows = zip(self.folded.split(b"\0"), facts, map(self.author, range(self.count)), strict=False)
        return dict(zip(self.paths.split(b"\0"), rows, strict=False))

    def fill(self, paths: list[bytes], rows: dict[bytes, _Row]) -> None:
        self.first, self.paths = paths[0], b"\0".join(paths)
        self.folded = b"\0".join(rows[path][0] for path in paths)
        self.facts = b"".join(rows[path][1] for path in paths)
        authors = b"".join(rows[path][2] for path in paths)
        self.authors = authors if authors.strip(b"\0") else b""
        self.sketch = _filter_of(_runs(self.folded))
        self.ids = _filter_of(int.from_bytes(rows[path][1][:_KEY_BYTES]) for path in paths)

    def may_hold(self, bits: Iterable[_Bit]) -> bool:
        for byte, bit in bits:  # noqa: SIM110  (`all` takes three times as long, for every page)
            if not self.sketch[byte] & bit:
                return False
        return True

    def places(self, words: Sequence[bytes], id_prefix: str | None) -> Sequence[int]:
        """Of the offers that hold every word, and whose id starts so."""
        if not all(word in self.folded for word in words):
            return ()
        places: Sequence[int] = self._with_id(id_prefix) if id_prefix else range(self.count)
        lines = self.folded.split(b"\0") if words else []
        for word in words:
            places = [place for place in places if lines[place].find(word) >= 0]
        return places

    def _with_id(self, prefix: str) -> list[int]:
        key, places, at = bytes.fromhex(prefix[:MIN_ID_PREFIX]), [], -1
        while (at := self.facts.find(key, at + 1)) >= 0:
            if at % _FACTS.size == 0 and self.facts[at : at + 32].hex().startswith(prefix):
                places.append(at // _FACTS.size)
        return places


class OfferIndex:
    def __init__(self) -> None:
        self._pages: dict[NodeId, list[_Page]] = {}

    def update(self, provider: NodeId, add: Sequence[Offer], remove: Iterable[str]) -> None:
        if not add and not self._pages.get(provider):
            return
        pages = self._pages.get(provider) or [_Page()]
        changes: dict[bytes, _Row | None] = dict.fromkeys(path.encode() for path in remove)
        for offer in add:
            facts = _FACTS.pack(offer.content.id, offer.content.size, offer.onward, offer.date)
            changes[offer.path.encode()] = searchable(offer.path).encode(), facts, offer.author or _NOBODY
        edited: dict[_Page, dict[bytes, _Row]] = {}
        for path, row in changes.items():
            page = pages[_page_of(pages, path)]
            if page not in edited:
                edited[page] = page.rows()
            if row:
                edited[page][path] = row
            else:
                edited[page].pop(path, None)
        untouched = sum(page.count for page in pages if page not in edited)
        if untouched + sum(len(rows) for rows in edited.values()) > MAX_OFFERS:
            raise Refused("too-many-offers", f"a peer may offer at most {MAX_OFFERS} files; share fewer")
        updated: list[_Page] = []
        for page in pages:
            updated += _paged(edited[page]) if page in edited else [page]
        self._pages[provider] = updated

    def withdraw(self, provider: NodeId) -> None:
        self._pages.pop(provider, None)

    def providers(self, query: Query) -> list[NodeId]:
        """Those who may have a match."""
        found = [provider for provider in self._pages if query.provider in (None, provider)]
        if not query.id_prefix:
            return found
        byte, bit = _id_bit(bytes.fromhex(query.id_prefix[:MIN_ID_PREFIX]))
        return list({each: None for each in found for page in self._pages[each] if page.ids[byte] & bit})

    def find(self, query: Query, providers: Sequence[NodeId], limit: int) -> tuple[list[Hit], bool]:
        """Matches, and whether there are more. Providers take turns, so that none can crowd out the rest."""
        tail = f"/{searchable(query.named)}".encode() if query.named else None
        words = sorted((searchable(word).encode() for word in query.words), key=len, reverse=True)
        words = [tail[1:], *words] if tail else words
        hits: list[Hit] = []
        sketch = [_bit(run) for word in words for run in _runs(word)]
        turns = {provider: self._matches(query, provider, words, sketch, tail) for provider in providers}
        while turns and len(hits) < limit:
            turn = max(MIN_TURN, (limit - len(hits)) // len(turns))
            for provider, matches in list(turns.items()):
                room = min(turn, limit - len(hits))
                taken = list(islice(matches, room))
                hits += taken
                if len(taken) < room:
                    del turns[provider]
        return hits, any(next(matches, None) for matches in turns.values())

    def _matches(
        self, query: Query, provider: NodeId, words: list[bytes], sketch: list[_Bit], tail: bytes | None
    ) -> Iterator[Hit]:
        folder = f"{query.folder}/".encode() if query.folder else b""
        after, pages = max(query.after.encode(), folder), self._pages.get(provider, [])
        if query.id_prefix:
            byte, bit = _id_bit(bytes.fromhex(query.id_prefix[:MIN_ID_PREFIX]))
            pages = [page for page in pages if page.ids[byte] & bit]
        for page in pages[_page_of(pages, after) :]:
            if page.first > folder and not page.first.startswith(folder):
                return
            if not page.may_hold(sketch) or not (places := page.places(words, query.id_prefix)):
                continue
            paths, folded = page.paths.split(b"\0"), page.folded.split(b"\0") if tail else []
            for place in places:
                path = paths[place]
                in_range = path > after and path.startswith(folder)
                if in_range and (not tail or (b"/" + folded[place]).endswith(tail)):
                    yield Hit(provider=provider, offer=page.offer(place, path))


def _paged(rows: dict[bytes, _Row]) -> Iterator[_Page]:
    paths = sorted(rows)
    size = PAGE if len(paths) > 2 * PAGE else 2 * PAGE
    for start in range(0, len(paths), size):
        page = _Page()
        page.fill(paths[start : start + size], rows)
        yield page


def _bit(key: int) -> _Bit:
    place = key % _SKETCH_BITS
    return place // 8, 1 << place % 8


def _id_bit(content_id: bytes) -> _Bit:
    return _bit(int.from_bytes(content_id[:_KEY_BYTES]))


def _runs(text: bytes) -> set[int]:
    runs: set[int] = set()
    for view in (memoryview(text)[start:] for start in range(4)):
        runs.update(view[: len(view) // 4 * 4].cast("I"))
    return runs


def _filter_of(keys: Iterable[int]) -> bytes:
    """With each key's `_bit` set. Going by way of digits is quicker than setting bits."""
    digits = bytearray(b"0" * _SKETCH_BITS)
    for key in keys:
        digits[key % _SKETCH_BITS] = 0x31
    return int(digits[::-1], 2).to_bytes(_SKETCH_BITS // 8 + 1, "little")


def _page_of(pages: Sequence[_Page], path: bytes) -> int:
    return max(0, bisect_right(pages, path, key=lambda page: page.first) - 1)
