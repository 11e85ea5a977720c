"""The link that stays open: each end against one that breaks the rules."""

import asyncio
import logging
from contextlib import asynccontextmanager, suppress
from random import Random

import aiohttp
import pytest
from aiohttp import web
from structlog.testing import capture_logs

from kith import Cluster
from overlay import interfaces, keys, limits, open_links
from overlay.contact import Address, Endpoint
from overlay.envelope import ROUTE, Answer, Message, Replies
from overlay.errors import Unreachable
from overlay.frames import Frame, Hello, Kind, pack_unsigned
from overlay.identity import Identity
from overlay.links import Links
from overlay.messages import Done
from overlay.served_link import FRAMES_A_TURN
from overlay.server import serving
from overlay.signed import Signed
from tests.overlay.rig import NETWORK, Bulk, Echo, Query, Rig, Tell
from tests.support import refused

until = Cluster().until


class ByHand:
    """A caller that sends whatever frames it is given."""

    def __init__(self, rig, socket, challenge):
        self.rig, self.socket, self.challenge = rig, socket, challenge

    def hello(self, by=None, **changes):
        fields = {"network": NETWORK, "recipient": self.rig.server.id, "challenge": self.challenge}
        return Frame(Kind.HELLO, 0, Hello(**fields | changes).signed_by(by or self.rig.member).pack()).pack()

    async def send(self, *frames):
        with suppress(ConnectionError):
            for frame in frames:
                await (self.socket.send_str if isinstance(frame, str) else self.socket.send_bytes)(frame)

    async def replies(self, *frames):
        """To these and to a last envelope, which shows that all were read. None if the link ends first."""
        await self.send(*frames, envelope(self.rig, Bulk(size=0), number=99))
        replies = []
        async with asyncio.timeout(20):
            while (message := await self.socket.receive()).type == aiohttp.WSMsgType.BINARY:
                if (frame := Frame.unpack(message.data)).number == 99:
                    return replies
                replies.append(frame.payload)
        return None


@asynccontextmanager
async def by_hand(rig):
    url, pin = f"https://{rig.endpoint.addresses[0]}{ROUTE}", aiohttp.Fingerprint(rig.endpoint.fingerprint)
    async with aiohttp.ClientSession() as http:
        socket = await http.ws_connect(url, ssl=pin)
        yield ByHand(rig, socket, Frame.unpack(await socket.receive_bytes()).payload)


def note(request):
    return Frame(Kind.NOTE, 0, pack_unsigned(request.kind, request.pack())).pack()


def envelope(rig, request, number=0):
    message = Message(kind=request.kind, body=request.pack())
    return Frame(Kind.ENVELOPE, number, rig.sealed(messages=(message,)).pack()).pack()


@asynccontextmanager
async def other_server(identity, folder, *routes):
    (app := web.Application()).add_routes(routes)
    tls, fingerprint = keys.tls_server(identity, folder / "other.pem")
    sock = interfaces.listen(Address.parse("127.0.0.1:0"), "")
    address = Address(host="127.0.0.1", port=sock.getsockname()[1])
    async with serving(app, sock, tls):
        yield Endpoint(id=identity.id, addresses=(address,), fingerprint=fingerprint)


async def challenged(request):
    await (socket := web.WebSocketResponse()).prepare(request)
    await socket.send_bytes(Frame(Kind.CHALLENGE, 0, bytes(16)).pack())
    return socket


def spoiled(chance, frame):
    at = chance.randrange(len(frame))
    return chance.choice(
        [
            frame[:at],
            frame[:at] + bytes([frame[at] ^ chance.randrange(1, 256)]) + frame[at + 1 :],
            frame[:5] + chance.randbytes(at),
            chance.randbytes(1) + frame[1:],
            frame.hex(),
            frame + bytes(limits.MAX_FRAME_BYTES),
        ]
    )


async def test_spoiled_frames_are_refused_or_end_the_link_and_log_nothing(rig, caplog):
    chance, outcomes = Random(1), set()
    with capture_logs() as logs:
        for attempt in range(90):
            async with by_hand(rig) as caller:
                frames = [caller.hello(), note(Query(text="told")), envelope(rig, Echo(text="asked"))]
                if attempt % 2:
                    frames[1] = bytes([Kind.QUESTION]) + frames[1][1:]
                frames[attempt % 3] = spoiled(chance, frames[attempt % 3])
                outcomes.add(await caller.replies(*frames) is None)
        await until(lambda: not rig.serving._open_links)
    assert outcomes == {True, False}
    assert not logs and not [each for each in caplog.records if each.levelno >= logging.WARNING]
    assert (await rig.call(Echo(text="well"))).text == "well"


