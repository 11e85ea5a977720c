"""One node of a `kith.Cluster`. Its orders are a line of JSON on stdin, and it stops when stdin closes."""

import asyncio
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


class Orders(BaseModel):
    home: Path
    name: str
    invite: str | None
    shared: Path
    misbehave: list[str]
    settings: dict[str, Any]


async def _serve(orders: Orders) -> None:
    stop = daemon.stop_on_signals()
    loop = asyncio.get_running_loop()

    def orphaned() -> None:
        loop.remove_reader(sys.stdin)
        stop.set()

    loop.add_reader(sys.stdin, orphaned)
    home, conduct = Home(orders.home), rogue(orders.misbehave)
    settings = load_settings(home.folder, orders.settings)
    logs.configure(settings.log_level)
    if not (home.folder / MEMBERSHIP_FILE).exists():
        if orders.invite:
            await enrol.join(home, settings, orders.invite, orders.name)
        else:
            enrol.found(home, "testbed", orders.name)
    async with daemon.running(home, settings, conduct, stop.set) as peer:
        conduct.begin(peer, orders.shared)
        await stop.wait()


if __name__ == "__main__":
    try:
        if line := sys.stdin.readline():
            daemon.run_loop(_serve(Orders.model_validate_json(line)))
    except KithError as error:
        sys.exit(str(error))
