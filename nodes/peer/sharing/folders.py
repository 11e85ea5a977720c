"""The shared folders. Each is scanned again when something in it changes, and now and then regardless."""

import asyncio
import os
import time
from collections.abc import Coroutine
from dataclasses import dataclass, replace
from shlex import quote
from typing import Any

from kith import calls, models
from nodes.base.context import Context
from nodes.base.units import plural
from nodes.peer.keeping.download_table import DownloadTable
from nodes.peer.keeping.names import numbered
from nodes.peer.reading import is_unchanged
from nodes.peer.sharing.checksums import Checksums
from nodes.peer.sharing.exclusions import Exclusions, Terms
from nodes.peer.sharing.folder import SharedFolder
from nodes.peer.sharing.ignore_patterns import Patterns
from nodes.peer.sharing.likely_secrets import lies_among_keys
from nodes.peer.sharing.offers import OfferedFile, Offers
from nodes.peer.sharing.onward import OnwardShares
from nodes.peer.sharing.share_files import ShareFiles
from nodes.peer.sharing.tables import HashTable, ShareTable
from nodes.peer.sharing.watcher import Watcher
from overlay.errors import LocalError, StorageError
from overlay.system.paths import lies_in, slashed
from overlay.tasks import Tasks, cancel, every, happens
from protocols.catalogue import path_problem
from protocols.listing import Item

RESCAN_S = 600  # for changes that raise no event, as on a network drive
SETTLING_LOOK_S = 0.5
LISTING_WAIT_S = 1  # for hashes, before their files are listed as unknown


