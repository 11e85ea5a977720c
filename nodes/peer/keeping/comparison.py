"""What an update has to do: the listing, against what was saved last time and what is on disk now.

Only what Kith put there, and finds as it left it, is ever replaced or removed. Nothing is followed through
a link, and nothing is written. A file is read only if its size or time has changed. It blocks.
"""

import os
import stat
import threading
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from nodes.peer.keeping.copy_tables import SavedItem
from nodes.peer.keeping.download_table import SavedFile
from nodes.peer.keeping.names import Disk, numbered
from nodes.peer.keeping.report import Report
from nodes.peer.reading import hash_file
from overlay.identity import short
from overlay.system.paths import is_link, is_reached_directly, located, within
from protocols.content import CHUNK_BYTES
from protocols.listing import ContentKey, Item, Listing, parent_of


class Old(NamedTuple):
    """A file or link of ours, to be put away."""

    place: str  # within the copy
    saved: SavedFile | SavedItem


class Write(NamedTuple):
    item: Item
    place: str
    replaces: Old | None = None


class Found(NamedTuple):
    """A file with the right bytes, whose record, date or run bit is not yet right."""

    item: Item
    place: str
    saved: SavedFile | None
    hashes: bytes | None  # if it was read


@dataclass
class Plan:
    root: str
    report: Report  # with all that needs no work counted
    folders: list[Write] = field(default_factory=list)  # all that are listed, parents first
    links: list[Write] = field(default_factory=list)  # those to make
    files: dict[ContentKey, dict[str, Write]] = field(default_factory=dict)  # then by place
    found: list[Found] = field(default_factory=list)
    sources: dict[ContentKey, str] = field(default_factory=dict)  # where the copy has a wanted content
    in_the_way: list[Old] = field(default_factory=list)  # these go first, and the next last
    removals: list[Old] = field(default_factory=list)
    items: list[SavedItem] = field(default_factory=list)  # the folders and links that stay on record
    forgotten: list[int] = field(default_factory=list)  # downloads that are part of the copy no more

    def forecast(self) -> Report:
        """As it would be with all the work done."""
        for write in (*self.links, *(write for writes in self.files.values() for write in writes.values())):
            self.report.note("updated" if write.replaces else "new", write.place, write.item)
        for old in (*self.in_the_way, *self.removals):
            if not is_folder(old.saved):
                self.report.note("removed", old.place)
        return self.report


def is_folder(saved: SavedFile | SavedItem) -> bool:
    return isinstance(saved, SavedItem) and saved.target is None


