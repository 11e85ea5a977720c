import time

import pytest

import kith
from nodes.base.home import Home
from overlay.identity import Identity
from protocols.catalogue import Query, Search
from protocols.invite import Invite
from protocols.membership import Decree, Invitation, Join, Order
from tests.support import endpoint_of, is_ready, names_found, refused, sees, voice_of


async def test_an_invite_has_a_use_count_and_an_expiry(cluster, join):
    net = await cluster()
    twice, brief = await net.founder.invite(uses=2), await net.founder.invite(expires_in=1)
    await join(twice, "Zoë")
    with refused("name-taken"):
        await join(twice, "ZOE")
    await net.founder.restart()
    await join(twice, "second", folder="ZOE")
    with refused("invite-used"):
        await join(twice, "third")
    await net.until(lambda: time.time() > Invite.parse(brief).invitation.peek(Invitation).expires)
    with refused("invite-expired"):
        await join(brief, "late")
    assert [member.name for member in await net.founder.members()] == ["founder", "Zoë", "second"]


async def test_two_machines_with_one_host_name_both_join_and_a_shared_id_prefix_lists_its_matches(
    cluster, join
):
    net = await cluster()
    invite = await net.founder.invite(uses=20)
    names = [(await join(invite, None, folder)).name for folder in "ab"]
    assert names[1].startswith(names[0][:30]) and names[0] != names[1]
    for number in range(14):  # of 17 ids, two must share a first digit
        await join(invite, f"node {number}")
    members = await net.founder.members()
    digits = [member.id[0] for member in members]
    digit = max(digits, key=digits.count)
    with pytest.raises(kith.Error, match="could be any of") as caught:
        await net.founder.why(digit)
    assert all(member.name in str(caught.value) for member in members if member.id[0] == digit)


async def test_only_members_are_served_and_only_admins_obeyed(cluster):
    net = await cluster(peers=1)
    peer, supernode, stranger = net.peers[0], await endpoint_of(net.founder), Identity.generate()
    key, network = Home(peer.home).identity(), Home(peer.home).membership().network
    real = Invite.parse(await net.founder.invite())
    homemade = real.model_copy(update={"invitation": real.invitation.peek(Invitation).signed_by(key)})
    async with voice_of(peer, stranger) as links:
        with refused("not-member"):
            await links.call(supernode, Search(query=Query(words=("a",))))
        with refused("invite-void"):
            await links.call(supernode, Join(admission=homemade.admission(stranger, "sneak")))
        with refused("malformed"):
            guessed = real.model_copy(update={"secret": bytes(32)})
            await links.call(supernode, Join(admission=guessed.admission(stranger, "sneak")))
    async with voice_of(peer) as links:
        decree = Decree(network=network, action="remove", subject=supernode.id, nonce=bytes(16))
        with refused("role"):
            await links.call(supernode, Order(decree=decree.signed_by(key)))
    assert len(await net.founder.members()) == 2


async def test_roles_limit_what_a_member_does_and_a_removed_one_gets_nothing(cluster):
    net = await cluster(peers=1)
    founder, peer = net.founder, net.peers[0]
    searcher = await net.add("searcher", invite=await founder.invite("searcher"))
    newbie = await net.add("newbie", invite=await founder.invite("newbie"))
    await peer.publish({"a.txt": b"a"})
    await searcher.get("a.txt")
    with pytest.raises(kith.Error, match="role publisher"):
        await searcher.publish({"b.txt": b"b"})
    assert await is_ready(newbie)
    with pytest.raises(kith.Error, match="role searcher"):
        await newbie.search("a")
    with pytest.raises(kith.Error, match="only supernode"):
        await founder.remove("founder")

    await founder.remove("peer-1")
    assert await names_found(searcher, "txt") == []
    assert "peer-1" not in [member.name for member in await searcher.members()]
    with pytest.raises(kith.Error, match="removed"):
        await peer.search("a")


async def test_a_peers_offers_vanish_soon_after_it_does_and_return_with_the_supernode(cluster):
    net = await cluster(peers=3)
    stopped, killed, stays = net.peers
    for node in net.peers:
        await node.publish({f"{node.name}.txt": node.name.encode()})
    await stopped.stop()
    await killed.kill()
    assert "peer-1.txt" not in await names_found(stays, "txt")
    await net.until(lambda: sees(stays, "txt", "peer-3.txt"), timeout=15)
    await net.founder.kill()
    await net.founder.start()
    await net.until(lambda: sees(net.founder, "txt", "peer-3.txt"))