@dataclass
class SharedFolders:
    _context: Context
    _exclusions: Exclusions
    _hashes: HashTable
    _downloads: DownloadTable
    _offers: Offers
    _onward: OnwardShares
    _tasks: Tasks

    def __post_init__(self) -> None:
        self._table = ShareTable(self._context.db)
        self._shares: dict[str, SharedFolder] = {}
        self._work: dict[str, set[asyncio.Task[Any]]] = {}
        self._watcher = Watcher(self._context, self._shares.values)

    def start(self) -> None:
        self._exclusions.withdrawn |= self._table.withdrawn()
        for terms in self._table.all():
            self._open(terms)
        for folder in self._context.settings.share:
            if os.path.realpath(folder) not in self._shares:
                self._open(self._new_terms(str(folder)))  # and not stored, so that it ends with the setting
        self._tasks.start(self._watcher.run())
        self._tasks.start(every(RESCAN_S, self._review_all))

    def views(self) -> list[models.Share]:
        return [share.view() for share in self._shares.values()]

    def onward_views(self) -> list[models.Share]:
        return self._onward.views()

    async def items(self, folder: str) -> list[Item]:
        """What a folder holds, by network path, with every change that has been noticed."""
        self._watcher.look_for_drives()
        for share in self._shares.values():
            if not share.terms.single and folder.partition("/")[0] == share.terms.name:
                await share.scan()
                await happens(share.files.hashed, LISTING_WAIT_S)
                return await share.items(folder)
        return []

    async def share(self, call: calls.Share) -> models.Share:
        await self._context.acts.admit(self._context.id, "publisher")
        terms = self._terms_for(call)
        root, others = terms.root, self._overlapping(terms.root)
        with self._context.db.transaction():
            self._table.put(terms)
            self._table.restore(root)
            if call.include is not None or not (others or root in self._shares):
                self._hashes.screen(root)
        self._exclusions.withdrawn.discard(root)
        share = self._shares.get(root) or self._open(terms)
        share.set_terms(terms)
        self._exclusions.terms[root] = terms

        async def scan() -> None:
            await self._apply_rules(root)
            await share.share_now()

        await self._owned_by(share, scan())
        await self._context.db.sync()
        self._warn(share)
        await self._offers.publish()
        return share.view()

    def _terms_for(self, call: calls.Share) -> Terms:
        root = os.path.realpath(call.path)
        if not os.path.exists(root):
            raise LocalError(f"cannot share {call.path}: it does not exist")
        terms = self._shares[root].terms if root in self._shares else self._new_terms(call.path)
        if terms.single != os.path.isfile(root):
            raise LocalError(f"{call.path} is not the kind of thing that was shared there; unshare it first")
        try:
            Patterns([*(call.ignore or ()), *(call.include or ())])
        except ValueError as error:
            raise LocalError(f"{error}; patterns are written as in .gitignore") from None
        return replace(
            terms,
            ignore=terms.ignore if call.ignore is None else tuple(call.ignore),
            include=terms.include if call.include is None else tuple(call.include),
            gitignore=terms.gitignore if call.gitignore is None else call.gitignore,
        )

    def _new_terms(self, path: str) -> Terms:
        root = os.path.realpath(path)
        if os.path.exists(root) and not (os.path.isdir(root) or os.path.isfile(root)):
            raise LocalError(f"cannot share {path}: it is neither a folder nor a regular file")
        if problem := path_problem(slashed(os.path.splitdrive(root)[1]).lstrip("/")):
            raise LocalError(f"cannot share {path}: {problem}; choose or rename a folder")
        if lies_among_keys(root):
            raise LocalError(
                f"cannot share {path}: it holds private keys; copy what you mean to another folder"
            )
        taken = {each.terms.name for each in self._shares.values()}
        name = next(each for each in numbered(os.path.basename(root)) if each not in taken)
        return Terms(root, name, single=os.path.isfile(root))

    async def _owned_by(self, share: SharedFolder, work: Coroutine[Any, Any, None]) -> None:
        """In a task that `unshare` can stop, and that outlives a caller who hangs up."""

        async def run() -> StorageError | None:
            try:
                await work
            except StorageError as error:
                return error
            return None

        task = self._tasks.start(run())
        task.add_done_callback(lambda _: work.close())
        if self._shares.get(share.root) is share:
            self._work[share.root].add(task)
            task.add_done_callback(self._work[share.root].discard)
        else:
            task.cancel()
        await asyncio.wait([task])
        if task.cancelled():
            raise LocalError(f"{share.root} was unshared before its scan ended")
        if error := task.result():
            raise error

    def _open(self, terms: Terms) -> SharedFolder:
        root, exclusions = terms.root, self._exclusions
        exclusions.terms[root] = terms
        files = ShareFiles(terms, exclusions, self._hashes, self._offers, self._onward)
        share = self._shares[root] = SharedFolder(
            terms, files, exclusions, self._table, self._hashes, self._offers.note_edit, self._rules_changed
        )

        async def scan() -> None:
            began = time.monotonic()
            await share.scan()
            await asyncio.sleep(time.monotonic() - began)  # so that a busy folder takes half a core at most

        async def hash_files() -> None:
            await share.hash()
            self._warn(share)

        loops = every(RESCAN_S, scan, share.stale), every(SETTLING_LOOK_S, hash_files, share.scanned)
        self._work[root] = set(map(self._tasks.start, loops))
        return share

    def _warn(self, share: SharedFolder) -> None:
        missing = secrets = None
        root, exposed = share.root, share.files.exposed
        if share.state == "missing":
            missing = f"{root} is missing, and is shared again when it is back"
        if exposed:
            secrets = (
                f"{root} offers {plural(len(exposed), 'likely secret')}, such as {min(exposed)}; choose with "
                f"`kith share {quote(root)} --no-include-secrets` or `--include-secrets`"
            )
        self._context.warn(f"missing {root}", missing)
        self._context.warn(f"secrets in {root}", secrets)

    def _overlapping(self, root: str) -> list[SharedFolder]:
        others = (share for share in self._shares.values() if share.root != root)
        return [share for share in others if lies_in(share.root, root) or lies_in(root, share.root)]

    def _rules_changed(self, folder: str) -> None:
        """A file of patterns there has. The shares that hold it see that for themselves."""
        self._onward.rules_changed(folder)
        for share in self._overlapping(folder):
            if share.top != folder and lies_in(share.root, folder):
                share.review_all()

    async def _apply_rules(self, root: str) -> None:
        """To the other routes to what lies there."""
        self._onward.rules_changed(root)
        others = self._overlapping(root)
        for share in others:
            share.review_all()
        for share in others:
            await share.scan()

    async def _review_all(self) -> None:
        for share in self._shares.values():
            share.review_all()

    async def unshare(self, path: str) -> models.Share:
        share = self._shares.get(path) or self._shares.get(os.path.realpath(path))
        root = share.root if share else os.path.realpath(path)
        downloads = [each for each in self._onward.views(root) if not share or each.path == root]
        if share:
            view = await self._close(share)
        elif downloads:
            totals = {"files": sum(x.files for x in downloads), "size": sum(x.size for x in downloads)}
            view = downloads[0].model_copy(update={"path": root, **totals})
        elif above := next((each for each in self._shares if lies_in(root, each)), None):
            raise LocalError(f"{path} lies in the shared folder {above}; name it in a .kithignore there")
        else:
            raise LocalError(f"{path} is not shared; `kith share` alone lists what is")
        self._table.withdraw(each.path for each in downloads)
        self._exclusions.withdrawn.update(each.path for each in downloads)
        await self._apply_rules(root)
        await self._context.db.sync()
        await self._offers.keep_published()
        return view

    async def _close(self, share: SharedFolder) -> models.Share:
        root = share.root
        self._table.remove(root)
        del self._shares[root], self._exclusions.terms[root]
        await cancel(*self._work.pop(root))
        view = share.view()
        await share.close()
        self._hashes.keep_only(root, ())
        for topic in (f"missing {root}", f"secrets in {root}"):
            self._context.warn(topic, None)
        return view

    def hashes(self, offered: OfferedFile) -> bytes | None:
        if offered.onward:
            return self._downloads.hashes(offered.content_id)
        return self._hashes.hashes(offered.location, offered.content_id)

    def checksums(self, offered: OfferedFile) -> Checksums | None:
        stored = None if offered.onward else self._hashes.checksums(offered.location, offered.content_id)
        return Checksums(stored) if stored else None

    def changed(self, path: str, offered: OfferedFile) -> None:
        """A file is not what we offered: withdraw it, and hash it again."""
        self._offers.drop(path)
        if is_unchanged(offered.location, offered.size, offered.mtime_ns):
            self._hashes.distrust(offered.location)
        self.review(offered.location)

    def review(self, location: str) -> None:
        """That file has changed, or its verdict has. It may have been moved to any shared folder."""
        for share in self._shares.values():
            share.review(os.path.dirname(location))
            share.verdict_changed = True
            share.stale.set()