async def test_spoiled_replies_fail_only_their_call(rig, tmp_path):
    chance = Random(2)

    async def babble(request):
        socket = await challenged(request)
        await socket.receive()
        asked = Frame.unpack(await socket.receive_bytes())
        reply = Replies(request=bytes(32)).signed_by(rig.server).pack()
        frame = spoiled(chance, Frame(Kind.REPLY, asked.number, reply).pack())
        await (socket.send_str if isinstance(frame, str) else socket.send_bytes)(frame)
        return socket

    async with other_server(rig.server, tmp_path, web.get(ROUTE, babble)) as babbler:
        for _ in range(30):
            with pytest.raises(Unreachable, match=r"broke|cannot be read"):
                await rig.links.call(babbler, Echo(text="x"))
            await rig.links.hang_up()


async def test_notes_count_only_after_a_members_hello_for_this_very_link(rig):
    told = note(Tell(text="told"))
    async with by_hand(rig) as first, by_hand(rig) as second:
        assert await second.replies(first.hello(), told) is None
    for changes in ({"recipient": bytes(32)}, {"network": bytes(32)}):
        async with by_hand(rig) as caller:
            assert await caller.replies(caller.hello(**changes), told) is None
    async with by_hand(rig) as caller:
        assert await caller.replies(told) is None
    async with by_hand(rig) as caller:
        forged = Signed.unpack(Frame.unpack(caller.hello(by=Identity.generate())).payload)
        posing = forged.model_copy(update={"key": rig.member.key}).pack()
        assert await caller.replies(Frame(Kind.HELLO, 0, posing).pack(), told) is None
    async with by_hand(rig) as caller:
        assert await caller.replies(caller.hello(by=Identity.generate()), told) == []
    assert rig.heard == []
    async with by_hand(rig) as caller:
        assert await caller.replies(caller.hello(), note(Echo(text="needs a signature")), told) == []
    assert rig.heard == ["told"]


async def test_a_question_is_answered_unsigned_only_if_its_kind_may_be_one_and_a_member_asks(rig):
    assert (await rig.call(Query(text="asked"))).text == "asked"
    with refused("test"):
        await rig.call(Query(text="refuse"))
    assert rig.batches == []

    async def answer_to(request, by=None):
        async with by_hand(rig) as caller:
            asking = Frame(Kind.QUESTION, 7, pack_unsigned(request.kind, request.pack()))
            await caller.send(caller.hello(by), asking.pack())
            return Answer.unpack(Frame.unpack(await caller.socket.receive_bytes()).payload)

    assert (await answer_to(Echo(text="needs a signature"))).refusal.reason == "unknown-kind"
    assert (await answer_to(Query(text="from outside"), Identity.generate())).refusal.reason == "not-member"
    assert rig.heard == ["asked", "refuse"]


async def test_a_request_that_waits_holds_up_none_in_its_envelope(rig):
    messages = [Message(kind=Echo.kind, body=Echo(text=text).pack()) for text in ("a", "hang", "hang", "b")]
    async with by_hand(rig) as caller:
        sealed = rig.sealed(messages=tuple(messages)).pack()
        await caller.send(caller.hello(), Frame(Kind.ENVELOPE, 0, sealed).pack())
        await until(lambda: rig.heard == ["a", "hang", "hang", "b"])


async def test_requests_in_progress_are_counted_across_links(rig, monkeypatch):
    monkeypatch.setattr(limits, "MAX_REQUESTS_IN_PROGRESS", 3)
    async with by_hand(rig) as caller:
        await caller.send(caller.hello(), *(envelope(rig, Echo(text="hang")) for _ in range(3)))
        await until(lambda: len(rig.heard) == 3)
        with refused("rate"):
            await rig.call(Echo(text="one too many"))


async def test_a_caller_who_never_reads_holds_little_and_is_cut_off(rig, monkeypatch):
    async with by_hand(rig) as caller:
        await caller.send(caller.hello())
        (link,) = rig.serving._open_links
        for _ in range(2000):  # 130 MB of answers
            await caller.send(envelope(rig, Bulk(size=limits.SMALL_BULK_BYTES)))
            await asyncio.sleep(0)
        await until(link._sending.locked)
        assert link._http.transport.get_write_buffer_size() < 2 * 2**20
        assert link._unanswered <= 2 * FRAMES_A_TURN
        assert (await rig.call(Echo(text="on another link"))).text == "on another link"
        monkeypatch.setattr(limits, "REPLY_READ_S", 0)
        await until(lambda: link not in rig.serving._open_links)
    assert not rig.serving._in_progress


