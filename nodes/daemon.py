"""One process: a peer always, an agent if asked, and a supernode while it holds a grant.

Everything is opened on one stack, so that stopping closes it in reverse, however far starting got.
"""

import asyncio
import gc
import socket
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import AsyncExitStack, asynccontextmanager, closing, nullcontext
from typing import Any, NoReturn, TypeVar

import structlog

from nodes.agent.agent import Agent, agent
from nodes.base.acts import ActLog, Attachment
from nodes.base.conduct import Conduct
from nodes.base.contacts import Contacts
from nodes.base.context import Context
from nodes.base.home import Home, Membership
from nodes.base.lan import Lan
from nodes.base.live_settings import LiveSettings
from nodes.base.node_db import MIGRATIONS, ActTable
from nodes.base.onions import onion_routing
from nodes.base.online import OnlineMembers
from nodes.base.settings import Settings
from nodes.control import monitoring
from nodes.control.operations import Operations
from nodes.control.server import control_api
from nodes.peer.parts import Peer
from nodes.supernode.parts import supernode
from overlay import interfaces, keys
from overlay.contact import Address
from overlay.database import Database
from overlay.errors import KithError
from overlay.identity import Identity, short
from overlay.links import Links
from overlay.router import Caller, Router
from overlay.server import Server
from overlay.system.loop import new_event_loop, raise_the_descriptor_limit, stop_on_signals
from overlay.system.memory import reuse_large_buffers
from overlay.tasks import Tasks
from protocols.ledger.entries import FOUNDERS_GRANT, Founding
from protocols.membership import LEVEL, network_id

log = structlog.get_logger()

T = TypeVar("T")

RETRY_S = 5


def run_loop(main: Coroutine[Any, Any, T]) -> T:
    raise_the_descriptor_limit()
    reuse_large_buffers()
    gc.freeze()  # the modules live for ever, and looking through them would make each collection a pause
    with asyncio.Runner(loop_factory=new_event_loop) as runner:
        return runner.run(main)


async def serve(home: Home, settings: Settings) -> None:
    stop = stop_on_signals()
    async with running(home, settings, Conduct(), stop.set):
        await stop.wait()


@asynccontextmanager
async def running(
    home: Home, settings: Settings, conduct: Conduct, stop: Callable[[], None], *more_operations: object
) -> AsyncIterator[tuple[Peer, Agent | None]]:
    home.membership()  # before the lock, which would make a folder where there is no node
    async with AsyncExitStack() as stack:
        stack.enter_context(home.locked())
        identity, membership = home.identity(), home.membership()
        db = stack.enter_context(closing(Database(home.node_db, MIGRATIONS)))
        peer_port = stack.enter_context(interfaces.listen(settings.listen, "--listen", membership.peer_port))
        control_port = stack.enter_context(
            interfaces.listen(settings.control, "--control", membership.control_port)
        )
        listening, control = _bound(settings.listen, peer_port), _bound(settings.control, control_port)
        membership.peer_port, membership.control_port = listening.port, control.port

        tls, fingerprint = keys.tls_server(identity, home.tls)
        links = Links(identity, membership.network, conduct, loopback_only=listening.is_loopback)
        context = _context(home, settings, identity, membership, db, links, fingerprint)
        acts, contacts = context.acts, context.contacts
        if membership.network == network_id(identity.id) and not (acts.heads or membership.supernodes):
            founding = Founding(network_name=membership.network_name, name=membership.name, speaks=LEVEL)
            await acts.enact(identity, FOUNDERS_GRANT, "founding", founding)
        contacts.announce(interfaces.advertised(listening, settings.advertise))
        context.report_damage(db)

        await stack.enter_async_context(links)
        await stack.enter_async_context(_supernode_while_granted(context))
        server = Server(identity, membership.network, context.router, conduct)
        await stack.enter_async_context(server.listening(peer_port, tls))
        Lan(context, listening).start(await stack.enter_async_context(Tasks()))
        post = await stack.enter_async_context(onion_routing(context, conduct))
        peer = Peer(context, post, conduct)
        await stack.enter_async_context(peer.running())
        own_agent = await stack.enter_async_context(agent(context, post, conduct)) if settings.agent else None
        names = {
            "localhost",
            socket.gethostname().lower(),
            control.host.lower(),
            (settings.advertise or "").lower(),
        }
        operations = Operations(peer, own_agent, stop)
        watching = monitoring.routes(operations, context.events)
        await stack.enter_async_context(
            control_api([operations, *more_operations], control_port, home.token(), names, watching)
        )
        acts.on_change(lambda: context.events.emit("roster"))
        home.leave_address(control)
        stack.callback(home.withdraw_address)
        log.info(
            "running",
            name=membership.name,
            id=short(identity.id),
            network=membership.network_name,
            address=str(contacts.addresses[0]),
        )
        yield peer, own_agent
    log.info("stopped")


def _context(
    home: Home,
    settings: Settings,
    me: Identity,
    membership: Membership,
    db: Database,
    links: Links,
    tls: bytes,
) -> Context:
    attachment = Attachment()
    acts = ActLog(me.id, membership.network, ActTable(db), links, attachment)
    contacts, router = Contacts(me, tls, home, membership, acts), Router(acts)
    call = Caller(me.id, router, links)
    online = OnlineMembers(acts, attachment, call)
    live = LiveSettings(db, settings)
    return Context(
        me, home, membership, settings, live, db, acts, attachment, contacts, online, router, links, call
    )


def _bound(asked: Address, sock: socket.socket) -> Address:
    return Address(host=asked.host, port=sock.getsockname()[1])


@asynccontextmanager
async def _supernode_while_granted(context: Context) -> AsyncIterator[None]:
    """The first start is the caller's, so that its errors are too. Later ones follow the roster."""
    changed = asyncio.Event()
    context.acts.on_change(changed.set)

    def granted() -> bytes | None:
        me = context.roster.member(context.id)
        return me.grant if me else None

    async def take_up(grant: bytes | None) -> None:
        await role.aclose()
        await role.enter_async_context(supernode(context, grant) if grant else nullcontext())

    async def follow(held: bytes | None) -> NoReturn:
        while True:
            await changed.wait()
            changed.clear()
            if (grant := granted()) != held:
                try:
                    await take_up(grant)
                    held = grant
                    context.warn("supernode", None)
                except KithError as error:
                    context.warn("supernode", f"this node cannot act as a supernode: {error}")
                    await asyncio.sleep(RETRY_S)
                    changed.set()

    async with AsyncExitStack() as role, Tasks() as tasks:
        await take_up(first := granted())
        tasks.start(follow(first))
        yield
