"""The supernode's parts, put together for as long as this node holds a grant."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager

from nodes.base.context import Context
from nodes.supernode.certificates import Certificates
from nodes.supernode.ledger import Ledger
from nodes.supernode.membership import MembershipRequests
from nodes.supernode.offer_index import OfferIndex
from nodes.supernode.other_supernodes import OtherSupernodes
from nodes.supernode.replication import Replication
from nodes.supernode.roles import RoleReview
from nodes.supernode.search import Searches
from nodes.supernode.sessions import Sessions
from nodes.supernode.standings import StandingQueries
from nodes.supernode.tickets import Tickets
from overlay.tasks import Tasks, every

SWEEP_S = 1


@asynccontextmanager
async def supernode(context: Context, grant: bytes) -> AsyncIterator[None]:
    async with AsyncExitStack() as stack:
        ledger = Ledger(context.home.ledger_db, context.network)
        stack.callback(ledger.db.close)
        context.report_damage(ledger.db)
        index = OfferIndex()
        tasks = await stack.enter_async_context(Tasks())
        others = OtherSupernodes(context)
        certificates = Certificates(context, ledger, others)
        roles = RoleReview(context, grant, ledger, others)
        sessions = Sessions(context, index, certificates, others, roles, tasks)
        standings = StandingQueries(context, ledger, certificates, sessions, roles)
        replication = Replication(context, ledger, sessions, others, tasks)

        async def follow_the_roster() -> None:
            ledger.follow(context.roster.grants)
            await replication.follow_the_roster()

        await follow_the_roster()
        services = (
            sessions,
            replication,
            MembershipRequests(context, grant, ledger, others, roles),
            standings,
            Searches(context, index, sessions, others, certificates, standings),
            Tickets(context, grant, ledger, certificates, others),
        )
        await stack.enter_async_context(context.router.mounted(*services))
        changed = asyncio.Event()
        stack.callback(context.acts.on_change(changed.set))
        stack.callback(context.contacts.on_change(changed.set))
        tasks.start(every(SWEEP_S, follow_the_roster, changed))
        tasks.start(every(SWEEP_S, sessions.sweep))
        tasks.start(every(SWEEP_S, roles.review))
        yield
