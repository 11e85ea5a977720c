"""Hearing of changes in shared folders. On Linux each is watched by itself, so that no link is followed.

A watch cannot be given more folders. So a new one begins before the old one ends, and only the folders that
the old one lacked must be scanned again.
"""

import asyncio
import os
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NoReturn

from watchfiles import Change, awatch

from nodes.base.context import Context
from nodes.peer.sharing.folder import SharedFolder
from overlay.system.paths import WATCHES_TREES, is_top
from overlay.tasks import cancel

UNWATCHED_RESCAN_S = 30  # when the system has no watches left
LOOK_MS = 400  # between looks at whether a folder has come, gone or been replaced
STEP_MS = 100  # of quiet, before changes are reported
HOLD_MS = 800  # the longest that they are held back without that
OVERLAP_S = 2 * HOLD_MS / 1000


@dataclass
class _Watch:
    folders: set[str]
    lost: set[str] = field(default_factory=set)  # deleted or replaced, with all beneath them

    def tops(self) -> list[str]:
        return [
            folder for folder in self.folders if is_top(folder) or os.path.dirname(folder) not in self.folders
        ]

    def covers(self, folder: str) -> bool:
        above = folder
        while self.lost and not is_top(above) and above not in self.lost:
            above = os.path.dirname(above)
        return folder in self.folders and above not in self.lost


@dataclass
class Watcher:
    _context: Context
    _shares: Callable[[], Collection[SharedFolder]]
    _places: dict[str, tuple[int, int]] = field(default_factory=dict)
    _watch: _Watch = field(default_factory=lambda: _Watch(set()))

    async def run(self) -> NoReturn:
        while True:
            try:
                await self._keep_watching()
            except (FileNotFoundError, PermissionError, ExceptionGroup):
                # A folder has changed since the scan, or the watcher has met a name that is not UTF-8.
                self._review_all()
                await asyncio.sleep(LOOK_MS / 1000)
            except (OSError, RuntimeError) as error:
                self._context.warn(
                    "not watching",
                    f"shared folders cannot be watched ({error}), so changes take up to "
                    f"{UNWATCHED_RESCAN_S} s to show; on Linux, raise fs.inotify.max_user_watches",
                )
                self._review_all()
                await asyncio.sleep(UNWATCHED_RESCAN_S)

    async def _keep_watching(self) -> None:
        self._watch = _Watch(set())
        listening: list[asyncio.Task[None]] = []
        try:
            while True:
                self.look_for_drives()
                old = self._watch
                folders = {folder for share in self._shares() for folder in share.watchable()}
                unwatched = [folder for folder in folders if not old.covers(folder)]
                if not unwatched and len(folders) == len(old.folders):
                    await _pause(listening, LOOK_MS / 1000)
                    continue
                self._watch = _Watch(folders)
                earlier = len(listening)
                if folders:
                    listening.append(asyncio.create_task(self._listen(self._watch, unwatched)))
                if earlier:
                    try:
                        await _pause(listening, OVERLAP_S)
                    except (FileNotFoundError, PermissionError):
                        raise
                    except OSError:
                        return  # there may be watches enough for one at a time
                    await cancel(listening[0])
                    del listening[0]
        finally:
            await cancel(*listening)
            await asyncio.gather(*listening, return_exceptions=True)

    async def _listen(self, watch: _Watch, unwatched: list[str]) -> None:
        stop = asyncio.Event()
        try:
            async for changes in awatch(
                *(watch.tops() if WATCHES_TREES else watch.folders),
                recursive=WATCHES_TREES,
                watch_filter=None,
                step=STEP_MS,
                debounce=HOLD_MS,
                rust_timeout=LOOK_MS,
                yield_on_timeout=True,
                ignore_permission_denied=False,  # which would also hide that no watches are left
                stop_event=stop,
            ):
                self._context.warn("not watching", None)
                for share in self._shares():
                    for folder in unwatched:  # for what changed before the watch began
                        share.review(folder)
                    for _, location in changes:
                        share.notice(location)
                unwatched = []
                # A deleted folder's watch is dead, even if another has taken its name.
                watch.lost |= {place for change, place in changes if change == Change.deleted} & watch.folders
        finally:
            stop.set()

    def _review_all(self) -> None:
        for share in self._shares():
            share.review_all()

    def look_for_drives(self) -> None:
        """No watch tells of a drive that comes or goes, or of a shared folder that is replaced."""
        places = {}
        for share in self._shares():
            for place in (share.top, *share.mounts):
                places[place] = 0, 0
                with suppress(OSError):
                    status = os.lstat(place)
                    places[place] = status.st_dev, status.st_ino
                if self._places.get(place, places[place]) != places[place]:
                    self._watch.lost.add(place)
                    share.review_all()
        self._places = places


async def _pause(listening: list[asyncio.Task[None]], seconds: float) -> None:
    """Raises what has ended a watch."""
    await asyncio.sleep(seconds)
    for task in listening:
        if task.done():
            task.result()
