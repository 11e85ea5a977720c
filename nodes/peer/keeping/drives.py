"""Telling that a destination's drive is away, so that nothing is made on the disk beneath its mount point."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from nodes.base.node_db import Fact
from overlay.errors import LocalError


class Destination(NamedTuple):
    folder: Path
    mount: str | None = None  # where its drive was mounted when it was last seen

    def is_mounted(self) -> bool:
        return self.mount is None or os.path.ismount(self.mount)

    def is_there(self) -> bool:
        return os.path.isdir(self.folder) and self.is_mounted()

    def why_away(self) -> str:
        if self.is_mounted():
            return f"{self.folder} is missing; plug its drive in, or make the folder again"
        return f"the drive of {self.folder} is not mounted at {self.mount}; plug it in, or give --to"


@dataclass
class Destinations:
    _default: Callable[[], str]
    _last_seen: Fact[bytes]  # the default folder and its mount point

    def start(self) -> None:
        if not self.away(None) and os.path.isdir(self.folder(None)):
            self._seen(self.folder(None))

    def folder(self, to: str | None) -> Path:
        return Path(os.path.realpath(to or self._default()))

    def away(self, to: str | None) -> Destination | None:
        """The default folder, if it is meant and its drive is away. If it alone is gone, it was deleted."""
        folder, _, mount = os.fsdecode(self._last_seen.get() or b"").partition("\0")
        known = Destination(Path(folder), mount)
        if to or known.folder != self.folder(None):
            return None
        return None if known.is_mounted() and os.path.isdir(known.folder.parent) else known

    def prepare(self, to: str | None) -> Destination:
        """Make the folder, unless it must be waited for."""
        if away := self.away(to):
            return away
        _make(folder := self.folder(to))
        return self._seen(folder)

    def _seen(self, folder: Path) -> Destination:
        mount = next(str(each) for each in (folder, *folder.parents) if os.path.ismount(each))
        fact = os.fsencode(f"{folder}\0{mount}")
        if folder == self.folder(None) and fact != self._last_seen.get():
            self._last_seen.set(fact)
        return Destination(folder, mount)


def _make(folder: Path) -> None:
    try:
        str(folder).encode()
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, UnicodeError) as error:
        cause = (
            "it is a file" if isinstance(error, FileExistsError) else getattr(error, "strerror", "not UTF-8")
        )
        raise LocalError(f"cannot save in {folder}: {cause}; choose another folder with --to") from None
