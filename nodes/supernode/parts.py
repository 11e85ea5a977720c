"""The supernode's parts, put together for as long as this node holds a grant."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress

from nodes.base.context import Context
from nodes.supernode.absences import Absences
from nodes.supernode.admissions import Admissions
from nodes.supernode.alerts import Alerts
from nodes.supernode.certificates import Certificates
from nodes.supernode.decisions import Decisions
from nodes.supernode.entry_tables import SightingTable
from nodes.supernode.ledger import Ledger
from nodes.supernode.offer_index import OfferIndex
from nodes.supernode.other_supernodes import OtherSupernodes
from nodes.supernode.replication import Replication
from nodes.supernode.roles import RoleReview
from nodes.supernode.search import Searches
from nodes.supernode.sessions import Sessions
from nodes.supernode.signing import Signing
from nodes.supernode.standings import StandingQueries
from nodes.supernode.tickets import Tickets
from nodes.supernode.vote_changes import VoteChanges
from overlay.errors import StorageError
from overlay.system.memory import trim_heap
from overlay.tasks import Tasks, every

SWEEP_S = 1
TRIM_S = 60


@asynccontextmanager
async def supernode(context: Context, grant: bytes) -> AsyncIterator[None]:
    async with AsyncExitStack() as stack:
        ledger = Ledger(context.home.ledger_db, context.network)
        stack.callback(ledger.db.close)
        context.report_damage(ledger.db)
        index = OfferIndex()
        tasks = await stack.enter_async_context(Tasks())
        others = OtherSupernodes(context)
        signing = Signing(context, grant, ledger, others)
        certificates = Certificates(context, signing, ledger, others)
        roles = RoleReview(context, signing, ledger, others, Alerts(context))
        sessions = Sessions(context, index, certificates, others, roles, signing, ledger.complaints, tasks)
        absences = Absences(context, SightingTable(ledger.db), sessions, others)
        decisions = Decisions(context, signing, roles, absences)
        standings = StandingQueries(context, ledger, certificates, sessions, roles)
        replication = Replication(context, ledger, sessions, others, absences, tasks)

        def follow_the_members() -> None:
            """At once, so that a command's effect shows in the next answer, unless there is much to do."""
            with suppress(StorageError):  # the sweep tries again
                ledger.follow_members(context.roster)
                ledger.recount_some()

        async def follow_the_roster() -> None:
            ledger.follow(context.roster.grants)
            await replication.follow_the_roster()

        async def recount() -> None:
            ledger.follow_members(context.roster)
            while ledger.recount_some():
                await asyncio.sleep(0)

        await follow_the_roster()
        services = (
            sessions,
            replication,
            Admissions(context, signing, absences),
            decisions,
            standings,
            VoteChanges(ledger),
            Searches(context, index, sessions, others, certificates, standings),
            Tickets(context, signing, ledger, certificates, others),
        )
        await stack.enter_async_context(context.router.mounted(*services))
        changed = asyncio.Event()
        stack.callback(context.acts.on_change(changed.set))
        stack.callback(context.acts.on_change(follow_the_members))
        stack.callback(context.contacts.on_change(changed.set))
        tasks.start(every(SWEEP_S, follow_the_roster, changed))
        for step in (recount, sessions.sweep, absences.look, roles.review, decisions.carry_what_waits):
            tasks.start(every(SWEEP_S, step))
        tasks.start(every(TRIM_S, trim_heap))
        yield
