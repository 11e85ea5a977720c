"""One `get` while it runs, and its attempts: how far they are, who has failed, and why they wait."""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from nodes.peer.keeping.copies import Origin
from nodes.peer.keeping.downloads import Authorship
from nodes.peer.keeping.drives import Destination
from nodes.peer.keeping.partial import Partial
from nodes.peer.keeping.report import Report
from overlay import awake
from overlay.codec import Model
from overlay.errors import LocalError, Misconduct, Refused, StorageError, Unreachable
from overlay.identity import NodeId
from overlay.rates import Speedometer
from overlay.system.files import is_disk_full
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
    authorships: tuple[Authorship, ...] = ()  # of each content, or of the folder
    cautions: tuple[str, ...] = ()  # of each content; empty for one that others have not found bad

    def warnings(self, content: Content) -> list[str]:
        caution = dict(zip(self.contents, self.cautions, strict=False)).get(content)
        return [f"{self.name} {caution}; take care with it"] if caution else []

    def whose(self, content: Content) -> Authorship:
        return dict(zip(self.contents, self.authorships, strict=False)).get(content, Authorship())

    def is_like(self, other: "Wanted") -> bool:
        """Rival contents may have come, gone or changed places in the ranking since."""
        is_among = set(self.contents[:1]) <= set(other.contents)
        return (self.name, self.origin) == (other.name, other.origin) and is_among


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
    mount: str | None = None  # of the folder's drive
    author: NodeId | None = None  # of the folder that is being fetched
    meter: Speedometer = field(default_factory=Speedometer)

    def warn(self, warning: str) -> None:
        if len(self.warnings) < MAX_WARNINGS:
            self.warnings.append(warning)

    def advance(self) -> None:
        self.progressed, self.waiting = awake.now(), None

    async def wait_for_drive(self) -> None:
        destination, deadline = Destination(self.folder, self.mount), awake.now() + DISK_WAIT_S
        if destination.is_there():
            return
        while not destination.is_there():
            if awake.now() > deadline:
                raise LocalError(destination.why_away())
            self.waiting = f"paused: {destination.why_away()}"
            await asyncio.sleep(DISK_RETRY_S)
        self.advance()

    async def when_there_is_room(self, step: Callable[[], Awaitable[T]]) -> T:
        """Do a step that writes in the folder, pausing for as long as its drive is full or away."""

        async def on_its_drive() -> T:
            while True:
                await self.wait_for_drive()
                try:
                    return await step()
                except OSError:
                    if Destination(self.folder, self.mount).is_there():
                        raise

        return await self.until_written(on_its_drive)

    async def until_written(self, step: Callable[[], Awaitable[T]]) -> T:
        """Pause for as long as a disk is full, or the database cannot be written."""
        deadline = awake.now() + DISK_WAIT_S
        paused = False
        while True:
            try:
                result = await step()
            except (OSError, StorageError) as error:
                full = isinstance(error, StorageError) or is_disk_full(error)
                if not full or awake.now() > deadline:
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

        return await self.until_written(step)


@dataclass
class Attempt:
    """At one file, or one call."""

    transfer: RunningTransfer
    want: int
    service: str | None = None
    failures: dict[NodeId, Failure] = field(default_factory=dict)
    partials: dict[Content, Partial] = field(default_factory=dict)
    began: float = field(default_factory=awake.now)
    frozen_s: float = field(default_factory=awake.frozen_s)

    def excuse_after_a_freeze(self) -> bool:
        """If we have been frozen, that may be why calls timed out and tickets were closed."""
        before, self.frozen_s = self.frozen_s, awake.frozen_s()
        if self.frozen_s > before:
            self.failures = {who: each for who, each in self.failures.items() if isinstance(each, Misconduct)}
        return self.frozen_s > before

    def has_waited_s(self) -> float:
        return awake.now() - max(self.began, self.transfer.progressed or 0)


def is_a_change(failure: Failure) -> bool:
    """Of one file at its provider, who may still have others."""
    return isinstance(failure, Refused) and failure.reason == "changed"
