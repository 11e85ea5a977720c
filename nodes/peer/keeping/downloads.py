"""Finished downloads: where each is, what was made of it, and whether it may be passed on.

A download is shared onward only once it is vouched for, wherever it was saved. One judged bad goes
to quarantine, and its content is not offered from anywhere.
"""

import asyncio
import shutil
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from nodes.base.context import Context
from nodes.peer.housekeeping import KEPT
from nodes.peer.keeping import names
from nodes.peer.keeping.check_command import Finding
from nodes.peer.keeping.partial import Partial, discard, partial_folder
from nodes.peer.sharing.offers import Held, Offers
from nodes.peer.sharing.scan import hash_file, is_unchanged
from overlay.errors import StorageError
from overlay.files import flush
from overlay.tasks import in_thread
from protocols.catalogue import path_problem
from protocols.content import Content
from protocols.rep import Grounds, Outcome

_COLUMNS = "id, content, size, folder, name, path, mtime_ns, outcome, grounds, fetched"
_VOUCHED = "outcome = 'good' AND grounds != 'hashes'"


@dataclass(frozen=True)
class Download:
    id: int
    content_id: bytes
    size: int
    folder: str  # the one that was asked for
    name: str  # its path within that
    path: str  # where it is now
    mtime_ns: int
    outcome: Outcome
    grounds: Grounds
    fetched: bool

    @property
    def content(self) -> Content:
        return Content(id=self.content_id, size=self.size)

    @property
    def vouched(self) -> bool:
        return self.outcome == "good" and self.grounds != "hashes"

    def is_in_place(self) -> bool:
        return is_unchanged(self.path, self.size, self.mtime_ns)


