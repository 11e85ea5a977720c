"""What the peer and the agent both need in order to use onions."""

import time
from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from typing import TypeVar

from nodes.conduct import Conduct
from nodes.context import Context
from overlay.errors import Forged, KithError, Malformed
from overlay.onion.post import Post
from overlay.onion.relay import Relay
from overlay.tasks import Tasks, every
from protocols.hirep.messages import Mail

T = TypeVar("T")

LOOK_S = 1  # between looks at whether an onion needs anything
DIRECTORY_S = 10
YOUNG_S = 30  # for which a node asks who is online at every look, since others are often starting too
MAX_ERRANDS = 64


@asynccontextmanager
async def post_office(context: Context, conduct: Conduct) -> AsyncIterator[Post]:
    settings, directory, started = context.settings, context.directory, time.monotonic()

    async def refresh_the_directory() -> None:
        if time.monotonic() - started < YOUNG_S or directory.age_s > DIRECTORY_S:
            await directory.refresh()

    async with Tasks() as tasks:
        relay = Relay(
            context.id, context.contacts.exchange_key, context.links, directory, tasks, willing=settings.relay
        )
        relay.forwards = lambda: conduct.forwards()  # looked up each time, since a testbed may change it
        context.router.mount(relay)
        tasks.start(every(LOOK_S, refresh_the_directory))
        yield Post(relay, context.links, directory, settings.onion_relays)


def read_mail(data: bytes, dropped: Counter[str]) -> Mail | None:
    try:
        return Mail.unpack(data)
    except Malformed:
        dropped["malformed"] += 1
        return None


class Errands:
    """Work that anonymous mail asks for. It is bounded, and what fails is counted and dropped."""

    def __init__(self, tasks: Tasks, dropped: Counter[str]) -> None:
        self._tasks = tasks
        self._dropped = dropped
        self._running = 0

    def run(self, errand: Callable[[T], Awaitable[None]], argument: T) -> None:
        if self._running < MAX_ERRANDS:
            self._running += 1
            self._tasks.start(self._run(errand, argument))
        else:
            self._dropped["overload"] += 1

    async def _run(self, errand: Callable[[T], Awaitable[None]], argument: T) -> None:
        try:
            await errand(argument)
        except Malformed as error:
            self._dropped["forged" if isinstance(error, Forged) else "malformed"] += 1
        except KithError:
            self._dropped["undeliverable"] += 1
        finally:
            self._running -= 1
