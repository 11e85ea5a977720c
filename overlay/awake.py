"""A clock that stands still while this process does, so that our own absence uses up nobody's time."""

import asyncio
import time
from dataclasses import dataclass
from typing import NoReturn

TICK_S = 0.5
FROZEN_AFTER_S = 1.5  # without a tick


@dataclass
class _Clock:
    watchers: int = 0
    looked: float = 0
    frozen_s: float = 0


_clock = _Clock()


def frozen_s() -> float:
    """For how long in all this process has not been running."""
    moment = time.monotonic()
    if _clock.watchers and moment - _clock.looked > FROZEN_AFTER_S:
        _clock.frozen_s += moment - _clock.looked
    _clock.looked = moment
    return _clock.frozen_s


def now() -> float:
    frozen = frozen_s()
    return _clock.looked - frozen


async def watch() -> NoReturn:
    """Only while this runs is a freeze told from idleness."""
    frozen_s()
    _clock.watchers += 1
    try:
        while True:
            await asyncio.sleep(TICK_S)
            frozen_s()
    finally:
        _clock.watchers -= 1
