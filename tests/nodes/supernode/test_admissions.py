"""Invites that are listed, revoked and spent; members who move to another machine, or leave."""

import pytest

import kith
from tests.admins import add_admin, all_see, is_warned, read, roles_at, waiting
from tests.support import noise, refused, rep_of


async def test_a_removal_spends_the_many_use_invite_and_an_admin_revokes_another(cluster, join):
    net = await cluster()
    founder, second = net.founder, await add_admin(net, "second")
    await founder.revoke_invite((await founder.invites())[0].id)  # the cluster's own
    many, leaked, other = [await founder.invite(uses=uses) for uses in (10, 5, 2)]
    await join(many, "mallory")
    listed = await second.invites()
    assert [(each.uses, each.used, each.by) for each in listed] == [
        (10, 1, "founder"),
        (5, 0, "founder"),
        (2, 0, "founder"),
    ]
    for admin in (founder, second):
        await admin.remove("mallory")
    with refused("invite-spent"):
        await join(many, "mallory", folder="again")

    assert (await second.revoke_invite(listed[1].id[:12])).state == "withdrawn"
    await founder.restart()
    with refused("invite-withdrawn"):
        await join(leaked, "stranger")
    await join(other, "guest")
    await founder.revoke_invite(other)
    with pytest.raises(kith.Error, match="no invite has the id"):
        await founder.revoke_invite("nonsense")
    assert await founder.invites() == []
    states = [each.state for each in await founder.invites(all=True)]
    assert states[-3:] == ["spent", "withdrawn", "withdrawn"]
    assert list(await roles_at(founder)) == ["founder", "second", "guest"]


async def test_a_nickname_that_equals_another_members_short_id_captures_nothing(cluster, join):
    net = await cluster(peers=1)
    founder, meant = net.founder, net.peers[0]
    await join(await founder.invite(), meant.id[:12])
    for command in (founder.add_supernode, founder.remove, founder.why):
        with pytest.raises(kith.Error, match="ambiguous") as caught:
            await command(meant.id[:12])
        assert meant.id in str(caught.value)
    assert (await founder.add_supernode(meant.id)).name == meant.name
    assert [each.id for each in (await founder.network()).supernodes] == [founder.id, meant.id]


async def test_a_replacement_moves_name_role_and_record_and_retires_the_old_key(cluster, join):
    net = await cluster(peers=1)
    founder, old = net.founder, net.peers[0]
    await old.publish({"given": noise(5000)})
    await founder.publish({"taken": noise(700)})
    await read(net, founder, "given")
    await read(net, old, "taken")

    async def has_the_record(node):
        rep = await rep_of(founder, node)
        return (rep.uploaded_good, rep.downloaded_good) == (5000, 700)

    await net.until(lambda: has_the_record(old))
    await founder.set_role(old.name, "searcher")
    invite = await founder.invite(replace=old.name)
    new = await net.add("laptop", invite=invite)
    assert await roles_at(new) == {"founder": "admin", old.name: "searcher"}
    assert (await founder.why(old.name)).id == new.id
    assert "an admin's word" in (await new.status()).prospects.missing, "a demotion moves too"
    await net.until(lambda: has_the_record(new))
    with pytest.raises(kith.Error, match="moved it to a new machine"):
        await old.search("taken")
    with refused("invite-used"):
        await join(invite, "twice")
    with pytest.raises(kith.Error, match="only supernode"):
        await founder.invite(replace="founder")


async def test_replacing_another_admin_takes_a_majority_and_an_admin_moves_its_own_supernode(cluster, join):
    net = await cluster(supernodes=2)
    founder, second = net.founder, await add_admin(net, "second")
    invite = await founder.invite(replace="second")
    with refused("invite-waits"):
        await join(invite, "usurper")
    (motion,) = await net.until(second.votes)
    await second.vote(motion.id, True)
    await net.until(lambda: has_ayes(founder, 2))
    assert (await join(invite, "any name")).name == "second"

    new = await net.add("server", invite=await founder.invite(replace="founder"))
    status = await new.status()
    assert (status.name, status.role, status.is_supernode) == ("founder", "admin", True)
    await net.until(lambda: is_warned(founder, "moved it to a new machine"))
    assert await waiting(new) == []


async def has_ayes(node, count):
    return [len(each.ayes) for each in await node.votes()] == [count]


async def test_any_member_but_the_last_admin_or_supernode_can_leave(cluster, join):
    net = await cluster(supernodes=2)
    founder, supernode = net.supernodes
    invite = await founder.invite(uses=2)
    publisher = await net.add("publisher", invite=invite)
    newbie = await net.add("newbie", invite=await founder.invite("newbie"))
    with pytest.raises(kith.Error, match="only admin"):
        await founder.leave()
    admin = await add_admin(net, "admin")
    for node in (publisher, newbie, admin, supernode):
        assert (await node.leave()).role == "removed"
        await net.until(lambda node=node: all_see([founder], node, None))
        with pytest.raises(kith.Error, match="has left the network"):
            await node.search("anything")
    await join(invite, "publisher")  # leaving frees the name, and spends no invite
    assert await roles_at(founder) == {"founder": "admin", "publisher": "publisher"}
