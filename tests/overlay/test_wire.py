"""A real server and real links, on loopback."""

import asyncio
import gzip
import io
import ssl
import time
from contextlib import closing, suppress

import aiohttp
import pytest
from aiohttp import web
from structlog.testing import capture_logs

from kith import Cluster
from overlay import interfaces, limits
from overlay.contact import Address
from overlay.envelope import Envelope, Message, ReplayGuard
from overlay.errors import Unreachable
from overlay.identity import Identity
from overlay.links import Links
from overlay.messages import KINDS, Request
from overlay.rates import RateLimit
from overlay.router import Router, handles
from overlay.server import serving
from tests.overlay.rig import NETWORK, Bulk, Echo, Echoed, Rig
from tests.support import refused


async def test_waiting_requests_share_envelopes_and_each_gets_its_own_answer(rig):
    texts = [str(number) for number in range(64)] + ["refuse"]
    answers = await asyncio.gather(*(rig.call(Echo(text=text)) for text in texts), return_exceptions=True)
    assert [answer.text for answer in answers[:-1]] == texts[:-1]
    assert (answers[-1].reason, answers[-1].retry_after) == ("test", 3)
    assert sorted(rig.batches) == [1, 16, 16, 16, 16]


async def test_hanging_up_fails_the_calls_in_flight_and_no_later_one(rig):
    waiting = asyncio.create_task(rig.call(Echo(text="hang"), 100))
    while not rig.heard:
        await asyncio.sleep(0.01)
    await rig.links.hang_up()
    with pytest.raises(Unreachable, match="broke"):
        await waiting
    assert (await rig.call(Echo(text="again"))).text == "again"


async def test_a_link_is_kept_alive(rig, monkeypatch):
    await rig.call(Echo(text="first"))
    monkeypatch.setattr(asyncio.get_running_loop(), "create_connection", None)
    assert (await rig.call(Echo(text="second"))).text == "second"


async def test_bad_envelopes_get_typed_refusals_and_reach_no_handler(rig):
    good = rig.sealed()
    hour_ms = 3_600_000
    cases = {
        "forged": [good.model_copy(update={"signature": bytes(64)}).pack()],
        "stale": [rig.sealed(time_ms=int(time.time() * 1000) + off).pack() for off in (hour_ms, -hour_ms)],
        "misaddressed": [rig.sealed(recipient=bytes(32)).pack(), rig.sealed(network=bytes(32)).pack()],
        "version": [rig.sealed(version=2).pack()],
        "oversized": [bytes(limits.MAX_ENVELOPE_BYTES + 1)],
        "malformed": [
            b"",
            good.pack()[:-1],
            rig.sealed(messages=(Message(kind=Echo.kind, body=b"\x80"),)).pack(),
        ],
        "unknown-kind": [rig.sealed(messages=(Message(kind="from.the.future", body=b"\x80"),)).pack()],
        "not-member": [rig.sealed(by=Identity.generate()).pack()],
    }
    for reason, envelopes in cases.items():
        for data in envelopes:
            assert (await rig.refusal(io.BytesIO(data))).reason == reason
    zipped = await rig.refusal(gzip.compress(good.pack()), headers={"Content-Encoding": "gzip"})
    assert zipped.reason == "malformed"
    assert rig.heard == []
    assert await rig.refusal(good.pack()) is None
    assert (await rig.refusal(good.pack())).reason == "replayed"
    assert rig.heard == ["hi"]


async def test_a_body_that_never_comes_is_refused(rig, monkeypatch):
    monkeypatch.setattr(limits, "BODY_DEADLINE_S", 0.1)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    reader, writer = await asyncio.open_connection("127.0.0.1", rig.endpoint.addresses[0].port, ssl=context)
    assert writer.get_extra_info("ssl_object").version() == "TLSv1.3"
    writer.write(b"POST /kith HTTP/1.1\r\nHost: x\r\nContent-Length: 100\r\n\r\nabc")
    assert b" 400 " in await reader.readline()
    writer.close()


async def test_a_call_ends_at_its_deadline_and_the_link_still_works(rig):
    with pytest.raises(Unreachable, match="did not answer"):
        await rig.call(Echo(text="hang"), 0.2)
    assert (await rig.call(Echo(text="after"))).text == "after"


async def test_a_bug_in_a_handler_is_logged_and_refused(rig):
    with capture_logs() as logs, refused("internal"):
        await rig.call(Echo(text="crash"))
    assert [entry["log_level"] for entry in logs] == ["error"]


async def test_another_certificate_or_key_is_not_believed(rig):
    with pytest.raises(Unreachable, match="another node answers"):
        await rig.links.call(rig.endpoint.model_copy(update={"fingerprint": bytes(32)}), Echo(text="x"))
    with pytest.raises(Unreachable, match="not the reply"):
        await rig.links.call(rig.endpoint.model_copy(update={"id": bytes(32)}), Echo(text="x"))
    assert rig.heard == []


async def test_a_dead_address_gives_way_to_the_next(rig):
    with interfaces.listen(Address.parse("127.0.0.1:0"), "") as sock:
        dead = Address(host="127.0.0.1", port=sock.getsockname()[1])
    endpoint = rig.endpoint.model_copy(update={"addresses": (dead, *rig.endpoint.addresses)})
    assert (await rig.links.call(endpoint, Echo(text="x"))).text == "x"


