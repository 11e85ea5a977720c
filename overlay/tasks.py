"""Owners for background work: whatever is started here is cancelled and awaited here."""

import asyncio
import threading
from collections import deque
from collections.abc import Awaitable, Callable, Coroutine, Iterable
from contextlib import suppress
from typing import Any, Generic, NoReturn, Self, TypeVar, TypeVarTuple

import structlog

from overlay.errors import KithError

log = structlog.get_logger()

T = TypeVar("T")
Item = TypeVar("Item")
News = TypeVarTuple("News")


class Tasks:
    """Like a task group, except that leaving it cancels its tasks and one's failure spares the rest."""

    def __init__(self) -> None:
        self._running: set[asyncio.Task[Any]] = set()
        self._left = False

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        self._left = True
        while self._running:
            await cancel(*self._running)

    def start(self, work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        task = asyncio.create_task(work)
        self._running.add(task)
        task.add_done_callback(self._finished)
        if self._left:  # by a request that came during shutdown
            task.cancel()
        return task

    async def finish(self) -> None:
        """Wait for those that are running."""
        if self._running:
            await asyncio.wait(self._running)

    def _finished(self, task: asyncio.Task[Any]) -> None:
        self._running.discard(task)
        if not task.cancelled() and task.exception():
            log.error("task failed", exc_info=task.exception())


class Listeners(Generic[*News]):
    """Call it with a function to have that told of each change; it returns the way to stop."""

    def __init__(self) -> None:
        self._listeners: list[Callable[[*News], None]] = []

    def __call__(self, listener: Callable[[*News], None]) -> Callable[[], None]:
        self._listeners.append(listener)
        return lambda: self._listeners.remove(listener)

    def tell(self, *news: *News) -> None:
        for listener in self._listeners:
            listener(*news)


async def cancel(*tasks: asyncio.Task[Any]) -> None:
    for task in tasks:
        task.cancel()
    if tasks:
        await asyncio.wait(tasks)


async def together(work: Iterable[Coroutine[Any, Any, T]]) -> list[T]:
    """Run all at once. The first failure cancels the rest and is raised as itself, not in a group."""
    tasks = [asyncio.create_task(each) for each in work]
    try:
        return await asyncio.gather(*tasks)
    finally:
        await cancel(*(task for task in tasks if not task.done()))


async def overlapping(do: Callable[[Item], Awaitable[T]], items: Iterable[Item]) -> list[T]:
    """None waits for another, yet an item costs a task only if the one before it has to wait."""
    waiting = deque(enumerate(items))
    results: dict[int, T] = {}

    async def take_turns() -> None:
        if waiting:
            group.create_task(take_turns())  # which begins only when this one waits or ends
        while waiting:
            place, item = waiting.popleft()
            results[place] = await do(item)

    async with asyncio.TaskGroup() as group:
        await take_turns()
    return [results[place] for place in range(len(results))]


async def happens(event: asyncio.Event, within_s: float) -> bool:
    with suppress(TimeoutError):
        async with asyncio.timeout(within_s):
            await event.wait()
    return event.is_set()


async def every(
    seconds: float, step: Callable[[], Awaitable[object]], wake: asyncio.Event | None = None
) -> NoReturn:
    """Repeat `step`, sooner when woken. A failure is logged once and tried again, even if it is a bug."""
    wake = wake or asyncio.Event()
    complaint = ""
    while True:
        wake.clear()
        try:
            await step()
            complaint = ""
        except KithError as error:
            if str(error) != complaint:
                complaint = str(error)
                log.warning("will try again", step=step.__name__.strip("_"), cause=complaint)
        except Exception as error:
            if repr(error) != complaint:
                complaint = repr(error)
                log.exception("step failed", step=step.__name__.strip("_"))
        await happens(wake, seconds)


async def in_thread(work: Callable[[threading.Event], T]) -> T:
    """Long blocking work. It should return soon after its event is set. Cancelling waits for that."""
    stop = threading.Event()
    running = asyncio.get_running_loop().run_in_executor(None, work, stop)
    try:
        return await asyncio.shield(running)
    except asyncio.CancelledError:
        stop.set()
        await asyncio.gather(running, return_exceptions=True)
        raise
