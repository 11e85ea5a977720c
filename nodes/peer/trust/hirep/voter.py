"""Asking trusted agents, and telling them (sections 3.5 and 3.6).

A report waits on disk, for a random delay and then until each agent has acknowledged it.
"""

import asyncio
import secrets
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from random import SystemRandom
from typing import NamedTuple

from kith.models import Step
from nodes.base.conduct import Conduct
from nodes.base.context import Context
from nodes.base.onions import MailTasks, Pseudonym
from nodes.peer.tracing import steps
from nodes.peer.trust.hirep.agent_search import AgentSearch
from nodes.peer.trust.hirep.agents import Agents
from nodes.peer.trust.hirep.tables import AgentTable, ReportTable
from overlay.errors import KithError, Malformed
from overlay.identity import NodeId
from overlay.onion.mailbox import Mailbox
from overlay.onion.post import Post
from overlay.signed import Signed
from overlay.tasks import Tasks, together
from protocols.hirep.messages import Letter, Mail, Report, ancestors, open_letter
from protocols.hirep.panel import Answer, Panel

LETTER_DEADLINE_S = 3
KEEP_IN_TOUCH_S = 120  # without a letter, after which an agent's onion is getting old
RETRY_S = 2


class _Exchange(NamedTuple):
    nonce: bytes = b""
    relay: NodeId | None = None  # through which our letter left
    reply: Letter | None = None


class Voter:
    def __init__(self, context: Context, post: Post, panel: Panel, conduct: Conduct, tasks: Tasks) -> None:
        self._context = context
        self._reports = ReportTable(context.db)
        self._post = post
        self._conduct = conduct
        self._mail_tasks = MailTasks(tasks, post.relay.dropped)
        self._awaited: dict[bytes, tuple[bytes, asyncio.Future[Letter]]] = {}  # by nonce
        self._written: dict[bytes, float] = {}
        self._released = 0  # the serial up to which reports have had their delay
        self._release_at: float | None = None
        self.pseudonym = Pseudonym(context.db, "voter")
        self.mailbox = Mailbox(
            post, lambda: self.pseudonym.identity, partial(self._mail_tasks.start, self._read)
        )
        self.agents = Agents(AgentTable(context.db), panel, post.relay.dropped)
        self.agent_search = AgentSearch(post, self.mailbox, self.agents, conduct, self._probe)
        post.relay.on_mail(partial(self._mail_tasks.start, self.agent_search.read_as_member))

    async def _read(self, mail: Mail) -> None:
        if mail.letter:
            self._take_answer(mail.letter)
        elif mail.agents:
            self.agent_search.take_list(mail.agents)
        elif mail.announcement:
            self.agents.hear_of(mail.announcement.onion, mail.announcement.lineage)
        else:
            raise Malformed("this mail is not for a voter")

    def _take_answer(self, signed: Signed) -> None:
        letter, _ = open_letter(signed, self.pseudonym.names)
        agent, answer = self._awaited.get(letter.nonce, (None, None))
        if (
            answer is None
            or answer.done()
            or agent not in (signed.signer, *ancestors(signed.signer, letter.lineage))
        ):
            self._post.relay.dropped["wrong-nonce"] += 1
            return
        if letter.onion:
            self.agents.hear_of(letter.onion, letter.lineage)
        self.agents.answered(signed.signer)
        answer.set_result(letter)

    async def _write(
        self, agent: bytes, deadline_s: float, asks: Sequence[NodeId] = (), reports: Sequence[Report] = ()
    ) -> _Exchange:
        own: Signed | None = self.mailbox.onion
        if own is None or agent not in self.agents.onions:
            return _Exchange()
        nonce, relay = secrets.token_bytes(16), None
        letter = Letter(
            to=agent,
            nonce=nonce,
            onion=own,
            lineage=self.pseudonym.lineage,
            asks=tuple(asks),
            reports=tuple(reports),
        )
        answer: asyncio.Future[Letter] = asyncio.get_running_loop().create_future()
        self._awaited[nonce], self._written[agent] = (agent, answer), time.monotonic()
        try:
            with suppress(TimeoutError, KithError):
                async with asyncio.timeout(deadline_s):
                    mail = Mail(letter=letter.signed_by(self.pseudonym.identity))
                    relay = (await self._post.send(self.agents.onions[agent][1], mail.pack())).id
                    return _Exchange(nonce, relay, await answer)
        finally:
            del self._awaited[nonce]
        self.mailbox.doubt()
        self.agents.missed(agent)
        self._written[agent] = time.monotonic() - KEEP_IN_TOUCH_S + RETRY_S
        return _Exchange(nonce, relay)

    async def _probe(self, agent: bytes) -> None:
        await self._write(agent, LETTER_DEADLINE_S)

    async def ask(self, subjects: Sequence[NodeId], deadline_s: float) -> tuple[set[NodeId], Step]:
        """Returns those that some agent knew, and the story."""
        panel = self.agents.panel
        trusted, relays = list(panel.trusted), self.mailbox.relays
        exchanges = await together(self._write(agent, deadline_s, asks=subjects) for agent in trusted)
        values = {
            agent: {each.subject: Answer(agent, each.value, each.examined) for each in letter.values}
            for agent, (_, _, letter) in zip(trusted, exchanges, strict=True)
            if letter
        }
        for subject in subjects:
            panel.hear(subject, [said.get(subject, Answer(agent, None)) for agent, said in values.items()])
        known = {subject for subject in subjects if panel.knowing(subject)}
        letters = [
            steps.SentLetter(agent, each.nonce, each.relay, values.get(agent))
            for agent, each in zip(trusted, exchanges, strict=True)
            if each.nonce
        ]
        if not letters:
            why = (trusted and self.mailbox.problem) or "this node knows of no agent to ask"
            return known, steps.skipped("hirep", why)
        return known, steps.hirep(self._context.roster, subjects, letters, relays)

    def report(self, provider: NodeId, good: bool, examined: bool) -> None:
        if outcome := self._conduct.report(provider, "good" if good else "bad"):
            self._reports.put(provider, outcome == "good", examined)

    async def keep_in_touch(self) -> None:
        self._release()
        now, trusted = time.monotonic(), list(self.agents.panel.trusted)
        self._written = {agent: self._written.get(agent, -KEEP_IN_TOUCH_S) for agent in trusted}
        await together(self._tell(agent, now - self._written[agent] >= KEEP_IN_TOUCH_S) for agent in trusted)

    def _release(self) -> None:
        latest, now = self._reports.last_serial(), time.monotonic()
        if latest > self._released:
            if self._release_at is None:  # a look may come a second late, twice
                self._release_at = now + SystemRandom().uniform(
                    0, max(0.0, self._context.settings.report_delay - 2)
                )
            if now >= self._release_at:
                self._released, self._release_at = latest, None

    async def _tell(self, agent: bytes, is_due: bool) -> None:
        reports = self._reports.page(after=self.agents.told.get(agent, 0), up_to=self._released)
        if not (reports or is_due):
            return
        if (await self._write(agent, LETTER_DEADLINE_S, reports=reports)).reply and reports:
            self.agents.told[agent] = reports[-1].serial
            self.agents.save()

    def rotate(self) -> None:
        self.pseudonym.rotate()
