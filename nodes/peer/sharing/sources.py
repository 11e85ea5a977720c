"""Reading offered files for others. No chunk is given unchecked, so a file that changed costs us nothing."""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from nodes.peer.reading import is_unchanged, open_plain, read_chunks
from nodes.peer.sharing.checksums import Checksums
from nodes.peer.sharing.folders import SharedFolders
from nodes.peer.sharing.offers import OfferedFile, Offers
from overlay.errors import Refused
from protocols.content import Content
from protocols.services import offered_service


class Source(NamedTuple):
    path: str
    offered: OfferedFile
    hashes: bytes
    checksums: Checksums | None = None


@dataclass
class Sources:
    _offers: Offers
    _folders: SharedFolders

    def find(self, content: Content) -> Source:
        for path in self._offers.paths_of(content.id):
            if offered_service(path, content):
                continue
            offered = self._offers.by_path[path]
            hashes = self._folders.hashes(offered)
            if hashes is None or not is_unchanged(offered.location, offered.size, offered.mtime_ns):
                self._folders.changed(path, offered)
            elif offered.size == content.size:
                return Source(path, offered, hashes, self._folders.checksums(offered))
        raise _changed()

    async def read_small(self, contents: Sequence[Content]) -> list[bytes | None]:
        offers = self._offers
        paths = [offers.path_of(content) for content in contents]
        files = [Source(path, offers.by_path[path], b"") if path else None for path in paths]

        def read() -> list[bytes | None]:
            return [
                _read(file, each, range(1)) if file else None
                for file, each in zip(files, contents, strict=True)
            ]

        found = await asyncio.to_thread(read)
        for file, data in zip(files, found, strict=True):
            if file and data is None:
                self._folders.changed(file.path, file.offered)
        return found

    def still(self, file: Source | None, content: Content) -> Source:
        """The same file, if it is still on offer with that content; or else another."""
        if file and file.offered.content == content and self._offers.by_path.get(file.path) == file.offered:
            return file
        return self.find(content)

    async def read_run(self, file: Source, content: Content, run: range) -> bytes:
        if (data := await asyncio.to_thread(_read, file, content, run)) is None:
            self._folders.changed(file.path, file.offered)
            raise _changed()
        return data


def _read(shared: Source, content: Content, run: range) -> bytes | None:
    try:
        with open_plain(shared.offered.location) as file:
            data = read_chunks(file.fileno(), content.size, run.start, len(run))
    except OSError:
        return None
    if shared.checksums:
        return data if shared.checksums.fit(run, data) else None
    return data if content.size and content.has_run(run, data, shared.hashes) else None


def _changed() -> Refused:
    return Refused("changed", "the file has changed there, or is no longer shared")
