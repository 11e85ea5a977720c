"""Files that are still being written. Waiting for one costs a look at its size, and no scan."""

import os
from collections.abc import Callable, Container
from dataclasses import dataclass

from nodes.peer.sharing.scan import Seen, Stamp

QUIET_S = 3  # a copy over a poor link pauses for a second or two
REHASH_BYTES_PER_S = 10 * 2**20  # the most that one file costs, however often it changes
EDIT_BYTES = 256  # that an edit may add to a small file; a copy writes larger pieces
OPEN = "it is open for writing, and is offered once it is closed"
CHANGING = "it is still changing, and is offered once it has settled"


def came_whole(seen: Seen, replaced: Seen | None, now_ns: int) -> bool:
    """Whether it need not settle: it was renamed into place, or edited and is about as large as it was.

    A large file still must, and so must one whose name has lately held something else.
    """
    is_restless = (
        replaced is not None and now_ns - max(replaced.ctime_ns, replaced.mtime_ns) < QUIET_S * 10**9
    )
    was_renamed = seen.ctime_ns > seen.mtime_ns
    was_edited = replaced is not None and _is_an_edit(replaced.size, seen.size)
    return (was_renamed or was_edited) and 0 < seen.size <= REHASH_BYTES_PER_S and not is_restless


def _is_an_edit(before: int, after: int) -> bool:
    """A copy over an older file begins by emptying it, so its first piece is seldom of about that size."""
    return 0.9 * before <= after <= 1.1 * before + EDIT_BYTES


@dataclass(slots=True)
class _Change:
    stamp: Stamp
    quiet_since: float
    is_open: bool = False
    growths: int = 0  # that were seen while no writer was

    def note(self, stamp: Stamp, now: float) -> None:
        if stamp != self.stamp:
            self.growths += stamp.size > self.stamp.size and not self.is_open
            self.stamp, self.quiet_since = stamp, now


class Settling:
    """`now` is monotonic. One thread at a time may ask, while the event loop forgets."""

    def __init__(self) -> None:
        self.files: dict[str, _Change] = {}
        self._rests_until: dict[str, float] = {}

    def why_not_yet(self, seen: Seen, now: float, age_s: float, *, is_open: bool, asked: bool) -> str | None:
        """`None` means that it is hashed now. A file that was `asked` for need not be quiet."""
        change = self.files.setdefault(seen.location, _Change(seen.stamp, now - max(age_s, 0)))
        change.note(seen.stamp, now)
        change.is_open = is_open
        if is_open:
            return OPEN
        if not (asked and not change.growths) and not self._is_quiet(seen.location, change, now):
            return CHANGING
        self.forget(seen.location)
        if (rest_s := seen.size / REHASH_BYTES_PER_S) > QUIET_S:
            self._rests_until[seen.location] = now + rest_s
        return None

    def changed(self, seen: Seen, now: float) -> None:
        self.files[seen.location] = _Change(seen.stamp, now)

    def grew(self, seen: Seen, when: float) -> None:
        self.files[seen.location] = _Change(seen.stamp, when, growths=1)

    def forget(self, location: str) -> None:
        self.files.pop(location, None)

    def in_doubt(self) -> bool:
        """Whether a file has grown just once, as when it was written twice over and is complete."""
        return any(each.growths == 1 and not each.is_open for each in list(self.files.values()))

    def due(self, now: float, open_for_writing: Callable[[], Container[str]]) -> list[str]:
        """Those that have settled or gone. It blocks."""
        gone, quiet = [], {}
        for location, change in list(self.files.items()):
            try:
                change.note(Stamp.of(os.lstat(location)), now)
            except OSError:
                gone.append(location)
            else:
                if self._is_quiet(location, change, now):
                    quiet[location] = change
        self._rests_until = {location: end for location, end in self._rests_until.items() if end > now}
        written = open_for_writing() if quiet else ()
        for location in [each for each in quiet if each in written]:
            change = quiet.pop(location)
            change.is_open, change.quiet_since = True, now
        return [*gone, *quiet]

    def _is_quiet(self, location: str, change: _Change, now: float) -> bool:
        return now >= max(change.quiet_since + QUIET_S, self._rests_until.get(location, now))