@dataclass
class Comparison:
    _root: str
    _disk: Disk
    _listing: Listing
    _saved_files: Iterable[SavedFile]
    _saved_items: Iterable[SavedItem]
    _bad: Collection[bytes]  # contents that this node has judged so

    def plan(self, stop: threading.Event) -> Plan:
        self._stop, self._plan = stop, Plan(self._root, Report.of(self._root, self._listing))
        self._saved = self._read_records()
        self._taken = {self._disk.key(self._place_of(each)) for each in self._saved.values()}
        self._numbering: dict[str, Iterator[str]] = {}  # so that many rivals for a name take linear time
        self._places = {"": ""}  # of the listed folders that can be entered or made
        self._absent = set() if os.path.isdir(self._root) else {""}  # of those, the ones to be made
        self._spared: set[str] = set()  # nothing at or under these is touched
        self._no_folders: set[str] = set()  # were folders, and are listed as something else
        sources = {(each.content, each.size): each.path for each in self._files_on_record()}
        for item in self._listing.items:
            if stop.is_set():
                break
            self._compare(item)
        self._compare_the_unlisted()
        self._plan.sources = {key: sources[key] for key in self._plan.files if key in sources}
        return self._plan

    def _read_records(self) -> dict[str, SavedFile | SavedItem]:
        """A crash may have left two for one path. The later stands if it has arrived."""
        saved: dict[str, SavedFile | SavedItem] = {}
        for item in self._saved_items:
            if item.path not in saved or self._is_in_place(item):
                saved[item.path] = item
        for file in self._saved_files:
            rival = saved.get(file.listed)
            status = _look_at(file.path) if rival else None
            if rival and not (status and self._holds(file, status)):
                self._forget(file)
            else:
                self._forget(rival)
                saved[file.listed] = file
        return saved

    def _is_in_place(self, saved: SavedFile | SavedItem) -> bool:
        status = _look_at(self._at(place := self._place_of(saved)))
        return status is not None and self._is_ours(place, saved, status)

    def _files_on_record(self) -> Iterable[SavedFile]:
        return (each for each in self._saved.values() if isinstance(each, SavedFile))

    def _place_of(self, saved: SavedFile | SavedItem) -> str:
        return within(self._root, saved.path) if isinstance(saved, SavedFile) else saved.place

    def _compare(self, item: Item) -> None:
        if item.kind == "unknown" or parent_of(item.path) not in self._places:
            self._spare(item)
            return
        if item.kind == "link" and not self._disk.takes_links:
            self._plan.report.remark(item.path, "is a link, and none can be made here")
            return
        saved = self._saved.pop(item.path, None)
        place = self._place_for(item, saved)
        status = None if parent_of(item.path) in self._absent else _look_at(self._at(place))
        if item.kind == "folder":
            self._compare_folder(item, place, saved, status)
        elif status is None:
            self._forget(saved)
            self._write(item, place)
        elif item.kind == "link" and _target(self._at(place), status) == self._target_of(item):
            self._forget(saved)
            self._plan.items.append(SavedItem(item.path, place, self._target_of(item)))
            self._plan.report.note("unchanged", place, item)
        elif item.kind == "link" or not self._finds_in_place(item, place, saved, status):
            self._replace(item, place, saved, status)

    def _spare(self, item: Item) -> None:
        self._spared.add(item.path)
        if item.kind == "unknown":
            self._plan.report.remark(item.path, "is changing there, or cannot be read; get it again later")
        elif item.kind != "folder":
            self._plan.report.note("kept", item.path, item)

    def _place_for(self, item: Item, saved: SavedFile | SavedItem | None) -> str:
        """It keeps the name that it has. A new one gets a name that no other item has on this disk."""
        parent = self._places[parent_of(item.path)]
        if saved and parent_of(place := self._place_of(saved)) == parent:
            return place
        prefix = f"{parent}/" if parent else ""
        place = prefix + (name := self._disk.legal(item.path.rpartition("/")[2]))
        if (key := self._disk.key(place)) in self._taken:
            places = (prefix + each for each in self._numbering.setdefault(key, numbered(name)))
            place = next(each for each in places if self._disk.key(each) not in self._taken)
        self._taken.add(self._disk.key(place))
        return place

    def _target_of(self, link: Item) -> str:
        parts = link.target.split("/")
        return "/".join(part if part in ("", ".", "..") else self._disk.legal(part) for part in parts)

    def _compare_folder(
        self, item: Item, place: str, saved: SavedFile | SavedItem | None, status: os.stat_result | None
    ) -> None:
        if status and _is_folder_there(status):
            self._forget(saved)
        elif status is None:
            self._forget(saved)
            self._absent.add(item.path)
        elif saved and self._is_ours(place, saved, status):
            self._plan.in_the_way.append(Old(place, saved))
            self._absent.add(item.path)
        else:
            self._forget(saved)
            self._spared.add(item.path)
            self._plan.report.conflict(place, "it is a folder there, and something of yours here")
            return
        self._places[item.path] = place
        self._plan.folders.append(Write(item, place))
        self._plan.items.append(SavedItem(item.path, place, None))

    def _finds_in_place(
        self, item: Item, place: str, saved: SavedFile | SavedItem | None, status: os.stat_result
    ) -> bool:
        file = saved if isinstance(saved, SavedFile) else None
        hashes = None
        if file and _fits(file, status):
            content = file.content
        elif stat.S_ISREG(status.st_mode) and status.st_size == item.size:
            content, hashes = self._read(place, status)
        else:
            return False
        if content != item.id:
            return False
        has_new_facts = bool(file and file.fetched and (file.date, file.runs) != (item.date, item.runs))
        if has_new_facts or hashes is not None:
            self._plan.found.append(Found(item, place, file, hashes))
        is_updated = has_new_facts and file is not None and bool(file.date and item.date)
        self._plan.report.note("updated" if is_updated else "unchanged", place, item)
        return True

    def _replace(
        self, item: Item, place: str, saved: SavedFile | SavedItem | None, status: os.stat_result
    ) -> None:
        if isinstance(saved, SavedItem) and is_folder(saved) and _is_folder_there(status):
            self._replace_folder(item, saved)
            return
        if isinstance(saved, SavedItem):
            self._plan.items.append(saved)
        if saved and self._is_ours(place, saved, status):
            self._write(item, place, Old(place, saved))
            return
        self._plan.report.note("kept", place, item)
        if saved is None or (isinstance(saved, SavedFile) and not saved.fetched):
            self._plan.report.conflict(place, "you have another of that name")
        elif not _is_as_listed(saved, item):
            self._plan.report.conflict(place, "it was changed both here and there")

    def _replace_folder(self, item: Item, folder: SavedItem) -> None:
        if self._holds_only_ours(folder.place):
            self._no_folders.add(item.path)
            self._plan.in_the_way.append(Old(folder.place, folder))
            self._write(item, folder.place)
        else:
            self._plan.items.append(folder)
            self._plan.report.note("kept", folder.place, item)
            self._plan.report.conflict(
                folder.place, "it is no folder there, and holds something of yours here"
            )

    def _holds_only_ours(self, folder: str) -> bool:
        for parent, folders, files in os.walk(self._at(folder)):
            for name in folders + files:
                saved = self._saved_at.get(os.path.join(parent, name))
                if not (saved and self._is_in_place(saved)):
                    return False
        return True

    @cached_property
    def _saved_at(self) -> dict[str, SavedFile | SavedItem]:
        return {self._at(self._place_of(each)): each for each in self._saved.values()}

    def _write(self, item: Item, place: str, replaces: Old | None = None) -> None:
        if item.kind == "link":
            self._plan.links.append(Write(item._replace(target=self._target_of(item)), place, replaces))
        elif item.id in self._bad:
            self._plan.report.note("kept", place, item)
            undo = f"`kith rate {short(item.id)} good` undoes that"
            self._plan.report.remark(place, f"was judged bad, and is left out; {undo}")
        else:
            self._plan.files.setdefault(item.key, {})[place] = Write(item, place, replaces)

    def _compare_the_unlisted(self) -> None:
        for path, saved in self._saved.items():
            place = self._place_of(saved)
            is_in_the_way = _is_under(path, self._no_folders)
            if _is_under(path, self._spared) or not (self._listing.complete or is_in_the_way):
                if isinstance(saved, SavedItem):
                    self._plan.items.append(saved)
                continue
            parent = os.path.dirname(self._at(place))
            status = _look_at(self._at(place)) if is_reached_directly(parent) else None
            if status and self._is_ours(place, saved, status):
                (self._plan.in_the_way if is_in_the_way else self._plan.removals).append(Old(place, saved))
                continue
            self._forget(saved)
            if status:
                self._plan.report.note("kept", place)
                self._plan.report.conflict(place, "it was deleted there, and is yours here")

    def _is_ours(self, place: str, saved: SavedFile | SavedItem, status: os.stat_result) -> bool:
        if isinstance(saved, SavedItem):
            if saved.target is None:
                return _is_folder_there(status)
            return _target(self._at(place), status) == saved.target
        return saved.fetched and (_fits(saved, status) or self._holds(saved, status))

    def _holds(self, saved: SavedFile, status: os.stat_result) -> bool:
        if not stat.S_ISREG(status.st_mode) or status.st_size != saved.size:
            return False
        return self._read(self._place_of(saved), status)[0] == saved.content

    def _read(self, place: str, status: os.stat_result) -> tuple[bytes, bytes]:
        """Its content id and hashes. One that cannot be read equals nothing."""
        try:
            content, hashes = hash_file(self._at(place), status.st_size, status.st_mtime_ns, self._stop)
        except OSError:
            return b"", b""
        return content.id, hashes if content.size > CHUNK_BYTES else b""

    def _forget(self, saved: SavedFile | SavedItem | None) -> None:
        if isinstance(saved, SavedFile):
            self._plan.forgotten.append(saved.download)

    def _at(self, place: str) -> str:
        return located(self._root, place)


def _look_at(location: str) -> os.stat_result | None:
    try:
        return os.lstat(location)
    except OSError:
        return None


def _is_folder_there(status: os.stat_result) -> bool:
    return stat.S_ISDIR(status.st_mode) and not is_link(status)


def _fits(saved: SavedFile, status: os.stat_result | None) -> bool:
    if status is None or not stat.S_ISREG(status.st_mode):
        return False
    return (status.st_size, status.st_mtime_ns) == (saved.size, saved.mtime_ns)


def _is_as_listed(saved: SavedFile | SavedItem, item: Item) -> bool:
    return item.id == saved.content if isinstance(saved, SavedFile) else item.target == saved.target


def _target(location: str, status: os.stat_result) -> str | None:
    return os.readlink(location) if stat.S_ISLNK(status.st_mode) else None


def _is_under(path: str, folders: Collection[str]) -> bool:
    """Or is one of them."""
    while path and path not in folders:
        path = parent_of(path)
    return bool(path)
