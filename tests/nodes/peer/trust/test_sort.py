import asyncio

import pytest

import kith
from protocols.sort.messages import AskRecommendations
from tests.support import cli, endpoint_of, noise, refused, sees, voice_of

SORT = {"policy": "sort", "ask_deadline": 3}


async def meet(downloader, provider):
    await provider.publish({f"from-{provider.name}": provider.name.encode()})
    return (await downloader.get(f"from-{provider.name}")).files[0]


async def test_a_friends_friend_is_preferred_to_a_stranger_even_with_no_supernode(cluster):
    net = await cluster(peers=4, settings=SORT)
    a, b, c, stranger = net.peers
    await meet(a, b)
    await meet(b, c)
    await b.restart()
    await a.restart()
    files = {f"common-{number}": noise(100, number) for number in range(4)}
    for node in (c, stranger):
        await node.publish(files)
    known, unknown = (await a.why(c.name)).sort, (await a.why(stranger.name)).sort
    assert (known.history, [each.name for each in known.heard], unknown.recommendations) == (0, [b.name], 0)
    assert known.reputation == known.service_trust > unknown.service_trust == 0
    assert (await a.get("common-0")).files[0].providers == [c.id]

    c.pause()  # an acquaintance now, and it will be asked about the stranger
    a.settings["ask_deadline"] = 0.3
    await a.restart()
    assert (await a.get("common-1", provider=stranger.name)).state == "done"
    c.resume()

    await net.founder.stop()
    why = (await cli(a.home, "why", c.name, "--json")).json
    assert (why["rep"], why["sort"]["recommendations"]) == (None, 1)


@pytest.mark.slow
async def test_a_slanderer_loses_recommendation_trust_and_is_asked_no_more(cluster):
    net = await cluster(peers=4, settings=SORT)
    asker, *honest = net.peers
    slanderer = await net.add("slanderer", misbehave=["slander"])
    await net.founder.publish({f"album/{number}": noise(10, number) for number in range(10)})
    for node in (*honest, slanderer):
        for number in range(10):  # the folder as a whole would be one interaction
            await node.get(f"album/{number}")
        await meet(asker, node)
    first = (await asker.why("founder")).sort
    assert {each.name: each.competence for each in first.heard}["slanderer"] == 0
    for _ in range(8):
        last = (await asker.why("founder")).sort
    trust = {peer.name: peer.sort.recommendation_trust for peer in await asker.peers()}
    assert all(trust["slanderer"] < trust[node.name] for node in honest)
    assert {each.name for each in last.heard} == {node.name for node in honest}
    assert last.reputation > first.reputation


async def test_opinions_follow_revisions_can_be_kept_private_and_are_rationed(cluster):
    net = await cluster(peers=2, settings=SORT)
    asker, friend = net.peers
    await meet(asker, friend)
    file = await meet(friend, net.founder)
    await friend.rate(file.id, "bad")
    assert [(each.history, each.competence) for each in (await asker.why("founder")).sort.heard] == [(1, 0)]
    with pytest.raises(kith.Error, match="pardon founder"):
        await friend.get("from-founder")
    async with voice_of(net.founder) as links:
        endpoint = await endpoint_of(friend)
        with refused("rate"):
            for _ in range(100):
                await asyncio.gather(
                    *(links.call(endpoint, AskRecommendations(subjects=())) for _ in range(50))
                )
    friend.settings["share_opinions"] = False
    await friend.restart()
    assert (await asker.why("founder")).sort.recommendations == 0


async def test_collaborators_spare_each_other_and_a_whitewasher_returns_as_a_stranger(cluster):
    net = await cluster(settings=SORT)
    one, two = [await net.add(name, misbehave=["naive", "collaborate"]) for name in ("one", "two")]
    await meet(one, two)
    with pytest.raises(kith.Error, match="not the file's"):
        await meet(net.founder, two)
    await meet(two, net.founder)
    washer = await net.add("washer", misbehave=["naive", "whitewash:2"])
    (washer.shared / "bait").write_bytes(b"bait")
    first = washer.id

    async def is_new():
        return (await washer.status()).id != first and await sees(net.founder, "bait", "bait")

    await net.until(is_new)
    assert sum(member.name.startswith("washer") for member in await net.founder.members()) >= 2
