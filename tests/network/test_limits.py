"""One member floods a node, or holds its connections, under a cap on memory. The others are still served."""

import asyncio
import resource
import ssl
from contextlib import AsyncExitStack, suppress

import pytest

from overlay import limits
from overlay.errors import KithError, Refused
from overlay.onion.wire import PACKET_BYTES, Pass
from overlay.tasks import Tasks
from protocols.catalogue import Query, Search
from tests.support import MIB, endpoint_of, voice_of

pytestmark = pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="the cap on memory needs Linux")


def cap_memory(node):
    with open(f"/proc/{node.pid}/status") as status:
        now = next(int(line.split()[1]) * 1024 for line in status if line.startswith("VmData"))
    resource.prlimit(node.pid, resource.RLIMIT_DATA, (now + 400 * MIB,) * 2)


@pytest.mark.parametrize(
    "request_",
    [Search(query=Query(words=("file",))), Pass(packet=bytes(PACKET_BYTES))],
    ids=["supernode", "relay"],
)
async def test_a_flood_is_refused_and_the_others_are_served(cluster, request_):
    net = await cluster(peers=2)
    flooder, other = net.peers
    await net.founder.publish({f"file-{number}": b"%d" % number for number in range(50)})
    cap_memory(net.founder)
    target, refusals = await endpoint_of(net.founder), []

    async def flood(links):
        for _ in range(500):
            try:
                await links.call(target, request_)
            except Refused as refusal:
                refusals.append(refusal.reason)
                await asyncio.sleep(0.2)
            except KithError:
                pass

    async def is_refused():
        """A packet gets no answer, so only its relay can tell."""
        return "rate" in ((await net.founder.status()).hirep.dropped if request_.one_way else refusals)

    async with AsyncExitStack() as stack, Tasks() as tasks:
        for _ in range(6):
            links = await stack.enter_async_context(voice_of(flooder))
            for _ in range(64):
                tasks.start(flood(links))
        await net.until(is_refused)
        for number in range(3):
            await other.get(f"file-{number}")
    assert set(refusals) <= {"rate"}


async def test_connections_that_say_nothing_are_closed(cluster):
    net = await cluster(peers=1)
    await net.founder.publish({"file": b"1"})
    cap_memory(net.founder)
    port, tls = (await endpoint_of(net.founder)).addresses[0].port, ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    tls.check_hostname, tls.verify_mode = False, ssl.CERT_NONE
    held = [await asyncio.open_connection("127.0.0.1", port, ssl=each) for each in [tls] * 300 + [None] * 100]
    held[0][1].write(b"POST /kith HTTP/1.1\r\n")
    await net.peers[0].get("file")
    async with asyncio.timeout(3 * limits.STRANGER_LINK_S):
        for reader, writer in held:
            with suppress(ConnectionError):
                assert await reader.read() == b""
            writer.close()
