"""Running a testbed: all of it as local processes, or one part of it in a container."""

import asyncio
import os
import socket
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from pathlib import Path

import filelock

from kith.client import Client
from kith.cluster import Cluster
from kith.errors import Error
from nodes.base.home import Home
from nodes.testbed.compose import plan_of_this_container
from nodes.testbed.health import HOME_LINK
from nodes.testbed.member import Orders, serve
from nodes.testbed.plan import MAX_NODES, SETTINGS, Group, Plan
from nodes.testbed.view import running_workload
from overlay import interfaces
from overlay.contact import Address
from overlay.errors import LocalError
from overlay.system.files import write_private
from overlay.system.loop import stop_on_signals
from overlay.tasks import Tasks, every, happens

FOUNDER = "founder"
INVITE_WAIT_S = 300
INVITES_S = 3600  # between fresh ones


async def up(plan: Plan, listen: Address, announce: Callable[[str], None]) -> None:
    stop = stop_on_signals()
    interfaces.listen(listen, "--listen").close()  # fail before starting anything
    async with Cluster(settings=SETTINGS | plan.settings) as net:
        for name, value in plan.network.items():
            await net.founder.set(name, value)
        async with running_workload(net.folder, plan.rate, listen) as address:
            announce(address)
            for kind, group in plan.nodes.items():
                if stop.is_set():
                    break
                for number in range(1, group.count + 1):
                    invite = await net.founder.invite(supernode=group.supernode, uses=10_000)
                    name = f"{kind}-{number}"
                    await net.add(name, misbehave=group.misbehave, settings=group.settings, invite=invite)
            await stop.wait()


async def run_view(folder: Path, listen: Address, announce: Callable[[str], None]) -> None:
    stop = stop_on_signals()
    async with running_workload(folder, plan_of_this_container().rate, listen) as address:
        _mark_home(folder)
        Home(folder).leave_address(listen)
        announce(address)
        await stop.wait()


async def run_node(kind: str, folder: Path) -> None:
    """One node of a kind, in the first of that kind's folders that no other container is using."""
    plan = plan_of_this_container()
    if kind not in (FOUNDER, *plan.nodes):
        raise LocalError(f"there is no kind of node {kind!r}; choose from {FOUNDER}, {', '.join(plan.nodes)}")
    group, stop = plan.nodes.get(kind, Group()), stop_on_signals()
    name, lock = _claim(kind, folder)
    own, invite = folder / name, folder / f"invite-{'supernode' if group.supernode else 'peer'}"
    for _ in range(INVITE_WAIT_S):
        if kind == FOUNDER or invite.exists() or await happens(stop, 1):
            break
    control = f"{socket.gethostbyname(socket.gethostname())}:0"  # so that the view's container can call it
    orders = Orders(
        home=own / "home",
        name=name,
        invite=None if kind == FOUNDER else _read_invite(invite),
        shared=own / "shared",
        ring=folder / "ring",
        misbehave=group.misbehave,
        settings=SETTINGS
        | plan.settings
        | group.settings
        | {"control": control, "downloads": own / "downloads"},
    )
    _mark_home(orders.home)

    async def leave_invites() -> None:
        with suppress(Error):
            async with Client(orders.home) as founder:
                if not invite.exists():  # only at the first start
                    for setting, value in plan.network.items():
                        await founder.set(setting, value)
                for role in ("peer", "supernode"):
                    text = await founder.invite(supernode=role == "supernode", uses=MAX_NODES)
                    write_private(folder / f"invite-{role}", text.encode())
            await asyncio.sleep(INVITES_S)

    with lock:
        async with Tasks() as tasks:
            if kind == FOUNDER:
                tasks.start(every(0.5, leave_invites))
            await serve(orders, stop)


def _claim(kind: str, folder: Path) -> tuple[str, AbstractContextManager[object]]:
    for name in [kind] if kind == FOUNDER else (f"{kind}-{number}" for number in range(1, MAX_NODES)):
        (folder / name / "shared").mkdir(parents=True, exist_ok=True)
        with suppress(filelock.Timeout):
            return name, filelock.FileLock(folder / name / "claim").acquire(blocking=False)
    raise LocalError(f"every folder for a {kind} is in use; run fewer of them")


def _read_invite(path: Path) -> str:
    try:
        return path.read_text()
    except FileNotFoundError:
        raise LocalError("the founder has left no invite; check that its container is running") from None


def _mark_home(home: Path) -> None:
    """For the container's health check, and for `kith` commands run inside it."""
    with suppress(FileNotFoundError):
        os.unlink(HOME_LINK)
    os.symlink(home, HOME_LINK)
