import pytest

from tests.support import cli, noise, rep_of

QUICK = {"report_delay": 0, "policy": "hirep", "ask_deadline": 3}


async def trusts(node, count):
    return (await node.status()).hirep.agents == count and (await node.why(node.id)).hirep.answers == count


async def values(node, *subjects):
    return [(await node.why(subject.id)).hirep.value for subject in subjects]


@pytest.mark.slow
async def test_a_peer_that_met_neither_sees_the_difference_through_restarts_and_failures(cluster):
    net = await cluster(agents=3, peers=4, settings={"policy": "hirep"})
    good, bad, rater, asker = net.peers
    await good.publish({"good.txt": b"good", "both.txt": b"both"})
    await bad.publish({"bad.txt": b"bad", "both.txt": b"both"})
    rater.settings["private_verdicts"] = True
    await rater.restart()
    await rater.get("good.txt")
    await rater.rate((await rater.get("bad.txt")).files[0].id, "bad")
    await rater.kill()  # most likely with its reports still waiting
    await rater.start()

    async def sees_the_difference():
        return await values(asker, good, bad, net.founder) == [1, 0, None] and await trusts(asker, 3)

    await net.until(sees_the_difference, timeout=60)
    public = await rep_of(asker, bad), await rep_of(asker, rater)
    assert (public[0].uploaded_bad, public[1].verdicts, public[1].unrated) == (0, 0, 0)
    relays = [await rep_of(asker, node) for node in (net.founder, *net.agents)]
    assert [rep.uploaded_good for rep in relays] == [0] * 4, "relaying earns nothing"
    assert (await cli(asker.home, "agents")).out.count("trusted") == 3

    before = {agent.id for agent in await asker.agents()}
    heir = (await net.agents[0].rotate()).agent
    await rater.rotate()

    async def follows_the_heir():
        now = {agent.id for agent in await asker.agents()}
        return heir in now and len(now) == 3 and len(now & before) == 2

    await net.until(follows_the_heir)

    for node in (net.agents[1], rater):  # an agent, and both of them relays
        await node.kill()
    net.agents[2].pause()
    assert (await asker.get("both.txt")).state == "done"

    async def is_answered_again():
        return await values(asker, bad) != [None] and (await asker.why(bad.id)).hirep.answers == 1

    await net.until(is_answered_again, timeout=60)


async def test_poor_agents_are_evicted_and_the_error_falls(cluster):
    net = await cluster(agents=2, poor_agents=2, settings=QUICK)
    await net.add("dropper", misbehave=["drop", "shill"])
    peer = await net.add("peer")
    await net.founder.publish({f"file-{number:02}": noise(10, number) for number in range(20)})
    await peer.get("file-00")

    async def all_know_it():
        heard = (await peer.why("founder")).hirep.heard
        return sorted(each.value for each in heard if each.value is not None) == [0, 0, 1, 1]

    await net.until(all_know_it, timeout=120)
    (first,) = await values(peer, net.founder)
    for number in range(1, 20):
        if sum(agent.state == "evicted" for agent in await peer.agents()) < 2:
            await peer.why("founder")
            await peer.get(f"file-{number:02}")
    await peer.restart()
    assert sum(agent.state == "evicted" for agent in await peer.agents()) == 2

    async def is_right():
        return await values(peer, net.founder) == [1]

    await net.until(is_right, timeout=60)
    assert first < 1


async def test_with_too_few_relays_hirep_is_silent_and_status_says_why(cluster):
    net = await cluster(agents=1, settings=QUICK)
    await net.add("unwilling", settings={"relay": False})

    async def has_looked():
        return "1 can be found" in (await net.founder.status()).hirep.why_not

    await net.until(has_looked)
    assert "an onion takes 2" in (await cli(net.founder.home, "agents")).out
    assert "onion" not in (await cli(net.founder.home, "status")).out
    assert (await net.founder.why("unwilling")).hirep.answers == 0
