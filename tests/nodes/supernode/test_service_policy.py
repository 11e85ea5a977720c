import asyncio

import pytest

import kith
from overlay.errors import Refused
from protocols.tickets import AskTicket
from tests.support import MIB, cli, content_of, endpoint_of, noise, rep_of, sees, voice_of, waits_with

FILES = {f"file-{number:02}": noise(1000, number) for number in range(40)}


async def served_at_once(node, names):
    """How many of these it gets without being made to wait."""
    served = 0
    for name in names:
        transfer = await node.finished((await node.get(name, wait=False)).id)
        served += transfer.state == "done" and not transfer.deferrals
    return served


@pytest.mark.slow
async def test_fair_serves_a_contributor_and_a_newcomer_but_seldom_a_free_rider(cluster):
    net = await cluster(supernodes=2, peers=1, free_riders=1, settings={"max_wait": 0})
    (contributor,), (rider,), founder = net.peers, net.free_riders, net.founder
    milker = await net.add("milker", misbehave=["upload-once"], settings={"max_wait": 0})
    await founder.publish(FILES | {"film": noise(100_000)})
    await contributor.publish({"gift": noise(200_000, 1)})
    await milker.publish({"token": b"x", "second": b"y"})
    for node, name in (
        (founder, "gift"),
        (founder, "token"),
        (contributor, "film"),
        (rider, "film"),
        (milker, "film"),
    ):
        await node.get(name)
    with pytest.raises(kith.Error, match="declined"):
        await founder.get("second")
    assert "9.8 KiB" in (await cli(founder.home, "network", "set", "allowance", "10 kB")).out
    assert "expected 'fair'" in (await cli(founder.home, "network", "set", "service", "kind")).complaint
    await founder.set("wait", 3600)

    async def in_force():
        return (await net.supernodes[1].network()).settings.items() >= {
            "service": "fair",
            "allowance": 10_000,
            "wait": 3600,
        }.items()

    await net.until(in_force)
    assert (await rep_of(founder, milker)).ab == 1
    assert await served_at_once(contributor, FILES) == 40
    assert await served_at_once(rider, FILES) < 20  # about 4 are expected
    assert await served_at_once(milker, FILES) < 20
    assert await served_at_once(await net.add("newcomer"), list(FILES)[:10]) == 10

    async with voice_of(rider) as links:
        endpoints = [await endpoint_of(each) for each in net.supernodes]

        async def is_served(supernode, data):
            try:
                return bool(
                    await links.call(supernode, AskTicket(provider=endpoints[0].id, content=content_of(data)))
                )
            except Refused as refusal:
                assert refusal.reason == "deferred" and 0 < refusal.retry_after <= 3600
                return False

        answers = [{await is_served(each, data) for each in endpoints * 3} for data in FILES.values()]
    assert sum(len(each) == 1 for each in answers) >= 39  # one wait may just have ended


async def test_a_deferred_get_says_why_and_goes_on_when_the_standing_has_risen(cluster):
    net = await cluster(peers=1)
    founder, peer = net.founder, net.peers[0]
    picky = await net.add("picky", settings={"min_contribution": 0.5})
    await founder.publish({"a": b"a" * 100, "b": b"b"})
    await picky.publish({"c": b"c"})
    await peer.get("shared/a")
    await founder.set("allowance", 10)
    await net.until(lambda: _allowance_is(picky, 10))
    await founder.set("service", "nosd")
    with pytest.raises(kith.Error, match=r"CTB of 0\.5"):
        await peer.get("shared/c")
    await founder.set("service", "cbsd")
    await founder.set("wait", 1)
    transfer = await peer.get("shared/b", wait=False)
    await net.until(
        lambda: waits_with(peer, transfer, "given 0 B and taken 100 B, with 10 B free (CTB 0.00), so 0%")
    )
    assert await waits_with(peer, transfer, "share good files")
    await peer.publish({"gift": b"g" * 200})
    await founder.get("gift")
    assert (await peer.finished(transfer.id)).state == "done"
    await peer.get("shared/c")


async def _allowance_is(node, expected):
    return (await node.network()).settings["allowance"] == expected


async def test_a_providers_one_slot_goes_next_to_the_contributor(cluster):
    net = await cluster(peers=2)
    provider = await net.add("provider", settings={"upload_slots": 1, "upload_limit": "4MiB"})
    holder = await net.add("holder", settings={"download_limit": "100kB"})
    taker, giver = net.peers
    await provider.publish({"big": noise(20 * MIB), "small": noise(3 * MIB, 1)})
    await giver.publish({"gift": noise(20 * MIB, 2)})
    await taker.get("gift")
    holding = await holder.get("big", wait=False)

    async def has_begun():
        return (await holder.transfer(holding.id)).received

    await net.until(has_begun)
    transfers = {}
    for node in (taker, giver):
        transfers[node] = await node.get("small", wait=False)
        await net.until(lambda node=node: waits_with(node, transfers[node], "number 1 in its queue"))
    await net.until(lambda: waits_with(taker, transfers[taker], "number 2 in its queue"))
    await holder.cancel(holding.id)
    order = [
        await each for each in asyncio.as_completed([node.finished(transfers[node].id) for node in transfers])
    ]
    assert [(each.id, each.state) for each in order] == [
        (transfers[node].id, "done") for node in (giver, taker)
    ]


async def test_a_peer_that_cannot_be_called_downloads_but_is_not_offered_and_is_told_why(cluster):
    net = await cluster()
    hidden = await net.add("hidden", settings={"advertise": "127.0.0.9"})
    await net.founder.publish({"a.txt": b"a"})
    await hidden.publish({"b.txt": b"b"})
    await hidden.get("a.txt")
    assert await sees(net.founder, "txt", "a.txt")
    assert "cannot call this node" in (await cli(hidden.home, "status")).out
    assert "firewall" in (await cli(hidden.home, "doctor")).complaint

    hidden.settings["advertise"] = "localhost"
    await hidden.restart()
    await net.until(lambda: sees(net.founder, "txt", "a.txt", "b.txt"))
    await net.founder.get("b.txt")
    checks = {check["name"]: check["state"] for check in (await cli(hidden.home, "doctor", "--json")).json}
    assert {"port": "ok", "clock": "ok", "supernode": "ok", "address": "warning"}.items() <= checks.items()