async def test_a_silent_address_does_not_hide_the_next_from_calls_with_short_deadlines(rig):
    with interfaces.listen(Address.parse("127.0.0.1:0"), "") as sock:
        sock.listen()
        silent = Address(host="127.0.0.1", port=sock.getsockname()[1])
        both = rig.endpoint.model_copy(update={"addresses": (silent, *rig.endpoint.addresses)})
        with pytest.raises(Unreachable):
            await rig.links.call(both, Echo(text="lost"), 0.1)

        async def is_heard():
            with suppress(Unreachable):
                return await rig.links.call(both, Echo(text="heard"), 0.1)

        await Cluster().until(is_heard)
    assert set(rig.heard) == {"heard"}


async def test_a_busy_node_has_longer_to_shake_hands_when_no_other_address_is_left(rig):
    async def pipe(reader, writer):
        with closing(writer):
            while data := await reader.read(2**16):
                writer.write(data)

    async def late(reader, writer):
        await asyncio.sleep(limits.CONNECT_DEADLINE_S + 0.2)
        real = rig.endpoint.addresses[0]
        answers, requests = await asyncio.open_connection(real.host, real.port)
        await asyncio.gather(pipe(reader, requests), pipe(answers, writer), return_exceptions=True)

    with closing(await asyncio.start_server(late, "127.0.0.1", 0)) as proxy:
        slow = Address(host="127.0.0.1", port=proxy.sockets[0].getsockname()[1])
        endpoint = rig.endpoint.model_copy(update={"addresses": (slow,)})
        assert (await rig.links.call(endpoint, Echo(text="x"))).text == "x"


async def test_a_loopback_node_calls_nothing_else(rig, monkeypatch):
    monkeypatch.setattr(aiohttp.ClientSession, "_request", None)
    monkeypatch.setattr(aiohttp.ClientSession, "ws_connect", None)
    elsewhere = rig.endpoint.model_copy(update={"addresses": (Address.parse("192.0.2.1:7447"),)})
    async with Links(rig.member, NETWORK, loopback_only=True) as links:
        with pytest.raises(Unreachable, match="loopback"):
            await links.call(elsewhere, Echo(text="x"))


async def test_bulk_answers_are_bounded(rig):
    assert await rig.call(Bulk(size=100_000)) == bytes(100_000)
    with pytest.raises(Unreachable, match="wrong length"):
        await rig.call(Bulk(size=100_001))
    assert await asyncio.gather(*(rig.call(Bulk(size=size)) for size in range(3))) == [b"", b"\0", b"\0\0"]
    assert rig.batches == [1, 1, 1, 2]


def test_an_envelope_that_the_guard_has_forgotten_still_cannot_be_replayed():
    rig, guard = Rig(), ReplayGuard()
    envelopes = [rig.sealed(time_ms=n).peek(Envelope) for n in range(limits.REPLAY_WINDOW + 10)]
    for envelope in envelopes:
        guard.admit(rig.member.id, envelope, now=0)
    for envelope in envelopes:
        with refused("replayed"):
            guard.admit(rig.member.id, envelope, now=1)


def test_one_sender_past_its_rate_leaves_the_others_theirs():
    limit = RateLimit(per_second=8, burst_s=1)
    for _ in range(8):
        limit.spend("greedy", now=0)
    with refused("rate"):
        limit.spend("greedy", now=0)
    limit.spend("modest", now=0)
    limit.spend("greedy", now=0.125)


def test_a_kind_must_say_who_may_send_it():
    with pytest.raises(TypeError):

        class Careless(Request[Echoed], kind="test.careless"):
            pass

    assert "test.careless" not in KINDS


async def test_a_service_is_left_only_once_its_requests_have_ended():
    entered, released, events = asyncio.Event(), asyncio.Event(), []

    class Slow:
        @handles
        async def echo(self, sender, request: Echo):
            entered.set()
            await released.wait()
            events.append("answered")
            return Echoed(text=request.text)

    async def serve():
        async with router.mounted(Slow()):
            await entered.wait()
        events.append("left")

    router = Router(gate := Rig())
    async with asyncio.TaskGroup() as group:
        group.create_task(serve())
        group.create_task(router.deliver(gate.member.id, Echo(text="early"), 10))
        await entered.wait()
        await Cluster().until(lambda: not router.serves(Echo.kind))
        released.set()
    assert events == ["answered", "left"]


async def test_an_answer_does_not_cross_a_link_that_was_cut_meanwhile(rig):
    rig.conditions.reaches = lambda _: not rig.heard
    with pytest.raises(Unreachable, match="is cut"):
        await rig.call(Echo(text="held"))
    assert rig.heard == ["held"]


async def test_a_request_that_will_not_end_is_ended_when_its_service_is_left():
    router = Router(rig := Rig())
    async with router.mounted(rig):
        hanging = asyncio.create_task(router.deliver(rig.member.id, Echo(text="hang"), 600))
        await Cluster().until(lambda: rig.heard)
    with refused("unavailable"):
        await hanging


async def test_no_request_outlives_its_server_even_if_its_caller_has_hung_up():
    entered, ended = asyncio.Event(), asyncio.Event()

    async def hang(request):
        entered.set()
        try:
            await asyncio.Event().wait()
        finally:
            ended.set()

    (app := web.Application()).router.add_get("/", hang)
    sock = interfaces.listen(Address.parse("127.0.0.1:0"), "")
    async with serving(app, sock) as server:
        _, writer = await asyncio.open_connection(*sock.getsockname())
        writer.write(b"GET / HTTP/1.1\r\nHost: x\r\n\r\n")
        await entered.wait()
        writer.close()
        await Cluster().until(lambda: not any(each.transport for each in server.connections))
    assert ended.is_set()
