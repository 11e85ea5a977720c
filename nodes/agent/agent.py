"""The agent at work. All that it hears comes through its onion, and all that it says leaves through one."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing, suppress

from nodes.agent.reports import Reports
from nodes.base.conduct import Conduct
from nodes.base.context import Context
from nodes.base.onions import LOOK_S, MailTasks, Pseudonym
from overlay.errors import Malformed, Unreachable
from overlay.onion.mailbox import Mailbox
from overlay.onion.post import Post
from overlay.onion.wire import Onion
from overlay.signed import Signed
from overlay.tasks import Tasks, every
from protocols.hirep.messages import Announcement, Letter, Mail, ancestors, open_letter

FEWEST_TOLD, MOST_TOLD = 8, 64  # members in one announcement: a quarter of those online, within these
FIRST_GAP_S, LAST_GAP_S = 2, 120  # between announcements; it doubles, and starts again with a new onion
RECENT_VOTERS = 256  # who are told of a new onion directly


class Agent:
    def __init__(
        self, context: Context, post: Post, reports: Reports, conduct: Conduct, tasks: Tasks
    ) -> None:
        self._context = context
        self._post = post
        self._reports = reports
        self._conduct = conduct
        self._mail_tasks = MailTasks(tasks, post.relay.dropped)
        self._voters: dict[int, Onion] = {}
        self._gap_s, self._announce_at = FIRST_GAP_S, 0.0
        self._announced: Signed | None = None
        self.pseudonym = Pseudonym(context.db, "agent")
        self.mailbox = Mailbox(post, lambda: self.pseudonym.identity, self.receive)
        self.wake = asyncio.Event()

    def receive(self, data: bytes) -> None:
        self._mail_tasks.start(self._answer, data)

    async def _answer(self, mail: Mail) -> None:
        if (signed := mail.letter) is None:
            return
        letter, onion = open_letter(signed, self.pseudonym.names)
        reports, now = self._reports, time.time()
        with reports.db.transaction():
            voter = reports.meet(signed.key, ancestors(signed.signer, letter.lineage), now)
            for report in letter.reports:
                if report.subject in self._context.roster.everyone:
                    reports.record(voter, report, now)
        if letter.reports:
            await reports.db.sync()
        if onion:
            known = filter(None, (reports.value(subject, now) for subject in letter.asks))
            told = [
                each.model_copy(update={"value": self._conduct.value(each.subject, each.value)})
                for each in known
            ]
            reply = Letter(
                to=signed.signer,
                nonce=letter.nonce,
                onion=self.mailbox.onion,
                lineage=self.pseudonym.lineage,
                values=tuple(told),
            )
            packed = Mail(letter=reply.signed_by(self.pseudonym.identity)).pack()
            await self._post.send(self._latest(voter, onion), packed)

    def _latest(self, voter: int, onion: Onion) -> Onion:
        held = self._voters.pop(voter, None)
        if held and onion.sequence < held.sequence and held.expires > time.time():
            self._post.relay.dropped["outdated"] += 1
            onion = held
        self._voters[voter] = onion
        if len(self._voters) > RECENT_VOTERS:
            del self._voters[next(iter(self._voters))]
        return onion

    async def stay_known(self) -> None:
        await self.mailbox.look_after()
        if (onion := self.mailbox.onion) is None:
            return
        mail = Mail(announcement=Announcement(onion=onion, lineage=self.pseudonym.lineage)).pack()
        if onion != self._announced:
            self._announced, self._gap_s, self._announce_at = onion, FIRST_GAP_S, 0.0
            for voter in [each for each in self._voters.values() if each.expires > time.time()]:
                with suppress(Unreachable, Malformed):
                    await self._post.send(voter, mail)
        told = min(max(FEWEST_TOLD, len(self._context.online.present) // 4), MOST_TOLD)
        if time.monotonic() >= self._announce_at and await self._post.send_to_members([mail] * told):
            self._announce_at, self._gap_s = time.monotonic() + self._gap_s, min(2 * self._gap_s, LAST_GAP_S)

    def rotate(self) -> None:
        self.pseudonym.rotate()
        self.wake.set()


@asynccontextmanager
async def agent(context: Context, post: Post, conduct: Conduct) -> AsyncIterator[Agent]:
    reports = Reports(context.home.agent_db)
    context.report_damage(reports.db)
    with closing(reports.db):
        async with Tasks() as tasks:
            running = Agent(context, post, reports, conduct, tasks)
            tasks.start(every(LOOK_S, running.stay_known, running.wake))
            yield running
