"""`flow` on real daemons: the copy of the votes, and the reasons that `kith why` gives."""

import subprocess
import sys

import pytest

import kith
from tests.support import cli, supernode_of


async def fetch(taker, provider, name, verdict):
    await provider.publish({name: name.encode()})
    transfer = await taker.get(name, provider=provider.name)
    await taker.rate(transfer.id, verdict)
    return transfer.id


async def flow_of(asker, subject):
    return (await asker.why(subject.name)).flow


def names(members):
    return [each.name for each in members]


async def test_trust_follows_praise_and_why_says_how(cluster):
    net = await cluster(peers=5, settings={"share_onward": False})
    me, friend, praised, cheat, shill = net.peers
    assert (await me.why(cheat.name)).score == pytest.approx(0.75, abs=0.02)
    assert (await flow_of(me, net.founder)).source == "inviter"

    await fetch(me, friend, "a", "good")
    revised = await fetch(friend, praised, "b", "good")
    await fetch(shill, cheat, "c", "good")
    await fetch(shill, praised, "d", "bad")
    await fetch(me, cheat, "e", "bad")
    why = await me.why(praised.name)
    assert (names(why.flow.chain), why.flow.source) == ([friend.name, praised.name], "provider")
    assert [(each.name, each.counts) for each in why.flow.complainers] == [(shill.name, False)]
    assert [each.name for each in why.votes] == [friend.name, shill.name]
    assert why.votes[0].weight > 100 * why.votes[1].weight
    assert names((await flow_of(me, shill)).praised_cheaters) == [cheat.name]
    scores = {each.name: each.score for each in await me.peers()}
    assert scores[praised.name] > 0.8 > 0.7 > max(scores[shill.name], scores[cheat.name])
    said = (await cli(me.home, "why", praised.name)).out
    assert f"through {friend.name}, who sent you a good file" in said and "VOICE" in said

    assert {file.name for file in await me.search("shared", min_score=0.8)} == {"a", "b", "d"}
    with pytest.raises(kith.Error, match="no provider has a score"):
        await me.get("c", provider=cheat.name, min_score=0.7)
    assert (await me.get("b", min_score=0.8)).state == "done"

    await friend.rate(revised, "bad")
    complainers = (await flow_of(me, praised)).complainers
    assert [(each.name, each.counts) for each in complainers] == [(friend.name, True), (shill.name, False)]
    await net.founder.remove(shill.name)
    assert names((await flow_of(me, praised)).complainers) == [friend.name]
    followed = {each.name: each.score for each in await me.peers()}
    await me.restart()
    assert {each.name: each.score for each in await me.peers()} == pytest.approx(followed, abs=0.005)


@pytest.mark.slow
async def test_the_votes_are_followed_to_another_supernode_and_through_a_restart(cluster):
    net = await cluster(peers=3, supernodes=2)
    me, rater, provider = net.peers
    transfer = await fetch(rater, provider, "a", "bad")

    async def sees(*complainers):
        flow = await flow_of(me, provider)
        return flow and names(flow.complainers) == names(complainers)

    await net.until(lambda: sees(rater))
    first = await supernode_of(net, me)
    await first.stop()
    await rater.rate(transfer, "good")
    await net.until(sees)
    await (await supernode_of(net, me)).restart()
    await rater.rate(transfer, "bad")
    await net.until(lambda: sees(rater))


async def test_with_a_released_supernode_it_scores_as_blend_and_says_so(mixed_cluster):
    net = await mixed_cluster(peers=1, released=["founder"])
    me, blending = net.peers[0], await net.add("blending", settings={"policy": "blend"})
    await net.founder.publish({"a": b"a"})
    why = await me.why("founder")
    assert why.flow is None and any("`blend`" in sentence for sentence in why.summary)
    assert why.score == (await blending.why("founder")).score
    assert (await me.get("a")).state == "done"


def test_the_command_line_and_enrolling_need_no_numpy():
    program = (
        "import sys, nodes.cli.main, nodes.enrol; nodes.enrol.Settings(); sys.exit('numpy' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


async def test_the_doctor_says_that_a_small_network_hides_no_private_verdict(cluster):
    net = await cluster(settings={"private_verdicts": True})
    checks = {check["name"]: check for check in (await cli(net.founder.home, "doctor", "--json")).json}
    assert checks["privacy"]["state"] == "warning"
