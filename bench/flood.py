"""What one hostile member costs the others: a search and a trust query, timed while it does its worst."""

import asyncio
import ssl
from contextlib import AsyncExitStack, suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from bench import work
from kith import Cluster, Node
from nodes.base.home import Home
from nodes.daemon import run_loop
from overlay import keys
from overlay.contact import Address, Endpoint
from overlay.errors import KithError
from overlay.links import Links
from overlay.messages import Request
from overlay.onion.wire import PACKET_BYTES, Pass
from overlay.tasks import Tasks
from protocols.catalogue import Query, Search

TRIES = 20
LINKS = 6  # with 64 requests in flight on each
HELD = 2000
WARM_UP_S = 2


async def _send(links: Links, target: Endpoint, request: Request[Any]) -> None:
    while True:  # whatever it is told
        with suppress(KithError):
            await links.call(target, request)


async def _hold(address: Address, tls: ssl.SSLContext) -> None:
    while True:
        with suppress(OSError):
            reader, writer = await asyncio.open_connection(address.host, address.port, ssl=tls)
            await reader.read()
            writer.close()


def _attack(pipe: Connection, folder: Path, target: Endpoint, request: Request[Any] | None) -> None:
    """Without a request, it holds silent connections, and opens another for each that is closed."""

    async def attack() -> None:
        home, tls = Home(folder), ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        tls.check_hostname, tls.verify_mode = False, ssl.CERT_NONE
        async with AsyncExitStack() as stack, Tasks() as tasks:
            for _ in range(LINKS if request else 0):
                links = await stack.enter_async_context(Links(home.identity(), home.membership().network))
                for _ in range(work.IN_FLIGHT):
                    tasks.start(_send(links, target, request))
            for _ in range(0 if request else HELD):
                tasks.start(_hold(target.addresses[0], tls))
            pipe.send(None)
            await work.until_closed(pipe)

    run_loop(attack())


async def _endpoint(node: Node) -> Endpoint:
    home = Home(node.home)
    addresses = tuple(map(Address.parse, (await node.status()).addresses))
    return Endpoint(
        id=home.identity().id, addresses=addresses, fingerprint=keys.tls_server(home.identity(), home.tls)[1]
    )


async def flood(size: float) -> dict[str, float]:
    """The flooded relay is on most paths. The hostile member is on none, or it would simply drop them."""
    async with Cluster(agents=1, peers=3) as net:
        hostile, (asker, relay, _) = await net.add("hostile", settings={"relay": False}), net.peers
        await net.founder.publish({f"file-{number}": b"%d" % number for number in range(50)})

        async def agent_answers() -> bool:
            return bool((await asker.why("founder")).hirep.answers)

        await net.until(agent_answers, 60)
        search, packet = Search(query=Query(words=("file",))), Pass(packet=bytes(PACKET_BYTES))
        questions = {"search": lambda: asker.search("file"), "trust query": agent_answers}
        figures = {f"quiet: {name}, ms": await work.median_ms(ask, TRIES) for name, ask in questions.items()}
        for attack, target, request, question in [
            ("supernode flooded", net.founder, search, "search"),
            ("connections held", net.founder, None, "search"),
            ("agent flooded", net.agents[0], packet, "trust query"),
            ("relay flooded", relay, packet, "trust query"),
        ]:
            served = []

            async def ask(question: str = question, served: list[object] = served) -> None:
                served.append(bool(await questions[question]()))

            with work.other_process(_attack, hostile.home, await _endpoint(target), request):
                await asyncio.sleep(WARM_UP_S)
                figures[f"{attack}: {question}, ms"] = await work.median_ms(ask, TRIES)
            figures[f"{attack}: % answered"] = 100 * served.count(True) / TRIES
        return figures
