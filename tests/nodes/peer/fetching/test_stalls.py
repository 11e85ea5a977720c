import asyncio
import time

import pytest

from nodes.peer.fetching.stalls import Stalls
from tests.chaos import rows
from tests.support import MIB, noise


def test_providers_are_asked_in_the_order_of_their_stalls_and_waited_for_longer_each_time():
    stalls = Stalls()
    asked = time.monotonic()
    for provider in (b"twice", b"once", b"once"):
        stalls.note(provider, asked)
    stalls.note(b"twice", asked=time.monotonic() + 1)
    providers = [b"twice", b"never", b"once", b"new"]
    assert stalls.fewest_first(providers) == [[b"never", b"new"], [b"once"], [b"twice"]]
    assert [stalls.patience_s(each) for each in providers] == [40, 10, 20, 10]


@pytest.mark.slow
async def test_a_provider_that_only_says_paced_is_given_up_on_and_then_asked_last(cluster):
    net = await cluster(peers=2, settings={"share_onward": False, "max_providers": 1})
    honest, downloader = net.peers
    staller = await net.add("staller", misbehave=["stall"])
    folder = {f"album/{number}": noise(2 * MIB if number < 10 else 100, number) for number in range(20)}
    singles = {f"single-{number}": noise(100, -number - 100) for number in range(6)}
    await staller.publish(folder | singles)

    def tried():
        return rows(downloader, f"SELECT outcome FROM tickets WHERE provider = x'{staller.id}'")

    stalled = await downloader.get("album", wait=False)
    await net.until(tried)
    await honest.publish(folder | singles)
    async with asyncio.timeout(30):  # one wait for the whole folder, and not one for each file
        assert (await downloader.finished(stalled.id)).state == "done"
    for name in singles:
        await downloader.get(name)
    assert tried() == [("neutral",)]
