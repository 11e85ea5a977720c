"""Amoretti's rule, `roles = paper`, under which ratings alone decide; and the admins' votes."""

import re

import pytest

import kith
from tests.admins import is_warned
from tests.support import MIB, cli, names_found, noise, sees


async def has_role(supernodes, node, role):
    return all(
        [
            {each.id: each.role for each in await supernode.members()}.get(node.id) == role
            for supernode in supernodes
        ]
    )


async def test_a_newbie_is_admitted_earns_publisher_turns_bad_and_is_demoted(cluster):
    net = await cluster(supernodes=2, peers=3)
    founder = net.founder
    await founder.set("roles", "paper")
    riser = await net.add("riser", invite=await founder.invite("newbie"), misbehave=["corrupt"])
    assert "one admin (founder)" in (await cli(riser.home, "status")).out
    assert "role searcher" in (await cli(riser.home, "search", "x")).complaint
    await riser.apply()
    (pending,) = await net.until(founder.votes)
    assert "searcher" in (await cli(founder.home, "vote", pending.id, "yes")).out

    for peer in net.peers:
        await peer.publish({f"gift-{peer.name}": peer.name.encode()})
        await net.until(lambda peer=peer: riser.search(f"gift-{peer.name}"))
        assert (await founder.why("riser")).prospects.next_role == "publisher"
        await riser.get(f"gift-{peer.name}")
    await net.until(lambda: has_role([*net.supernodes, riser], riser, "publisher"))
    assert "3 of 3 raters" in (await founder.why("riser")).prospects.reason

    await riser.publish({"bait": b"bait"})
    await net.until(lambda: sees(founder, "bait", "bait"))
    for peer, times in zip(net.peers, (3, 1, 1), strict=True):
        assert await has_role(net.supernodes, riser, "publisher")
        for _ in range(times):  # however often one rater says it, it is one vote
            with pytest.raises(kith.Error, match="not the file's"):
                await peer.get("bait", provider="riser")
    await net.until(lambda: has_role(net.supernodes, riser, "searcher"))
    assert await names_found(net.peers[0], "bait") == []
    await net.until(lambda: is_warned(founder, "riser's ratio fell"))
    assert (await net.peers[0].status()).warnings == []
    lines = (await cli(founder.home, "export")).out.splitlines()
    assert lines[0] == "rater,target,rating,time"
    assert [line.split(",")[2] for line in lines[1:]].count("-1") == 3
    assert all(re.fullmatch(r"(\w+,){2}-?1,\d+", line) for line in lines[1:]), "no cell can hold a formula"


async def test_an_admin_is_warned_of_a_fall_that_another_supernode_acted_on_first(cluster):
    net = await cluster(supernodes=2, peers=3)
    founder, other = net.supernodes
    await founder.set("roles", "paper")
    cheat = await net.add("cheat", misbehave=["corrupt"])
    await cheat.publish({"bait": b"bait"})
    await net.partition([founder])
    for peer in net.peers:
        await net.until(lambda peer=peer: sees(peer, "bait", "bait"))
        with pytest.raises(kith.Error, match="not the file's"):
            await peer.get("bait", provider="cheat")
    await net.until(lambda: has_role([other], cheat, "searcher"))
    await net.heal()
    await net.until(lambda: is_warned(founder, "cheat's ratio fell"))


@pytest.mark.slow
async def test_a_searcher_who_never_rates_is_banned_once_every_supernode_is_heard(cluster):
    net = await cluster(supernodes=2, peers=6)
    await net.supernodes[1].stop()
    await net.founder.restart()  # for all it knows now, the other holds the verdicts
    await net.founder.set("roles", "paper")
    await net.founder.set("grace", 0)
    mute = await net.add("mute", invite=await net.founder.invite("searcher"), misbehave=["silent"])
    for peer in net.peers:
        await peer.publish({f"gift-{peer.name}": peer.name.encode()})
        await net.until(lambda peer=peer: sees(mute, f"gift-{peer.name}", f"gift-{peer.name}"))
        await mute.get(f"gift-{peer.name}")

    async def is_told():  # by a heartbeat, which is after the review
        return (await mute.status()).prospects.bad == 6

    await net.until(is_told)
    assert await has_role([net.founder], mute, "searcher")
    await net.supernodes[1].start()
    await net.until(lambda: has_role([net.founder], mute, None))
    with pytest.raises(kith.Error, match="only 0 of 6 raters"):
        await mute.search("gift")


@pytest.mark.slow
async def test_a_searcher_that_stops_in_mid_download_is_not_banned_for_it(cluster):
    net = await cluster(peers=6, settings={"upload_limit": "500kB"})
    founder = net.founder
    await founder.set("roles", "paper")
    sleeper = await net.add("sleeper", invite=await founder.invite("searcher"))
    for peer in net.peers:
        await peer.publish({f"big-{peer.name}": noise(8 * MIB, peer.name)})
    for peer in net.peers:
        await sleeper.get(f"big-{peer.name}", wait=False)

    async def has_signed_on_every_ticket():  # a receipt goes with the request after a chunk
        return all(each.received >= 2 * MIB for each in await sleeper.transfers())

    await net.until(has_signed_on_every_ticket)
    await sleeper.stop()
    await founder.set("grace", 6)

    async def votes_against_are(count):
        return (await founder.why(sleeper.id)).prospects.bad == count

    await net.until(lambda: votes_against_are(6))
    await sleeper.start()
    await net.until(lambda: votes_against_are(0))
    assert await names_found(sleeper, "big")


async def test_admins_decide_by_majority(cluster):
    net = await cluster(peers=1)
    founder, peer = net.founder, net.peers[0]
    second = await net.add("second", invite=await founder.invite("admin"))
    third = await net.add("third", invite=await founder.invite("admin"))
    assert (await third.status()).role == "publisher"
    assert "elect third" in (await cli(second.home, "votes")).out
    assert (await second.vote((await second.votes())[0].id, True)).role == "admin"
    with pytest.raises(kith.Error, match="not earned"):
        await founder.propose("elect", peer.name)
    assert "1 more admin" in (await cli(founder.home, "members", "remove", peer.name)).out
    with pytest.raises(kith.Error, match="role admin"):
        await peer.vote((await peer.votes())[0].id, False)
    assert (await third.remove(peer.name)).role == "removed"
    assert await founder.votes() == []
