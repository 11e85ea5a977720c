"""Under `earned`, ratings propose and an admin decides."""

import asyncio

import pytest

import kith
from tests.admins import add_admin, all_see, has_votes, is_warned, read, setting, waiting
from tests.support import names_found, sees


async def test_of_five_members_two_who_rate_a_sound_file_bad_cost_its_publisher_nothing(cluster):
    net = await cluster(peers=4)
    founder, (author, first, second, third) = net.founder, net.peers
    await author.publish({"sound": b"sound", **{f"works/{n}": b"%02d" % n for n in range(41)}})
    await founder.get("shared/works/")
    for slanderer in (first, second):
        await read(net, slanderer, "sound", "bad")
    await read(net, third, "sound")
    await net.until(lambda: has_votes(founder, author, good=2, bad=2))
    assert await waiting(founder) == []
    assert await all_see([founder], author, "publisher")

    with pytest.raises(kith.Error, match="role admin"):
        await first.set_role(author.name, "searcher")
    assert (await founder.set_role(author.name, "searcher")).role == "searcher"
    assert await names_found(third, "works") == []
    assert (await founder.set_role(author.name, "publisher")).role == "publisher"
    await net.until(lambda: third.search("works"))
    newbie = await net.add("newbie", invite=await founder.invite("newbie"))
    assert (await founder.set_role(newbie.name, "publisher")).role == "publisher"


async def test_six_readers_who_dislike_two_files_only_propose_and_an_admin_answers(cluster):
    net = await cluster(peers=7)
    founder, (author, *readers) = net.founder, net.peers
    await author.publish({name: name.encode() for name in ("first", "second", "third")})

    async def dislike(name, readers):
        await asyncio.gather(*(read(net, reader, name, "bad", author.name) for reader in readers))

    await dislike("first", readers)
    await dislike("second", readers)
    await net.until(lambda: has_votes(founder, author, good=0, bad=6))

    async def proposal_by(words):
        return next((each for each in await founder.votes() if words in each.evidence), None)

    proposal = await net.until(lambda: proposal_by("6 of 6 raters voted bad"))
    assert (proposal.action, proposal.subject.name, proposal.needed) == ("demote", author.name, 1)
    assert all(reader.name in proposal.evidence for reader in readers)
    await net.until(lambda: is_warned(founder, "see `kith votes`"))
    with pytest.raises(kith.Error, match="role admin"):
        await readers[0].vote(proposal.id, True)

    assert (await founder.vote(proposal.id, False)).role == "publisher"
    assert await waiting(founder) == []
    await dislike("third", readers[:4])
    proposal = await net.until(lambda: proposal_by("4 of 4 raters voted bad"))
    assert (await founder.vote(proposal.id, True)).role == "searcher"
    assert await waiting(founder) == []


async def test_a_polluter_that_an_admin_and_two_others_catch_goes_at_once_and_cannot_earn_its_way_back(
    cluster,
):
    net = await cluster(peers=3, polluters=1)
    founder, polluter = net.founder, net.polluters[0]
    await polluter.publish({"bait": b"bait"})
    for victim in (founder, *net.peers[:2]):
        await net.until(lambda victim=victim: sees(victim, "bait", "bait"))
        with pytest.raises(kith.Error, match="not the file's"):
            await victim.get("bait", provider=polluter.name)
    await net.until(lambda: all_see([founder], polluter, "searcher"))
    assert "the admin founder among them" in (await founder.why(polluter.name)).prospects.reason

    for number, peer in enumerate(net.peers):
        await peer.publish({f"byte{number}": bytes([number])})
        await read(net, polluter, f"byte{number}")
    await net.until(lambda: has_votes(founder, polluter, good=3, bad=0))
    assert await waiting(founder) == []
    assert await all_see([founder], polluter, "searcher")
    assert await names_found(founder, "bait") == []
    assert "kith members set polluter-1 publisher" in (await founder.why(polluter.name)).prospects.missing


async def test_one_of_two_admins_cannot_depose_the_other_by_a_setting_or_by_raters_that_it_invites(cluster):
    net = await cluster()
    founder, rival = net.founder, await add_admin(net, "rival")
    await rival.set("admin.threshold", 1)
    assert await setting(founder, "admin.threshold") == 0.6
    (motion,) = await founder.votes()
    assert (motion.settings, motion.ayes, motion.needed) == ({"admin.threshold": 1}, ["rival"], 2)
    await founder.vote(motion.id, False)
    assert await waiting(rival) == []

    await founder.publish({"sound": b"sound"})
    raters = [await net.add(name, invite=await rival.invite()) for name in ("one", "two")]
    for rater in (rival, *raters):
        await read(net, rater, "sound", "bad")
    (proposal,) = await net.until(rival.votes)
    assert (proposal.action, proposal.subject.name, proposal.needed) == ("depose", "founder", 2)
    with pytest.raises(kith.Error, match="another admin"):
        await founder.vote(proposal.id, False)
    assert (await rival.vote(proposal.id, True)).role == "admin"
    with pytest.raises(kith.Error, match="takes a majority"):
        await rival.set_role("founder", "searcher")
    assert await all_see(net.nodes, founder, "admin")


async def test_a_sole_admin_with_three_old_bad_ratings_stays_one_when_it_invites_a_second(cluster):
    net = await cluster(peers=3)
    founder = net.founder
    await founder.publish({"dull": b"dull"})
    for reader in net.peers:
        await read(net, reader, "dull", "bad")
    await net.until(lambda: has_votes(founder, founder, good=0, bad=3))
    assert await waiting(founder) == []
    second = await add_admin(net, "second")
    (proposal,) = await net.until(second.votes)
    assert (proposal.action, proposal.ayes, proposal.needed) == ("depose", [], 2)
    await second.vote(proposal.id, False)
    assert await waiting(second) == []
    assert await all_see([founder, second], founder, "admin")


@pytest.mark.slow
async def test_a_searcher_who_never_rates_is_proposed_for_a_ban_and_not_banned(cluster):
    net = await cluster(peers=6)
    founder = net.founder
    await founder.set("grace", 0)
    mute = await net.add("mute", invite=await founder.invite("searcher"), misbehave=["silent"])
    for peer in net.peers:
        await peer.publish({f"gift-{peer.name}": peer.name.encode()})
        await read(net, mute, f"gift-{peer.name}")
    (proposal,) = await net.until(founder.votes)
    assert (proposal.action, proposal.subject.role) == ("remove", "searcher")
    assert "unrated" in proposal.evidence
    assert (await founder.vote(proposal.id, True)).role == "removed"
