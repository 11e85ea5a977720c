"""Joining what each node saw into the way that a letter went, which no one node can know."""

import asyncio
from collections.abc import Mapping
from contextlib import suppress

from pydantic import BaseModel

from kith import models
from kith.client import Client
from kith.errors import Error
from nodes.testbed.packets import REPLY, FindPacket, Sighting
from overlay.onion.wire import SLOTS
from overlay.tasks import together

ASK_S = 3


class Hop(BaseModel):
    node: str
    saw: Sighting


class Journey(BaseModel):
    """A way is cut short where its packet was lost, or where a node has forgotten it or does not answer."""

    agent: str  # a pseudonym
    there: list[Hop]
    back: list[Hop]


async def journeys(trace: models.Trace, asker: str, clients: Mapping[str, Client]) -> list[Journey]:
    """Of each letter that the trace tells of. `clients` are by their nodes' ids."""

    async def journey(agent: str, letter: str) -> Journey:
        there = await _follow(asker, letter, clients)
        arrived = bool(there) and there[-1].saw.goes_to is None
        back = await _follow(there[-1].node, letter + REPLY, clients) if arrived else []
        return Journey(agent=agent, there=there, back=back)

    letters = [
        each for step in trace.steps if step.kind == "hirep" for each in step.details.get("agents", ())
    ]
    return await together(journey(each["id"], each["letter"]) for each in letters)


async def _follow(node: str, mark: str, clients: Mapping[str, Client]) -> list[Hop]:
    hops: list[Hop] = []
    with suppress(Error, TimeoutError):
        while node in clients and len(hops) <= SLOTS:
            saw = await asyncio.wait_for(clients[node]._call(FindPacket(mark=mark)), ASK_S)
            if saw is None:
                break
            hops.append(Hop(node=node, saw=saw))
            if not (saw.goes_to and saw.packet_out):
                break
            node, mark = saw.goes_to, saw.packet_out
    return hops
