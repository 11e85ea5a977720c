"""What a `get` has done so far. It is stored with the transfer."""

from typing import Literal

from pydantic import BaseModel, ConfigDict

from protocols.listing import Item, Listing

MAX_NAMED = 1000  # paths in each list; the counts go on

Change = Literal["new", "updated", "unchanged", "removed", "kept"]


class Report(BaseModel):
    model_config = ConfigDict(defer_build=True)

    root: str | None = None  # the folder's place, or the file's, once it has been chosen
    is_folder: bool = False
    copy_id: int | None = None
    replaced: str | None = None  # where the old versions went, if any did
    files: int = 0
    size: int = 0
    files_done: int = 0
    size_done: int = 0
    counts: dict[Change, int] = {}  # of files and links
    changed: list[tuple[str, Change]] = []
    conflicts: list[tuple[str, str]] = []  # paths and causes, like the next two
    remarks: list[tuple[str, str]] = []
    failed: list[tuple[str, str]] = []
    failures: int = 0

    @classmethod
    def of(cls, root: str | None, listing: Listing) -> "Report":
        return cls(root=root, is_folder=True, files=listing.files, size=listing.size)

    @classmethod
    def of_file(cls, path: str, size: int, change: Change) -> "Report":
        return cls(root=path, files=1, size=size, counts={change: 1})

    def note(self, change: Change, place: str, item: Item | None = None) -> None:
        self.counts[change] = self.counts.get(change, 0) + 1
        if item and item.kind == "file":
            self.files_done += 1
            self.size_done += item.size
        if change != "unchanged" and len(self.changed) < MAX_NAMED:
            self.changed.append((place, change))

    def conflict(self, place: str, cause: str) -> None:
        _name(self.conflicts, place, cause)

    def remark(self, place: str, remark: str) -> None:
        _name(self.remarks, place, remark)

    def fail(self, place: str, cause: str) -> None:
        self.failures += 1
        _name(self.failed, place, cause)


def _name(named: list[tuple[str, str]], place: str, cause: str) -> None:
    if len(named) < MAX_NAMED:
        named.append((place, cause))
