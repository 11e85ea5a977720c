"""The supernode's parts, put together for as long as this node holds a grant."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager

from nodes.base.context import Context
from nodes.supernode.catalogue import Catalogue
from nodes.supernode.certificates import Certificates
from nodes.supernode.index import Index
from nodes.supernode.ledger import Ledger
from nodes.supernode.neighbours import Neighbours
from nodes.supernode.registry import Registry
from nodes.supernode.replication import Replication
from nodes.supernode.reviewer import Reviewer
from nodes.supernode.sessions import Sessions
from nodes.supernode.ticket_office import TicketOffice
from overlay.tasks import Tasks, every

SWEEP_S = 1


@asynccontextmanager
async def supernode(context: Context, grant: bytes) -> AsyncIterator[None]:
    async with AsyncExitStack() as stack:
        ledger = Ledger(context.home.ledger_db, context.network)
        stack.callback(ledger.db.close)
        context.report_damage(ledger.db)
        index = Index()
        tasks = await stack.enter_async_context(Tasks())
        neighbours = Neighbours(context)
        certificates = Certificates(context, ledger, neighbours)
        reviewer = Reviewer(context, grant, ledger, neighbours)
        sessions = Sessions(context, index, certificates, neighbours, reviewer, tasks)
        replication = Replication(context, ledger, sessions, neighbours, tasks)

        async def follow_the_roster() -> None:
            ledger.follow(context.roster.grants)
            await replication.follow_the_roster()

        await follow_the_roster()
        services = (
            sessions,
            replication,
            Registry(context, grant, ledger, neighbours, reviewer),
            Catalogue(context, index, sessions, neighbours, ledger, certificates, reviewer),
            TicketOffice(context, grant, ledger, certificates, neighbours),
        )
        await stack.enter_async_context(context.router.mounted(*services))
        changed = asyncio.Event()
        stack.callback(context.acts.on_change(changed.set))
        stack.callback(context.contacts.on_change(changed.set))
        tasks.start(every(SWEEP_S, follow_the_roster, changed))
        tasks.start(every(SWEEP_S, sessions.sweep))
        tasks.start(every(SWEEP_S, reviewer.review))
        yield
