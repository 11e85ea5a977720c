"""Bytes that a provider has sent to one downloader, and holds no receipt for. Nobody is charged for them.

An honest downloader leaves some behind in a crash, so they cannot be held against it for good. They narrow
what may be on its way at once, and are forgiven slowly: with time, and as it signs for more.
"""

from dataclasses import dataclass

from protocols.content import CHUNK_BYTES
from protocols.tickets import WINDOW_BYTES

MAX_UNSIGNED_BYTES = 2 * WINDOW_BYTES  # over all of one downloader's tickets, open and closed
FORGIVEN_BYTES_PER_S = 20_000
FORGIVEN_SHARE = 1 / 16  # of the bytes that it signs for


@dataclass
class Debt:
    """Left unsigned on tickets that are closed."""

    owed: float = 0
    as_of: float = 0

    def at(self, now: float) -> float:
        return max(0.0, self.owed - (now - self.as_of) * FORGIVEN_BYTES_PER_S)

    def add(self, unsigned: float, now: float) -> None:
        self.owed, self.as_of = max(0.0, self.at(now) + unsigned), now

    def signed_for(self, count: int, now: float) -> None:
        self.add(-count * FORGIVEN_SHARE, now)


def window(owed: float) -> float:
    """Bytes that may be on their way. It halves with each crash, so several in a row still leave room."""
    left = MAX_UNSIGNED_BYTES - owed
    return min(left, max(left / 2, CHUNK_BYTES))
