"""One `get` while it runs, and its attempts: how far they are, who has failed, and why they wait."""

import asyncio
import errno
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from nodes.peer.keeping.copies import Origin
from nodes.peer.keeping.partial import Partial
from nodes.peer.keeping.report import Report
from overlay.codec import Model
from overlay.errors import Misconduct, Refused, StorageError, Unreachable
from overlay.identity import NodeId
from protocols.content import Content

T = TypeVar("T")
Failure = Misconduct | Refused | Unreachable

DISK_RETRY_S = 1
DISK_WAIT_S = 86_400
MAX_WARNINGS = 20


class Wanted(Model):
    """One folder, or one file. Any of a file's contents would do, since each is offered under its name."""

    name: str  # its path within the destination
    contents: tuple[Content, ...] = ()
    origin: Origin | None = None  # of a folder

    def is_like(self, other: "Wanted") -> bool:
        """Rival contents may have changed places in the ranking since."""
        return (self.name, self.origin, set(self.contents)) == (other.name, other.origin, set(other.contents))


@dataclass
class RunningTransfer:
    id: str
    folder: Path
    provider: NodeId | None  # the only one to ask
    min_score: float | None
    max_wait_s: float  # in a queue, or for the service policy
    progressed: float | None = None  # when bytes last came
    waiting: str | None = None
    deferrals: int = 0  # by the service policy
    warnings: list[str] = field(default_factory=list)
    spared: set[NodeId] = field(default_factory=set)  # one rejected file does not end their folder
    active: dict[object, Partial] = field(default_factory=dict)  # the files on their way
    report: Report | None = None

    def warn(self, warning: str) -> None:
        if len(self.warnings) < MAX_WARNINGS:
            self.warnings.append(warning)

    def advance(self) -> None:
        self.progressed, self.waiting = time.monotonic(), None

    async def when_there_is_room(self, step: Callable[[], Awaitable[T]]) -> T:
        """Do a step that writes, pausing for as long as the disk is full."""
        deadline = time.monotonic() + DISK_WAIT_S
        paused = False
        while True:
            try:
                result = await step()
            except (OSError, StorageError) as error:
                full = isinstance(error, StorageError) or error.errno in (errno.ENOSPC, errno.EDQUOT)
                if not full or time.monotonic() > deadline:
                    raise
                cause = (
                    f"the disk of {self.folder} is full; free some space"
                    if isinstance(error, OSError)
                    else error
                )
                self.waiting, paused = f"paused: {cause}", True
                await asyncio.sleep(DISK_RETRY_S)
            else:
                if paused:
                    self.advance()
                return result

    async def store(self, write: Callable[[], T]) -> T:
        """The same, for a step that does not block."""

        async def step() -> T:
            return write()

        return await self.when_there_is_room(step)


@dataclass
class Attempt:
    """At one file, or one call."""

    transfer: RunningTransfer
    want: int
    service: str | None = None
    failures: dict[NodeId, Failure] = field(default_factory=dict)
    partials: dict[Content, Partial] = field(default_factory=dict)
    began: float = field(default_factory=time.monotonic)

    def has_waited_s(self) -> float:
        return time.monotonic() - max(self.began, self.transfer.progressed or 0)


def is_a_change(failure: Failure) -> bool:
    """Of one file at its provider, who may still have others."""
    return isinstance(failure, Refused) and failure.reason == "changed"
