"""py-ipv8's side: its fastest keys, the same event loop as ours, and no bootstrapping or LAN probe."""

import asyncio
from itertools import count
from multiprocessing.connection import Connection
from pathlib import Path

from ipv8 import overlay
from ipv8.community import Community, CommunitySettings
from ipv8.keyvault.crypto import default_eccrypto
from ipv8.lazy_community import lazy_wrapper
from ipv8.messaging.anonymization.community import TunnelCommunity, TunnelSettings
from ipv8.messaging.anonymization.tunnel import PEER_FLAG_EXIT_BT, PEER_FLAG_RELAY, PEER_FLAG_SPEED_TEST
from ipv8.messaging.interfaces.endpoint import EndpointListener
from ipv8.messaging.interfaces.udp.endpoint import UDPEndpoint
from ipv8.messaging.lazy_payload import VariablePayload, vp_compile
from ipv8.peer import Peer
from ipv8.peerdiscovery.network import Network

from bench import work
from nodes.daemon import run_loop

EndpointListener._get_lan_address = lambda *_: ("127.0.0.1", 0)
overlay.get_providers = list


@vp_compile
class Ask(VariablePayload):
    msg_id, format_list, names = 1, ("I", "raw"), ("number", "body")


@vp_compile
class Answer(VariablePayload):
    msg_id, format_list, names = 2, ("I", "raw"), ("number", "body")


class Echoing(Community):
    """`ez_send` signs, and `lazy_wrapper` verifies."""

    community_id = bytes(20)

    def __init__(self, settings: CommunitySettings) -> None:
        super().__init__(settings)
        self.waiting: dict[int, asyncio.Future[None]] = {}
        self.numbers = count()
        self.add_message_handler(Ask, self.asked)
        self.add_message_handler(Answer, self.answered)

    @lazy_wrapper(Ask)
    def asked(self, peer: Peer, ask: Ask) -> None:
        self.ez_send(peer, Answer(ask.number, ask.body))

    @lazy_wrapper(Answer)
    def answered(self, peer: Peer, answer: Answer) -> None:
        self.waiting.pop(answer.number).set_result(None)

    def ask(self, peer: Peer) -> asyncio.Future[None]:
        number = next(self.numbers)
        self.waiting[number] = answer = asyncio.get_running_loop().create_future()
        self.ez_send(peer, Ask(number, work.BODY))
        return answer


async def _start(kind: type[Community], settings: CommunitySettings) -> Community:
    settings.endpoint = UDPEndpoint(port=0, ip="127.0.0.1")
    await settings.endpoint.open()
    settings.my_peer = Peer(default_eccrypto.generate_key("curve25519"), settings.endpoint.get_address())
    settings.network = Network()
    return kind(settings)


def _seen(node: Community) -> tuple[bytes, tuple[str, int]]:
    return node.my_peer.public_key.key_to_bin(), tuple(node.endpoint.get_address())


def _serve(pipe: Connection) -> None:
    async def serve() -> None:
        node = await _start(Echoing, CommunitySettings())
        pipe.send(_seen(node))
        await work.until_closed(pipe)

    run_loop(serve())


def messages(folder: Path) -> dict[str, float]:
    async def measure(server: Peer) -> dict[str, float]:
        node = await _start(Echoing, CommunitySettings())
        async with asyncio.timeout(60):
            rate = await work.per_second(lambda: node.ask(server))
            figures = {
                "messages": rate,
                "unbatched": rate,
                "latency": await work.median_ms(lambda: node.ask(server)),
            }
        await node.unload()
        node.endpoint.close()
        return figures

    with work.other_process(_serve) as seen:
        return run_loop(measure(Peer(*seen)))


class Tunnels(TunnelCommunity):
    community_id = bytes(19) + b"\1"


def onion(folder: Path) -> dict[str, float]:
    """Five nodes in one process, as ours are. The last is the exit; only test cells reach it."""

    async def measure() -> dict[str, float]:
        nodes = []
        for number in range(5):
            settings = TunnelSettings()
            settings.peer_flags = {
                PEER_FLAG_RELAY,
                PEER_FLAG_SPEED_TEST,
                *[PEER_FLAG_EXIT_BT] * (number == 4),
            }
            nodes.append(await _start(Tunnels, settings))
        for node in nodes:
            for other in (each for each in nodes if each is not node):
                node.network.add_verified_peer(peer := Peer(*_seen(other)))
                node.candidates[peer] = list(other.settings.peer_flags)
        circuits = []

        async def ask() -> None:
            await nodes[0].send_test_request(circuits[-1], len(work.BODY), len(work.BODY))

        async def build_and_ask() -> None:
            for _ in range(5):  # now and then a build fails, which the median hides
                circuits.append(nodes[0].create_circuit(3, exit_flags=[PEER_FLAG_EXIT_BT]))
                if await circuits[-1].ready:
                    break
            await ask()

        async with asyncio.timeout(60):
            await work.times_ms(build_and_ask, 5)
            cold = await work.median_ms(build_and_ask, work.ONION_TRIES)
            figures = {"onion": cold, "warm onion": await work.median_ms(ask, work.ONION_TRIES), "warm": cold}
        for node in nodes:
            await node.unload()
            node.endpoint.close()
        return figures

    return run_loop(measure())
