"""Which downloads are passed on.

A download is shared onward only once it is vouched for, wherever it was saved. The content of one that
was judged bad is not offered from anywhere.
"""

import asyncio
from dataclasses import dataclass, field

from nodes.base.settings import Settings
from nodes.peer.keeping import names
from nodes.peer.keeping.download_table import Download, DownloadTable
from nodes.peer.reading import is_unchanged
from nodes.peer.sharing.offers import OfferedFile, Offers
from overlay.identity import short
from protocols.catalogue import path_problem

MAX_AWAY = 5000


@dataclass
class OnwardShares:
    _settings: Settings
    _downloads: DownloadTable
    _offers: Offers
    _away: dict[int, Download] = field(default_factory=dict)  # not in place, but a drive may come back

    def start(self) -> None:
        for download in self._downloads.vouched():
            self.review(download)

    def why_withheld(self, file: OfferedFile) -> str | None:
        """Of a file in a shared folder. Its time tells a download that has been moved."""
        downloads = self._downloads.of(file.content_id)
        if any(each.outcome == "bad" for each in downloads):
            return "it was judged bad"
        same = (each for each in downloads if each.path == file.location or each.mtime_ns == file.mtime_ns)
        if any(each.fetched for each in same) and not any(each.vouched for each in downloads):
            return f"it is a download that nobody has vouched for; `kith rate {short(file.content_id)} good`"
        return None

    def review(self, download: Download) -> None:
        if self._downloads.is_bad(download.content):
            for path in self._offers.paths_of(download.content):
                self._offers.drop(path)
        elif download.vouched and self._settings.share_onward and not path_problem(download.name):
            self._offer(download)

    def withdraw(self, download: Download) -> None:
        self._away.pop(download.id, None)
        for path in self._offers.paths_of(download.content):
            offered = self._offers.by_path[path]
            if offered.onward and offered.location == download.path:
                self._offers.drop(path)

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
            if self._offers.by_path[path].content_id == download.content:
                return

    async def sweep(self) -> None:
        """Withdraw the downloads that their owner has since changed or deleted. Offer those that are back."""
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