async def test_an_idle_link_is_ended_but_not_one_that_waits_for_an_answer(rig, monkeypatch):
    async with by_hand(rig) as waiting, by_hand(rig) as idle:
        await waiting.send(waiting.hello(), envelope(rig, Echo(text="hang")))
        await idle.replies(idle.hello())
        await until(lambda: rig.heard)
        monkeypatch.setattr(limits, "SERVED_IDLE_S", 0)
        for link in rig.serving._open_links:
            link.end_if_overdue()
        monkeypatch.undo()
        assert await idle.replies() is None
        assert await waiting.replies() == []


async def test_a_node_that_never_reads_fails_each_call_and_cancels_none(rig, tmp_path):
    async def deaf(request):
        socket = await challenged(request)
        await asyncio.Event().wait()
        return socket

    async with other_server(rig.server, tmp_path, web.get(ROUTE, deaf)) as endpoint:
        large = Tell(text="x" * 60_000)
        await rig.links.call(endpoint, large)
        calls = (rig.links.call(endpoint, large, 0.3 + number / 1000) for number in range(400))
        ends = await asyncio.gather(*calls, return_exceptions=True)
    assert {type(end) for end in ends} == {Done, Unreachable}


async def test_notes_are_not_sent_for_long_to_a_node_that_has_frozen(rig, tmp_path, monkeypatch):
    async def freeze(request):
        opened.append(request)
        if len(opened) == 1:
            await challenged(request)
        await asyncio.Event().wait()

    async def fails():
        try:
            await rig.links.call(frozen, Tell(text="lost"), 0.2)
        except Unreachable:
            return len(opened) == 2

    opened = []
    await rig.call(Echo(text="asked"))
    link = await rig.links._open.to(rig.endpoint)
    monkeypatch.setattr(limits, "SILENT_LINK_S", 0)
    await rig.call(Tell(text="told"))
    pinged = link._pinged
    await until(lambda: link._heard > pinged)
    monkeypatch.setattr(limits, "SILENT_LINK_S", 0.1)
    assert link.takes_more
    async with other_server(rig.server, tmp_path, web.get(ROUTE, freeze)) as frozen:
        await until(fails, 10)


async def test_a_redirect_is_not_followed(rig, tmp_path):
    followed = []

    async def redirect(request):
        raise web.HTTPTemporaryRedirect("/elsewhere")

    async def elsewhere(request):
        followed.append(request.method)
        return web.Response()

    routes = web.route("*", ROUTE, redirect), web.route("*", "/elsewhere", elsewhere)
    async with other_server(rig.server, tmp_path, *routes) as endpoint:
        for request in (Echo(text="as a frame"), Bulk(size=100_000)):
            with pytest.raises(Unreachable):
                await rig.links.call(endpoint, request)
    assert not followed


async def test_a_node_that_takes_only_post_gets_that_and_is_asked_again_later(rig, tmp_path, monkeypatch):
    upgrades = []

    async def refuse(request):
        upgrades.append(request)
        raise web.HTTPMethodNotAllowed("GET", ["POST"])

    routes = web.post(ROUTE, rig.serving._respond), web.get(ROUTE, refuse)
    async with other_server(rig.server, tmp_path, *routes) as endpoint:
        await rig.links.call(endpoint, Echo(text="asked"))
        await rig.links.call(endpoint, Tell(text="told"))
        assert (rig.heard, len(upgrades)) == (["asked", "told"], 1)
        monkeypatch.setattr(open_links, "ASK_AGAIN_S", 0)
        await rig.links._open.sweep()
        await rig.links.call(endpoint, Echo(text="again"))
        assert len(upgrades) == 2


async def test_either_side_may_restart_and_no_task_outlives_it(tmp_path):
    rig, before = Rig(), asyncio.all_tasks()
    async with Links(rig.member, NETWORK) as rig.links:
        async with rig.listening(tmp_path):
            hanging = asyncio.create_task(rig.call(Echo(text="hang"), 100))
            await until(lambda: rig.heard)
        with pytest.raises(Unreachable, match="broke"):
            await hanging
        async with rig.listening(tmp_path):
            await rig.call(Echo(text="the server is back"))
    async with rig.listening(tmp_path):
        for _ in range(2):
            async with Links(rig.member, NETWORK) as rig.links:
                await rig.call(Tell(text="told"))
                await rig.call(Echo(text="asked"))
            await until(lambda: not rig.serving._open_links)
    assert rig.heard == ["hang", "the server is back", *["told", "asked"] * 2]
    assert asyncio.all_tasks() == before
