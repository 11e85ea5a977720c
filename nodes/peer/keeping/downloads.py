"""Finished downloads on disk: each is saved in its place, or in quarantine if it is judged bad."""

import asyncio
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from nodes.peer.keeping import names
from nodes.peer.keeping.check_command import Finding
from nodes.peer.keeping.download_table import Download, DownloadTable
from nodes.peer.keeping.partial import Partial, discard
from nodes.peer.reading import hash_file
from overlay.errors import StorageError
from overlay.identity import short
from overlay.system.files import flush
from overlay.tasks import Listeners, in_thread
from protocols.content import Content
from protocols.rep import Grounds, Outcome


class Authorship(NamedTuple):
    """Whose a file is and when they wrote it, as its provider said."""

    author: bytes | None = None
    date: int = 0


@dataclass
class Downloads:
    table: DownloadTable
    _quarantine_folder: Path
    on_verdict: Listeners[Download] = field(default_factory=Listeners)
    on_gone: Listeners[Download] = field(default_factory=Listeners)  # from its place, by an update

    async def present(self, folder: Path, name: str, content: Content) -> tuple[Path, bytes] | None:
        """The very file and its hashes, if it already stands where it would be saved."""
        for path in names.occupants(folder, name):
            if (status := path.lstat()).st_size == content.size:
                with suppress(OSError):
                    found, hashes = await in_thread(
                        partial(hash_file, str(path), content.size, status.st_mtime_ns)
                    )
                    if found == content:
                        return path, hashes
        return None

    async def keep(
        self, file: Partial, folder: Path, name: str, finding: Finding, whose: Authorship
    ) -> Download:
        """Move a complete file to its place, or to quarantine. After a full disk it can be done again."""
        found = None
        if finding.outcome == "bad":
            if file.path.parent == file.folder and file.path.exists():  # a virus scanner may have taken it
                file.path = await self.quarantine(file.path, file.content)
            path = file.path
        elif found := await self.present(folder, name, file.content):
            path = found[0]
        else:
            await asyncio.to_thread(file.flush)
            path = names.place(file.path, folder, name)
        # Recorded before the loop turns, so that no scan sees it first.
        try:
            download = self.record(file.content, file.hashes, folder, name, path, finding, not found, whose)
        except StorageError:
            if not found and path != file.path:
                names.moved(path, file.path)  # or it would pass for the owner's own
            raise
        discard(file.folder)
        if path.parent != file.folder:
            await asyncio.to_thread(flush, path.parent)
        return download

    def record(
        self,
        content: Content,
        hashes: bytes,
        folder: Path,
        name: str,
        path: Path,
        finding: Finding,
        fetched: bool,
        whose: Authorship,
    ) -> Download:
        mtime_ns = path.stat().st_mtime_ns if path.exists() else 0
        place = str(folder), name, str(path), mtime_ns
        new = Download(content.id, content.size, *place, finding.outcome, finding.grounds, fetched)
        download = self.table.add(replace(new, author=whose.author, date=whose.date), hashes)
        self.on_verdict.tell(download)
        return download

    def revise(self, download: Download) -> None:
        self.on_gone.tell(download)
        self.table.save(download)
        self.on_verdict.tell(download)

    def forget(self, number: int) -> None:
        if download := self.table.find(number):
            self.table.remove(number)
            self.on_gone.tell(download)

    def leave_copy(self, number: int) -> None:
        """Its record stays, since the owner may have moved it to a shared folder."""
        if download := self.table.find(number):
            self.table.save(replace(download, copy=None))

    async def rejudge(self, download: Download, outcome: Outcome, grounds: Grounds) -> Download:
        """The owner's word. A file that was theirs already, or that they have changed, stays put."""
        changes_place = (outcome == "bad") != (download.outcome == "bad")
        if changes_place and download.fetched and download.is_in_place():
            if outcome == "bad":
                path = await self.quarantine(Path(download.path), download.as_content())
            else:
                path = await asyncio.to_thread(_restore, download)
            download = replace(download, path=str(path), mtime_ns=path.stat().st_mtime_ns)
        download = replace(download, outcome=outcome, grounds=grounds)
        self.table.save(download)
        self.on_verdict.tell(download)
        return download

    async def quarantine(self, source: Path, content: Content) -> Path:
        folder = self._quarantine_folder / content.id.hex()[:12]
        folder.mkdir(parents=True, exist_ok=True)
        targets = (folder / name for name in names.numbered(source.name))
        return await asyncio.to_thread(next, (each for each in targets if names.moved(source, each)))


def why_rejected(download: Download) -> str:
    undo = f"`kith rate {short(download.content)} good` restores it"
    fate = f", so it is in quarantine; {undo}" if download.is_in_place() else " and took it away"
    return f"the check command rejected it{fate}"


def _restore(download: Download) -> Path:
    folder = Path(download.folder)
    folder.mkdir(exist_ok=True)  # but none above it, which may be on a drive that is away
    path = names.place(Path(download.path), folder, download.name)
    flush(path.parent)
    return path
