"""Kith's side of each pair, on the code that the daemon runs."""

import asyncio
import sqlite3
import tempfile
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack, asynccontextmanager, closing
from multiprocessing.connection import Connection
from pathlib import Path

from bench import delay, work
from kith import Cluster, Node, calls
from nodes import daemon, enrol
from nodes.base.conduct import Conduct
from nodes.base.home import Home
from nodes.base.settings import load_settings
from nodes.peer.parts import Peer
from overlay import interfaces, keys, logs
from overlay.codec import Model
from overlay.contact import Address, Endpoint
from overlay.identity import Identity, NodeId
from overlay.links import Links
from overlay.messages import Request
from overlay.router import Router, handles
from overlay.server import Server

NETWORK = bytes(32)


class Echoed(Model):
    body: bytes


class Echo(Request[Echoed], kind="bench.echo", needs="member"):
    body: bytes


class EchoAlone(Request[Echoed], kind="bench.echo-alone", needs="member", alone=True):
    body: bytes


class Echoing:
    """A gate that knows everyone, and the handlers."""

    def knows(self, sender: NodeId) -> bool:
        return True

    async def admit(self, sender: NodeId, needs: str) -> None:
        pass

    @handles
    async def echo(self, sender: NodeId, request: Echo) -> Echoed:
        return Echoed(body=request.body)

    @handles
    async def echo_alone(self, sender: NodeId, request: EchoAlone) -> Echoed:
        return Echoed(body=request.body)


@asynccontextmanager
async def listening(identity: Identity, network: bytes, folder: Path) -> AsyncIterator[Endpoint]:
    tls, fingerprint = keys.tls_server(identity, folder / f"{identity.id.hex()}.pem")
    sock = interfaces.listen(Address.parse("127.0.0.1:0"), "")
    router = Router(echoing := Echoing())
    async with router.mounted(echoing), Server(identity, network, router).listening(sock, tls):
        address = Address(host="127.0.0.1", port=sock.getsockname()[1])
        yield Endpoint(id=identity.id, addresses=(address,), fingerprint=fingerprint)


def _serve(pipe: Connection, folder: Path) -> None:
    async def serve() -> None:
        async with listening(Identity.generate(), NETWORK, folder) as endpoint:
            pipe.send(endpoint.pack())
            await work.until_closed(pipe)

    daemon.run_loop(serve())


def messages(folder: Path) -> dict[str, float]:
    async def measure(server: Endpoint) -> dict[str, float]:
        async with Links(Identity.generate(), NETWORK) as links:
            return {
                "messages": await work.per_second(lambda: links.call(server, Echo(body=work.BODY))),
                "unbatched": await work.per_second(lambda: links.call(server, EchoAlone(body=work.BODY))),
                "latency": await work.median_ms(lambda: links.call(server, Echo(body=work.BODY))),
            }

    with work.other_process(_serve, folder) as endpoint:
        return daemon.run_loop(measure(Endpoint.unpack(endpoint)))


def transfer(folder: Path) -> dict[str, float]:
    async def measure(net: Cluster) -> float:
        return await _megabytes_a_second(folder, net, [net.founder], net.peers[0])

    return {"transfer": _in_a_cluster(folder, 1, measure)}


def delayed(folder: Path) -> dict[str, float]:
    async def measure(net: Cluster) -> float:
        port = work.free_port()
        with delay.delayed(port):
            settings = {"listen": f"127.0.0.1:{port}", "advertise": delay.HOST}
            far = await net.add("far", settings=settings)
            return await _megabytes_a_second(folder, net, [far], net.peers[0])

    return {"delayed": _in_a_cluster(folder, 1, measure)}


def swarm(folder: Path) -> dict[str, float]:
    """The founder takes the file, since as a provider it would rank first and be asked alone."""

    async def measure(net: Cluster) -> float:
        return await _megabytes_a_second(folder, net, net.peers, net.founder)

    return {"swarm": _in_a_cluster(folder, work.PROVIDERS, measure)}


