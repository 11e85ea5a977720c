"""Which downloads are passed on.

A download is shared onward only once it is vouched for, wherever it was saved. The content of one that
was judged bad is not offered from anywhere.
"""

import asyncio
import os
from dataclasses import dataclass, field
from typing import NamedTuple

from kith import models
from nodes.base.settings import Settings
from nodes.peer.keeping import names
from nodes.peer.keeping.download_table import Download, DownloadTable
from nodes.peer.reading import is_unchanged
from nodes.peer.sharing.exclusions import Exclusions
from nodes.peer.sharing.offers import OfferedFile, Offers
from overlay.identity import short
from overlay.system.paths import lies_in
from protocols.catalogue import path_problem

MAX_AWAY = 5000
MANY_DOWNLOADS = 20  # of one content, from which their history is worth remembering


class _PassedOn(NamedTuple):
    download: int
    path: str  # in the network
    whole: str  # the place of the folder that it came in, or its own


class _History(NamedTuple):
    """Of one content's downloads."""

    bad: bool
    vouched: bool
    places: set[str]  # of those that were fetched
    own_dates: set[int]  # which this disk gave them, so that no other file has them
    moved_dates: set[int]  # which came with a folder, of those that have left their places


@dataclass
class OnwardShares:
    _settings: Settings
    _downloads: DownloadTable
    _offers: Offers
    _exclusions: Exclusions
    _offered: dict[str, _PassedOn] = field(default_factory=dict)  # by place
    _left_out: dict[str, int] = field(default_factory=dict)  # by place, the download
    _histories: dict[bytes, _History] = field(default_factory=dict)  # until the next sweep
    _away: dict[int, Download] = field(default_factory=dict)  # not in place, but a drive may come back

    def start(self) -> None:
        for download in self._downloads.vouched():
            self.review(download)

    def why_withheld(self, file: OfferedFile, *, own: bool) -> str | None:
        """Of a file in a shared folder. It is known to be the member's `own` if it was here first."""
        history = self._history(file.content_id)
        if history.bad:
            return "it was judged bad"
        was_moved = file.mtime_ns in history.own_dates or (not own and file.mtime_ns in history.moved_dates)
        if (was_moved or file.location in history.places) and not history.vouched:
            return f"it is a download that nobody has vouched for; `kith rate {short(file.content_id)} good`"
        return None

    def was_fetched(self, content_id: bytes) -> bool:
        return bool(self._history(content_id).places)

    def _history(self, content_id: bytes) -> _History:
        if history := self._histories.get(content_id):
            return history
        downloads = self._downloads.of(content_id)
        fetched = [each for each in downloads if each.fetched]
        history = _History(
            bad=any(each.outcome == "bad" for each in downloads),
            vouched=any(each.vouched for each in downloads),
            places={each.path for each in fetched},
            own_dates={each.mtime_ns for each in fetched if not each.date},
            moved_dates={each.mtime_ns for each in fetched if each.date and not each.is_in_place()},
        )
        if len(downloads) >= MANY_DOWNLOADS:
            self._histories[content_id] = history
        return history

    def review(self, download: Download) -> None:
        self._histories.pop(download.content, None)
        if self._downloads.is_bad(download.content):
            for path in self._offers.paths_of(download.content):
                self._offers.drop(path)
        elif download.vouched and self._settings.share_onward and not path_problem(download.name):
            if self._exclusions.fresh().leave_out(download.path):
                self._left_out[download.path] = download.id
            else:
                self._offer(download)
        elif not download.vouched:
            self.withdraw(download)

    def withdraw(self, download: Download) -> None:
        self._away.pop(download.id, None)
        self._histories.pop(download.content, None)
        if (path := self._path_of(download.path)) and self._offers.by_path[
            path
        ].content_id == download.content:
            self._offers.drop(path)

    def _path_of(self, location: str) -> str | None:
        """Under which the download at this place is offered."""
        path = self._offered[location].path if location in self._offered else ""
        file = self._offers.by_path.get(path)
        return path if file and file.onward and file.location == location else None

    def rules_changed(self, folder: str) -> None:
        exclusions = self._exclusions.fresh()
        for location in [each for each in self._left_out if lies_in(each, folder)]:
            if not exclusions.leave_out(location) and (
                found := self._downloads.find(self._left_out.pop(location))
            ):
                self.review(found)
        for location in [each for each in self._offered if lies_in(each, folder)]:
            if (path := self._path_of(location)) and exclusions.leave_out(location):
                self._left_out[location] = self._offered[location].download
                self._offers.drop(path)

    def views(self, within: str = "") -> list[models.Share]:
        """A folder that was fetched is one entry."""
        sizes: dict[str, list[int]] = {}
        for location, passed_on in self._offered.items():
            if (not within or lies_in(location, within)) and (path := self._path_of(location)):
                whole = max(passed_on.whole, within, key=len)
                sizes.setdefault(whole, []).append(self._offers.by_path[path].size)
        return [
            models.Share(
                path=whole,
                name=os.path.basename(whole),
                state="onward",
                ignore=[],
                single=whole in self._offered,
                files=len(each),
                size=sum(each),
                skipped=[],
                hashed_files=0,
                hashed_bytes=0,
                bytes_to_hash=0,
            )
            for whole, each in sorted(sizes.items())
        ]

    def _offer(self, download: Download) -> None:
        if not download.is_in_place():
            self._away[download.id] = download
            if len(self._away) > MAX_AWAY:
                del self._away[next(iter(self._away))]
            return
        file = OfferedFile(
            download.path,
            download.content,
            download.size,
            download.mtime_ns,
            onward=True,
            runs=bool(download.runs),
            author=download.author,
            authored_ns=download.date,
        )
        parent, slash, name = download.name.rpartition("/")
        for path in (parent + slash + each for each in names.numbered(name)):
            if path not in self._offers.by_path:
                self._offers.put(path, file)
                self._offered[download.path] = _PassedOn(download.id, path, _whole(download))
            if self._offers.by_path[path].content_id == download.content:
                return

    async def sweep(self) -> None:
        """Withdraw the downloads that their owner has since changed or deleted. Offer those that are back."""
        self._histories.clear()
        self._offered = {place: each for place, each in self._offered.items() if self._path_of(place)}
        onward = {path: file for path, file in self._offers.by_path.items() if file.onward}
        away = list(self._away.values())

        def look() -> tuple[list[str], list[Download]]:
            gone = [
                path
                for path, file in onward.items()
                if not is_unchanged(file.location, file.size, file.mtime_ns)
            ]
            return gone, [each for each in away if each.is_in_place()]

        gone, back = await asyncio.to_thread(look) if onward or away else ([], [])
        for path in gone:
            if self._offers.by_path.get(path) == onward[path]:
                self._offers.drop(path)
        for download in back:
            self._away.pop(download.id, None)
        for content_id in {onward[path].content_id for path in gone} | {each.content for each in back}:
            for download in self._downloads.of(content_id):
                self.review(download)


def _whole(download: Download) -> str:
    if not lies_in(download.path, download.folder):
        return download.path
    return os.path.join(download.folder, os.path.relpath(download.path, download.folder).partition(os.sep)[0])
