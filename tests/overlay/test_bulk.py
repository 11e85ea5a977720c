"""Bulk answers by POST: read whole however they are cut up, and bounded on both sides."""

import asyncio
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from overlay import limits
from overlay.bulk_replies import BulkReplies
from overlay.errors import Malformed, Unreachable
from overlay.posting import Response
from tests.overlay.rig import Bulk
from tests.support import noise

LIMIT = 50_000


def answer(signed, bulk):
    body = len(signed).to_bytes(4, "big") + signed + bulk
    return b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n" % len(body) + body


def read(sent, piece_bytes=1000):
    """What the caller gets, and whether the connection would be used again."""
    response = Response(LIMIT, asyncio.Protocol())
    while sent:
        buffer = response.get_buffer(-1)
        count = min(len(buffer), len(sent), piece_bytes)
        buffer[:count], sent = sent[:count], sent[count:]
        response.buffer_updated(count)
    is_usable = response.leaves_it_usable
    response.connection_lost(None)
    return asyncio.run(response.whole()), is_usable


@pytest.mark.parametrize("piece_bytes", [1, 41, 2**20])
@pytest.mark.parametrize(
    ("signed", "bulk"), [(b"s", b""), (noise(20_000), noise(LIMIT))], ids=["few", "many"]
)
def test_an_answer_is_the_same_however_it_is_cut_up(signed, bulk, piece_bytes):
    assert read(answer(signed, bulk), piece_bytes) == ((signed, bulk), True)


def test_an_answer_that_is_too_long_or_too_short_is_not_taken():
    for sent in (answer(b"s", bytes(LIMIT + 1)), b"HTTP/1.1 200 OK\r\n" + bytes(9000), b"SSH-2.0"):
        with pytest.raises(Malformed):
            read(sent)
    with pytest.raises(ConnectionError):
        read(answer(b"s", bytes(LIMIT))[:-1])
    assert read(answer(b"s", bytes(LIMIT)) + b"more") == ((b"s", bytes(LIMIT)), False)


@given(st.integers(0, 60), st.integers(0, 4), st.binary(max_size=8), st.integers(1, 80))
def test_a_damaged_answer_fails_only_in_the_expected_ways(place, dropped, put_in, piece_bytes):
    whole = answer(b"signed", b"some bulk")
    try:
        (_, bulk), _ = read(whole[:place] + put_in + whole[place + dropped :], piece_bytes)
    except (Malformed, ConnectionError):
        return
    assert len(bulk) <= LIMIT


async def test_bulk_that_a_member_has_not_read_is_bounded_and_spares_the_others(monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNSENT_BULK_BYTES", 10)
    reading = asyncio.Event()

    async def wait_for_the_reader(*_):
        await reading.wait()

    monkeypatch.setattr("aiohttp.web.StreamResponse.prepare", wait_for_the_reader)
    monkeypatch.setattr("aiohttp.web.StreamResponse.write", wait_for_the_reader)
    replies = BulkReplies()

    def send(member):
        return asyncio.create_task(replies.send(SimpleNamespace(), member, b"", bytes(6)))

    first, second, other = send(b"slow"), send(b"slow"), send(b"other")
    assert (await second).status == 503
    reading.set()
    assert [(await first).status, (await other).status, (await send(b"slow")).status] == [200] * 3


async def test_a_connection_is_used_again_after_a_whole_answer_and_only_then(rig, monkeypatch):
    transports, send = [], BulkReplies.send

    def noting(self, http, *rest):
        transports.append(http.transport)
        return send(self, http, *rest)

    monkeypatch.setattr(BulkReplies, "send", noting)
    assert await rig.call(Bulk(size=100_000)) == bytes(100_000)
    with pytest.raises(Unreachable, match="wrong length"):
        await rig.call(Bulk(size=100_001))
    assert await rig.call(Bulk(size=100_000)) == bytes(100_000)
    assert transports[0] is transports[1] is not transports[2]
