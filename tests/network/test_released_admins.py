"""The admins' decisions, in a network where some nodes run the released code."""

import pytest

import kith
from tests.admins import add_admin, is_warned, roles_at, setting, waiting
from tests.support import is_ready


async def agree(old, new):
    """On the members, and on every setting that both know."""
    old_settings, new_settings = (await old.network()).settings, (await new.network()).settings
    same_settings = all(new_settings[name] == value for name, value in old_settings.items())
    return same_settings and await roles_at(old) == await roles_at(new)


async def test_a_released_member_follows_the_admins_until_it_is_told_to_upgrade(mixed_cluster):
    net = await mixed_cluster(peers=2)
    founder, (mover, leaver) = net.founder, net.peers
    old = await net.add("old", released=True, invite=await founder.invite("admin"))
    for role in ("searcher", "publisher"):
        await founder.set_role(mover.name, role)
        assert (await roles_at(old))[mover.name] == role
    await founder.revoke_invite(await founder.invite())
    await leaver.leave()
    assert leaver.name not in await roles_at(old)

    with pytest.raises(kith.Error, match="your vote is recorded"):
        await old.set("grace", 100)
    assert await setting(old, "grace") != 100 and await agree(old, founder)
    await founder.set("grace", 100)
    assert await setting(old, "grace") == 100 and await agree(old, founder)

    newbie = await net.add("newbie", invite=await founder.invite("newbie"))
    for command in (newbie.leave, lambda: founder.invite(replace=mover.name)):
        with pytest.raises(kith.Error, match="so old must upgrade first") as caught:
            await command()
        assert caught.value.code == "must-upgrade"
    assert await is_ready(old) and await agree(old, founder)

    await net.add("laptop", invite=await founder.invite(replace=mover.name, force=True))
    await net.until(lambda: is_warned(old, "upgrade Kith"))
    assert not await is_ready(old)
    await net.upgrade(old)
    assert await old.members() == await founder.members()


async def test_a_majority_in_an_admins_absence_waits_for_a_released_member_to_upgrade(mixed_cluster):
    net = await mixed_cluster(peers=2, released=["peer-1"])
    founder, (old, candidate) = net.founder, net.peers
    await founder.set("absence", 1)
    away = await add_admin(net, "away")
    await founder.remove("away")
    await away.stop()

    async def is_gone():
        return "away" not in await roles_at(old)

    await net.until(is_gone)
    away = await add_admin(net, "away too")
    await founder.propose("elect", candidate.name, unearned=True)
    await away.stop()

    async def is_absent():
        return (await founder.votes())[0].absent == ["away too"]

    await net.until(is_absent)
    with pytest.raises(kith.Error, match="peer-1 must upgrade first"):
        await founder.propose("elect", candidate.name)
    assert await agree(old, founder)
    await net.upgrade(old)

    async def is_elected():
        return (await roles_at(old))[candidate.name] == "admin"

    await net.until(is_elected)


async def test_a_released_supernode_is_named_until_it_is_upgraded(mixed_cluster):
    net = await mixed_cluster(peers=1, released=["founder"])
    founder, peer, admin = net.founder, net.peers[0], await add_admin(net, "admin")
    assert await is_warned(admin, "founder runs an older Kith")
    assert await waiting(admin) == []
    for command in (
        lambda: admin.set_role(peer.name, "searcher"),
        lambda: admin.set("absence", 60),
        peer.leave,
    ):
        with pytest.raises(kith.Error, match="founder must upgrade first"):
            await command()
    await net.upgrade(founder)
    assert (await net.until(lambda: admin.set_role(peer.name, "searcher"))).role == "searcher"
    assert not await is_warned(admin, "older Kith")


@pytest.mark.slow
async def test_a_takeover_names_the_released_members_that_it_would_leave_behind(mixed_cluster):
    net = await mixed_cluster(peers=1, released=["peer-1"])
    old, heir = net.peers[0], await add_admin(net, "heir")
    await net.founder.stop()
    with pytest.raises(kith.Error, match="peer-1 must upgrade first"):
        await heir.add_supernode("heir")
    assert (await heir.add_supernode("heir", force=True)).supernode
    await net.founder.start()
    await net.until(lambda: is_warned(old, "upgrade Kith"))
    await net.upgrade(old)
    assert [each.name for each in (await old.network()).supernodes] == ["founder", "heir"]