def _in_a_cluster(folder: Path, peers: int, measure: Callable[[Cluster], Awaitable[float]]) -> float:
    async def run() -> float:
        async with Cluster(peers=peers, folder=own) as net:
            return await measure(net)

    with tempfile.TemporaryDirectory(dir=folder) as own:
        return asyncio.run(run())


async def _megabytes_a_second(folder: Path, net: Cluster, providers: list[Node], taker: Node) -> float:
    for provider in providers:
        await provider.share(work.big_file(folder).parent)
    began = time.perf_counter()
    await taker.get("big.bin")
    seconds = time.perf_counter() - began

    async def all_took_part() -> bool:
        return all([(await taker.why(each.id)).rep.uploaded_good for each in providers])

    await net.until(all_took_part)
    return work.FILE_BYTES / 1e6 / seconds


def folder(scratch: Path) -> dict[str, float]:
    source = work.library(scratch)

    async def measure() -> dict[str, float]:
        async with Cluster(peers=1, folder=own) as net:
            author, taker = net.founder, net.peers[0]
            await author.share(source, include=["*"])  # Python's tests have private keys
            before, began = _ledger_bytes(Home(author.home)), time.perf_counter()
            await taker.get(f"{source.name}/")
            seconds = time.perf_counter() - began

            async def is_settled() -> bool:
                return (await taker.why(author.id)).rep.uploaded_good > 0

            await net.until(is_settled)
            work.check_copy(source, taker.downloads / source.name)
            grown = _ledger_bytes(Home(author.home)) - before
        return {"folder": seconds, "folder, rsync": seconds, "ledger": grown / len(work.files_in(source))}

    with tempfile.TemporaryDirectory(dir=scratch) as own:
        return asyncio.run(measure())


def _ledger_bytes(home: Home) -> int:
    """Those in use, indexes included. The file grows only by whole pages."""
    with closing(sqlite3.connect(home.ledger_db)) as ledger:
        return ledger.execute("SELECT sum(pgsize - unused) FROM dbstat").fetchone()[0]


def onion(folder: Path) -> dict[str, float]:
    """Five daemons in one process. A query takes the sender's own relay and the onion's two, each way."""

    async def measure() -> dict[str, float]:
        async with AsyncExitStack() as stack:
            peers: list[Peer] = []
            for number in range(5):
                home = Home(Path(own, str(number)))
                settings = load_settings(
                    home.folder, {"listen": "127.0.0.1:0", "agent": number == 1, "relay": number != 4}
                )
                if peers:
                    await enrol.join(
                        home, settings, (await peers[0].invites.make(calls.Invite())).invite, str(number)
                    )
                else:
                    enrol.found(home, "bench", "founder")
                peers.append(
                    (await stack.enter_async_context(daemon.running(home, settings, Conduct(), print)))[0]
                )
            voter, subject = peers[4].voter, peers[0].context.id
            await Cluster().until(lambda: voter.agents.panel.trusted, 60)

            async def ask() -> None:
                await voter.ask([subject], 3)
                assert voter.agents.panel.heard[subject], "the agent did not answer"

            async def build_and_ask() -> None:
                peers[4].post.suspect([peer.context.id for peer in peers])  # so that keys are confirmed again
                await voter.mailbox.replace()
                await ask()

            await work.times_ms(build_and_ask, work.ONION_TRIES)  # so that links are up
            await asyncio.sleep(1)  # and the relays' rate limits have recovered
            cold = await work.median_ms(build_and_ask, work.ONION_TRIES)
            warm = await work.median_ms(ask, work.ONION_TRIES)
            return {"onion": cold, "warm onion": warm, "warm": warm}

    logs.configure("error")
    with tempfile.TemporaryDirectory(dir=folder) as own:
        return daemon.run_loop(measure())