class Shelf:
    def __init__(self, context: Context, offers: Offers) -> None:
        self._context = context
        self._db = context.db
        self._offers = offers
        self._away: dict[int, Download] = {}  # vouched for, and not in place: a drive may come back

    def start(self) -> None:
        for download in self._select(_VOUCHED):
            self._pass_on(download)

    def _select(self, where: str, *values: object) -> list[Download]:
        return [
            Download(*row)
            for row in self._db.rows(f"SELECT {_COLUMNS} FROM downloads WHERE {where}", *values)
        ]

    def get(self, download: int) -> Download:
        return self._select("id = ?", download)[0]

    def of(self, content_id: bytes) -> list[Download]:
        return self._select("content = ?", content_id)

    def hashes(self, content_id: bytes) -> bytes | None:
        stored = self._db.value("SELECT hashes FROM downloads WHERE content = ?", content_id)
        return None if stored is None else bytes(stored)

    def _has(self, content_id: bytes, where: str, *values: object) -> bool:
        return bool(
            self._db.row(
                f"SELECT 1 FROM downloads WHERE content = ? AND ({where}) LIMIT 1", content_id, *values
            )
        )

    def is_bad(self, content_id: bytes) -> bool:
        return self._has(content_id, "outcome = 'bad'")

    def withholds(self, held: Held) -> str | None:
        """Why a file in a shared folder is not offered. Its time tells a download that has been moved."""
        if not self._has(held.content_id, "TRUE"):
            return None
        if self.is_bad(held.content_id):
            return "it was judged bad"
        fetched = self._has(
            held.content_id, "fetched AND (path = ? OR mtime_ns = ?)", held.location, held.mtime_ns
        )
        if fetched and not self._has(held.content_id, _VOUCHED):
            return (
                f"it is a download that nobody has vouched for; `kith rate {held.content_id.hex()[:12]} good`"
            )
        return None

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

    async def keep(self, file: Partial, folder: Path, name: str, finding: Finding) -> Download:
        """Move a complete file to its place, or to quarantine. After a full disk it can be done again."""
        found = None
        if finding.outcome == "bad":
            if file.path.parent == file.folder and file.path.exists():  # a virus scanner may have taken it
                file.path = await self._quarantine(file.path, file.content)
            path = file.path
        elif found := await self.present(folder, name, file.content):
            path = found[0]
        else:
            await asyncio.to_thread(file.flush)
            path = names.place(file.path, folder, name)
        # Recorded before the loop turns, so that no scan sees it first.
        try:
            download = self.record(file.content, file.hashes, folder, name, path, finding, fetched=not found)
        except StorageError:
            if not found and path != file.path:
                path.rename(file.path)  # or it would pass for the owner's own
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
        *,
        fetched: bool = True,
    ) -> Download:
        """`fetched` is false for a file of the owner's own that a `get` found in place."""
        mtime_ns = path.stat().st_mtime_ns if path.exists() else 0
        self._db.write(
            "INSERT INTO downloads VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            *(content.id, content.size, str(folder), name, str(path), mtime_ns),
            *(finding.outcome, finding.grounds, fetched, hashes),
        )
        download = self.get(self._db.value("SELECT last_insert_rowid()"))
        self._pass_on(download)
        return download

    async def rejudge(self, download: Download, outcome: Outcome) -> Download:
        """The owner's word. A file that was theirs already, or that they have changed, stays put."""
        path = Path(download.path)
        if download.fetched and download.is_in_place() and (outcome == "bad") != (download.outcome == "bad"):
            if outcome == "bad":
                path = await self._quarantine(path, download.content)
            else:
                path = await asyncio.to_thread(_restore, download)
        self._db.write(
            "UPDATE downloads SET outcome = ?, grounds = 'owner', path = ?, mtime_ns = ? WHERE id = ?",
            *(
                outcome,
                str(path),
                download.mtime_ns if str(path) == download.path else path.stat().st_mtime_ns,
            ),
            download.id,
        )
        download = self.get(download.id)
        self._pass_on(download)
        return download

    async def _quarantine(self, source: Path, content: Content) -> Path:
        folder = self._context.home.quarantine / content.id.hex()[:12]
        folder.mkdir(parents=True, exist_ok=True)
        target = next(folder / name for name in names.numbered(source.name) if not (folder / name).exists())
        await asyncio.to_thread(_move, source, target)
        return target

    def _pass_on(self, download: Download) -> None:
        paths = self._offers.paths_of(download.content_id)
        if self.is_bad(download.content_id):
            for path in paths:
                self._offers.drop(path)
            return
        if not (download.vouched and self._context.settings.share_onward) or path_problem(download.name):
            return
        if not download.is_in_place():
            self._away[download.id] = download
            if len(self._away) > KEPT:
                del self._away[next(iter(self._away))]
            return
        held = Held(download.path, download.content_id, download.size, download.mtime_ns, onward=True)
        parent, slash, name = download.name.rpartition("/")
        for path in (parent + slash + each for each in names.numbered(name)):
            if self._offers.by_path.get(path, held).content_id == held.content_id:
                if path not in paths:
                    self._offers.put(path, held)
                return

    async def sweep(self) -> None:
        """Withdraw the downloads that their owner has since changed or deleted. Offer those that are back."""
        onward = {path: held for path, held in self._offers.by_path.items() if held.onward}

        def gone() -> list[str]:
            return [
                path
                for path, held in onward.items()
                if not is_unchanged(held.location, held.size, held.mtime_ns)
            ]

        changed, away = set(), list(self._away.values())
        for path in await asyncio.to_thread(gone) if onward else ():
            if self._offers.by_path.get(path) == onward[path]:
                self._offers.drop(path)
                changed.add(onward[path].content_id)
        for back in await asyncio.to_thread(list, filter(Download.is_in_place, away)) if away else ():
            self._away.pop(back.id, None)
            changed.add(back.content_id)
        for content_id in changed:
            for download in self.of(content_id):
                self._pass_on(download)


def _move(source: Path, target: Path) -> None:
    """Perhaps to another disk; if that fails, the source is whole and no half of a copy is left."""
    try:
        shutil.move(source, target)
    except OSError:
        if source.exists():
            target.unlink(missing_ok=True)
        raise


def _restore(download: Download) -> Path:
    staging = partial_folder(Path(download.folder), download.content)
    staging.mkdir(parents=True, exist_ok=True)
    _move(Path(download.path), staging / "restored")
    path = names.place(staging / "restored", Path(download.folder), download.name)
    discard(staging)
    return path
