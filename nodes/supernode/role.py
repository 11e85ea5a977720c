"""The supernode's parts, put together for as long as this node holds a grant."""

from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager

from nodes.context import Context
from nodes.supernode.catalogue import Catalogue
from nodes.supernode.index import Index
from nodes.supernode.ledger import Ledger
from nodes.supernode.registry import Registry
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
        ledger.follow(context.roster.grants)
        stack.callback(context.charter.on_change(lambda: ledger.follow(context.roster.grants)))
        index = Index()
        stack.callback(index.close)
        sessions = Sessions(context, index, ledger)
        for service in (
            sessions,
            Registry(context, grant, ledger),
            Catalogue(context, index, sessions, ledger),
            TicketOffice(context, grant, ledger),
        ):
            context.router.mount(service)
            stack.callback(context.router.unmount, service)
        tasks = await stack.enter_async_context(Tasks())
        tasks.start(every(SWEEP_S, sessions.sweep))
        yield
