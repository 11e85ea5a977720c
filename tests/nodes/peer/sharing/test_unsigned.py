"""A provider bounds what one downloader holds without signing, and honest ones are not held up by that."""

import asyncio
from contextlib import suppress

import pytest

from overlay.errors import Refused
from protocols import unsigned
from protocols.tickets import AskTicket, CloseTransfer, GetChunk, OpenTransfer
from tests.chaos import rows
from tests.support import MIB, content_of, endpoint_of, noise, tree, voice_of

# More files, of more chunks, than a downloader asks for at once. So its tickets take turns.
FOLDER = {f"films/{number}": bytes([number]) * 8 * MIB for number in range(12)}


async def test_five_unsigned_tickets_get_no_more_than_the_bound_whether_closed_or_left_open(cluster):
    net, data = await cluster(peers=3), noise(8 * MIB)
    await net.founder.publish({"a": data})
    source, content = await endpoint_of(net.founder), content_of(data)
    for cheat, closes in zip(net.peers, (True, False), strict=False):
        runs = []
        async with voice_of(cheat) as links:
            for _ in range(5):
                ticket = (await links.call(source, AskTicket(provider=source.id, content=content))).ticket
                with suppress(Refused):
                    await links.call(source, OpenTransfer(ticket=ticket))
                    for index in (0, 3, 0):  # the last of these has room for only two of its three chunks
                        run = await links.call(
                            source, GetChunk(ticket=ticket.digest, index=index, more=2 * MIB)
                        )
                        assert data[index * MIB :].startswith(run)
                        runs.append(len(run) // MIB)
                if closes:
                    await links.call(source, CloseTransfer(ticket=ticket.digest))
        assert runs[:3] == [3, 3, 2]
        assert sum(runs) <= 16
    await net.peers[2].get("a")


def test_a_debt_is_forgiven_by_time_and_by_signing_and_earns_no_credit():
    debt = unsigned.Debt()
    debt.signed_for(1000 * MIB, now=0)
    debt.add(unsigned.MAX_UNSIGNED_BYTES, now=1000)
    assert unsigned.window(debt.at(1000)) == 0
    assert MIB <= unsigned.window(debt.at(1060)) < 2 * MIB
    debt.signed_for(256 * MIB, now=1060)
    assert unsigned.window(debt.at(1060)) == 8 * MIB


async def test_a_downloader_that_is_killed_again_and_again_is_still_served(cluster):
    net, data = await cluster(peers=1, settings={"upload_limit": "16MiB"}), noise(40 * MIB)
    (downloader,) = net.peers
    await net.founder.publish({"a": data})
    transfer = await downloader.get("a", wait=False)

    def tickets_with_bytes():
        return len(rows(downloader, "SELECT 1 FROM tickets WHERE total > 0"))

    for lives in range(1, 4):
        await net.until(lambda lives=lives: tickets_with_bytes() >= lives)
        await downloader.kill()
        await downloader.start()
    assert (await downloader.finished(transfer.id)).state == "done"
    assert (downloader.downloads / "a").read_bytes() == data


async def test_many_large_files_at_once_take_one_ticket_each(cluster):
    net = await cluster(peers=1, settings={"max_wait": 0, "patience": 0})
    await net.founder.publish(FOLDER)
    await asyncio.gather(*(net.peers[0].get(path) for path in FOLDER))
    assert rows(net.peers[0], "SELECT count(*) FROM tickets") == [(len(FOLDER),)]


@pytest.mark.slow
async def test_a_released_downloader_gets_such_a_folder_though_it_signs_late(mixed_cluster):
    net = await mixed_cluster(peers=1, released=["peer-1"])
    await net.founder.publish(FOLDER)
    await net.peers[0].get("films")
    assert tree(net.peers[0].downloads) == FOLDER
