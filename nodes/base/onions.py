"""What the peer and the agent both need in order to use onions."""

import time
from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass

from nodes.base.conduct import Conduct
from nodes.base.context import Context
from nodes.base.node_db import Fact
from overlay.codec import Digest, Model
from overlay.database import Database
from overlay.errors import Forged, KithError, Malformed
from overlay.identity import Identity
from overlay.onion.post import Post
from overlay.onion.relay import Relay
from overlay.tasks import Tasks, every
from protocols.hirep.messages import MAX_LINEAGE, Lineage, Mail, Succession

LOOK_S = 1  # between looks at whether an onion needs anything
ONLINE_S = 10  # between asking who is online
YOUNG_S = 30  # for which a node asks who is online at every look, since others are often starting too
MAX_MAIL_TASKS = 64


@asynccontextmanager
async def onion_routing(context: Context, conduct: Conduct) -> AsyncIterator[Post]:
    settings, online, started = context.settings, context.online, time.monotonic()

    async def ask_who_is_online() -> None:
        if time.monotonic() - started < YOUNG_S:
            await online.refresh()
        elif online.age_s > ONLINE_S:
            await online.refresh_if_changed()

    key, tasks = context.contacts.exchange_key, Tasks()
    relay = Relay(context.id, key, context.links, online, tasks, settings.relay, conduct.forwards)
    async with tasks, context.router.mounted(relay):
        tasks.start(every(LOOK_S, ask_who_is_online))
        yield Post(relay, context.links, online, settings.onion_relays)


@dataclass
class MailTasks:
    """Work that anonymous mail asks for. It is bounded, and what fails is counted and dropped."""

    _tasks: Tasks
    _dropped: Counter[str]
    _running: int = 0

    def start(self, read: Callable[[Mail], Awaitable[None]], data: bytes) -> None:
        if self._running < MAX_MAIL_TASKS:
            self._running += 1
            self._tasks.start(self._run(read, data))
        else:
            self._dropped["overload"] += 1

    async def _run(self, read: Callable[[Mail], Awaitable[None]], data: bytes) -> None:
        try:
            await read(Mail.unpack(data))
        except Malformed as error:
            self._dropped["forged" if isinstance(error, Forged) else "malformed"] += 1
        except KithError:
            self._dropped["undeliverable"] += 1
        finally:
            self._running -= 1


class _Stored(Model):
    seed: Digest
    lineage: Lineage = ()


class Pseudonym:
    """A key apart from the node's own, and the successions that lead to it."""

    def __init__(self, db: Database, role: str) -> None:
        self._fact = Fact[bytes](db, f"{role} pseudonym")
        if stored := self._fact.get():
            self._use(_Stored.unpack(stored))
        else:
            self._store(_Stored(seed=Identity.generate().seed))

    @property
    def names(self) -> list[bytes]:
        """Mail that was written before a rotation is still ours."""
        return [self.identity.id, *(succession.signer for succession in self.lineage)]

    def rotate(self) -> None:
        heir = Identity.generate()
        succession = Succession(heir=heir.id).signed_by(self.identity)
        self._store(_Stored(seed=heir.seed, lineage=(succession, *self.lineage)[:MAX_LINEAGE]))

    def _store(self, stored: _Stored) -> None:
        self._fact.set(stored.pack())
        self._use(stored)

    def _use(self, stored: _Stored) -> None:
        self.identity, self.lineage = Identity(stored.seed), stored.lineage
