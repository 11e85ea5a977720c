"""One node of a cluster: it founds or joins if it has to, and runs until its lifeline closes."""

import asyncio
import secrets
import shutil
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from kith.locate import MEMBERSHIP_FILE
from nodes import daemon, enrol
from nodes.base.home import Home
from nodes.base.settings import load_settings
from nodes.testbed.rogues import Rogue
from nodes.testbed.switches import Switches
from overlay import logs
from overlay.tasks import happens

MAX_IDENTITIES = 10_000


class Orders(BaseModel):
    home: Path
    name: str
    invite: str | None
    shared: Path
    ring: Path
    misbehave: list[str]
    settings: dict[str, Any]


async def serve_on(orders: Orders, lifeline: int) -> None:
    stop = daemon.stop_on_signals()
    loop = asyncio.get_running_loop()

    def orphaned() -> None:
        loop.remove_reader(lifeline)
        stop.set()

    loop.add_reader(lifeline, orphaned)
    await serve(orders, stop)


async def serve(orders: Orders, stop: asyncio.Event) -> None:
    home, conduct = Home(orders.home), Rogue(orders.misbehave, orders.shared, orders.ring)
    life_s = conduct.identity_life_s
    settings = load_settings(home.folder, orders.settings | ({"share": [orders.shared]} if life_s else {}))
    logs.configure(settings.log_level)
    name = orders.name
    for _ in range(MAX_IDENTITIES):
        if not (home.folder / MEMBERSHIP_FILE).exists():
            if orders.invite:
                await enrol.join(home, settings, orders.invite, name)
            else:
                enrol.found(home, "testbed", name)
        switches = Switches(conduct)
        async with daemon.running(home, settings, conduct, stop.set, switches) as roles:
            switches.begin(*roles)
            if await (happens(stop, life_s) if life_s else stop.wait()):
                return
        shutil.rmtree(home.folder)
        name = f"{orders.name}-{secrets.token_hex(3)}"
