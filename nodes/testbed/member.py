"""One node of a cluster: it founds or joins if it has to, and runs until it is stopped."""

import asyncio
import secrets
import shutil
import time
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from kith import calls, models
from kith.locate import MEMBERSHIP_FILE
from nodes import daemon, enrol
from nodes.base.home import Home
from nodes.base.policies import search_here
from nodes.base.settings import load_settings
from nodes.testbed.cheating import Cheat
from nodes.testbed.packets import PacketLog
from overlay import logs
from overlay.tasks import Tasks

MAX_IDENTITIES = 10_000

_real_time = time.time


class Orders(BaseModel):
    home: Path
    name: str
    invite: str | None
    shared: Path
    ring: Path
    misbehave: list[str]
    settings: dict[str, Any]


class Switches:
    """Control calls that only a testbed's nodes answer: spoil links or the clock, or change behaviour."""

    def __init__(self, conduct: Cheat) -> None:
        self._conduct = conduct

    async def switch(self, call: calls.Switch) -> models.Switches:
        conduct = self._conduct
        if call.misbehave is not None:
            conduct.become(call.misbehave)
        if call.time is not None:
            await conduct.advance(call.seed or 0, call.time)
        if call.online is not None:
            conduct.online = call.online
        if call.cut_off_from is not None:
            conduct.cut_off_from = {bytes.fromhex(each) for each in call.cut_off_from}
        if call.loss is not None:
            conduct.loss = call.loss
        if call.delay is not None:
            conduct.delay = call.delay
        if (offset := call.clock) is not None:
            time.time = lambda: _real_time() + offset
        words, renewing = list(conduct.misbehaviour.words), conduct.renewal.is_set()
        return models.Switches(misbehave=words, online=conduct.online, renewing=renewing)


async def serve(orders: Orders, stop: asyncio.Event) -> None:
    search_here()
    home, conduct = Home(orders.home), Cheat(orders.name, orders.misbehave, orders.shared, orders.ring)
    shares = {"share": [orders.shared]} if conduct.misbehaviour.decides("renews") else {}
    settings = load_settings(home.folder, orders.settings | shares)
    logs.configure(settings.log_level)
    name = orders.name
    for _ in range(MAX_IDENTITIES):
        if not (home.folder / MEMBERSHIP_FILE).exists():
            if orders.invite:
                await enrol.join(home, settings, orders.invite, name)
            else:
                enrol.found(home, "testbed", name)
        packets = PacketLog()
        async with daemon.running(home, settings, conduct, stop.set, Switches(conduct), packets) as roles:
            packets.watch(roles[0].post)
            conduct.begin(*roles)
            await (_either(stop, conduct.renewal) if shares else stop.wait())
        if stop.is_set():
            return
        shutil.rmtree(home.folder)
        name = f"{orders.name}-{secrets.token_hex(3)}"


async def _either(*events: asyncio.Event) -> None:
    async def wait_for(event: asyncio.Event) -> None:
        await event.wait()

    async with Tasks() as tasks:
        await asyncio.wait(
            [tasks.start(wait_for(each)) for each in events], return_when=asyncio.FIRST_COMPLETED
        )
