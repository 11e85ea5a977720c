"""One node of a `kith.Cluster`. Its orders are a line of JSON on stdin, and it stops when stdin closes."""

import asyncio
import secrets
import shutil
import sys
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from kith.locate import MEMBERSHIP_FILE
from nodes import daemon, enrol
from nodes.config import load_settings
from nodes.home import Home
from nodes.testbed.rogues import rogue
from overlay import logs
from overlay.errors import KithError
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


async def _serve(orders: Orders) -> None:
    stop = daemon.stop_on_signals()
    loop = asyncio.get_running_loop()

    def orphaned() -> None:
        loop.remove_reader(sys.stdin)
        stop.set()

    loop.add_reader(sys.stdin, orphaned)
    home, conduct = Home(orders.home), rogue(orders.misbehave, orders.shared, orders.ring)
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
        async with daemon.running(home, settings, conduct, stop.set) as (peer, agent):
            conduct.begin(peer, agent)
            if await (happens(stop, life_s) if life_s else stop.wait()):
                return
        shutil.rmtree(home.folder)
        name = f"{orders.name}-{secrets.token_hex(3)}"


if __name__ == "__main__":
    try:
        if line := sys.stdin.readline():
            daemon.run_loop(_serve(Orders.model_validate_json(line)))
    except KithError as error:
        sys.exit(str(error))
