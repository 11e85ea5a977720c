import asyncio

import pytest

from nodes.peer.fetching.stalls import Stalls
from tests.chaos import rows
from tests.support import MIB, noise


def test_providers_are_asked_in_the_order_of_their_stalls_and_waited_for_longer_each_time():
    stalls = Stalls()
    for provider, ticket in ((b"twice", b"1"), (b"twice", b"2"), (b"once", b"3"), (b"once", b"3")):
        stalls.note(provider, ticket)
    providers = [b"twice", b"never", b"once", b"new"]
    assert stalls.fewest_first(providers) == [[b"never", b"new"], [b"once"], [b"twice"]]
    assert [stalls.patience_s(each) for each in providers] == [40, 10, 20, 10]


@pytest.mark.slow
async def test_a_provider_that_only_says_paced_is_given_up_on_and_then_asked_last(cluster):
    net = await cluster(peers=2, settings={"share_onward": False, "max_providers": 1})
    honest, downloader = net.peers
    # After one chunk at a byte a second, it answers every request with `paced`.
    staller = await net.add("staller", settings={"upload_limit": 1})
    files = {f"file-{number}": noise(2 * MIB, number) for number in range(6)}
    await staller.publish(files | {"bait": noise(MIB, 9)})
    await downloader.get("bait")
    stalled = await downloader.get("file-0", wait=False)
    await net.until(lambda: len(rows(downloader, "SELECT 1 FROM tickets")) == 2)
    await honest.publish(files)
    async with asyncio.timeout(30):
        assert (await downloader.finished(stalled.id)).files[0].providers == [honest.id]
    for name in list(files)[1:]:
        await downloader.get(name)
    tried = rows(downloader, f"SELECT outcome FROM tickets WHERE provider = x'{staller.id}' ORDER BY rowid")
    assert tried == [("good",), ("neutral",)]
