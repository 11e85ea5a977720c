"""How much is asked of a provider at once."""

import asyncio
from hashlib import sha256
from threading import Event

from nodes.peer.fetching.window import QUICK_S, Room, RunLength
from nodes.peer.keeping.partial import Partial
from overlay.tasks import together
from protocols.tickets import MAX_RUN
from tests.support import MIB, content_of, noise


def test_runs_are_long_only_on_a_quick_link_to_a_provider_that_sends_them():
    length = RunLength()
    assert length.now == 1
    length.answered(1, 1, QUICK_S / 2)
    assert length.now == MAX_RUN
    length.answered(MAX_RUN, MAX_RUN, 2 * QUICK_S)
    assert length.now == 1
    length.answered(MAX_RUN, 1, QUICK_S / 2)
    length.answered(1, 1, QUICK_S / 2)
    assert length.now == 1


async def test_a_long_run_is_not_overtaken_by_short_ones():
    room, served = Room(4), []

    async def take(chunks):
        async with room.taken(chunks):
            served.append(chunks)
            await asyncio.sleep(0)
            served.append(-chunks)

    await together(map(take, (1, 4, 2)))
    assert served == [1, -1, 4, -4, 2, -2]


def test_a_run_stops_at_a_chunk_that_is_held_and_is_written_only_if_all_of_it_is_right(tmp_path):
    data = noise(4 * MIB + 1)
    file = Partial(tmp_path, content_of(data), "a")
    file.prepare(b"".join(sha256(data[at : at + MIB]).digest() for at in range(0, len(data), MIB)), Event())
    file.missing.remove(2)
    assert [file.take_run(MAX_RUN), file.take_run(MAX_RUN)] == [range(2), range(3, 5)]
    right = data[3 * MIB :]
    for wrong in (b"", right[:-1], right + b"x", right[:-1] + bytes([right[-1] ^ 1])):
        assert not file.write(range(3, 5), wrong)
    assert file.is_blank()
    assert file.write(range(3, 5), right)
    assert file.path.read_bytes()[3 * MIB :] == right
