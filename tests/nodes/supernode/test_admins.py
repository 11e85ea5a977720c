"""What takes a majority, and how a network gets by without an admin or a supernode that it has lost."""

import re
from contextlib import closing

import pytest

from nodes.base.home import Home
from nodes.base.node_db import MIGRATIONS, ActTable
from overlay.database import Database
from protocols.ledger.acts import derive
from protocols.ledger.entries import read_act
from protocols.membership import Decree, Order
from tests.admins import add_admin, all_see, is_warned, read, setting, waiting
from tests.support import cli, endpoint_of, is_ready, noise, refused, rep_of, voice_of


async def supernodes_at(node):
    return [each.name for each in (await node.network()).supernodes]


async def test_settings_on_roles_and_another_admins_supernode_take_a_majority(cluster):
    net = await cluster()
    founder, second = net.founder, await add_admin(net, "second", supernode=True)
    third = await add_admin(net, "third")
    await second.propose("elect", "third")
    await third.set("wait", 5)
    await third.set("roles", "paper")
    await third.set("roles", "paper")  # one admin, however often
    await second.set("roles", "fixed")
    await net.until(lambda: all_wait([founder], [("set", "third"), ("set", "second")]))
    assert (await setting(founder, "wait"), await setting(founder, "roles")) == (5, "earned")
    assert (await founder.set("roles", "paper")).settings["roles"] == "paper"
    await net.until(lambda: all_wait(net.nodes, [("set", "second")]))
    await second.set("roles", "paper")  # too late to count, and no new motion
    assert await waiting(second) == [("set", "second")]

    assert (await third.revoke_supernode("second")).supernode
    assert not (await net.until(lambda: founder.revoke_supernode("second"))).supernode
    await founder.add_supernode("third")
    assert not (await net.until(lambda: third.revoke_supernode("third"))).supernode, "its own takes no vote"


async def all_wait(nodes, motions):
    return all([sorted(await waiting(node)) == sorted(motions) for node in nodes])


async def test_a_promotion_that_names_an_old_role_does_not_unseat_an_admin(cluster):
    net = await cluster()
    riser = await net.add("riser", invite=await net.founder.invite("searcher"))
    await net.founder.set_role("riser", "publisher")
    await net.founder.propose("elect", "riser", unearned=True)
    home = Home(net.founder.home)
    network, subject = home.membership().network, bytes.fromhex(riser.id)
    with closing(Database(home.node_db, MIGRATIONS)) as db:
        roster = derive({each.digest: read_act(each, network) for each in ActTable(db).all()})
    as_searcher = roster.everyone[subject].steps[0].acts[0]
    late = Decree(network=network, action="promote", subject=subject, nonce=bytes(16), replaces=as_searcher)
    async with voice_of(net.founder) as links:
        with refused("objection"):
            await links.call(await endpoint_of(net.founder), Order(decree=late.signed_by(home.identity())))
    assert await all_see([net.founder], riser, "admin")


async def test_an_absent_admin_is_not_counted_until_it_is_back(cluster):
    net = await cluster(peers=2)
    founder, (elected, removed) = net.founder, net.peers
    await founder.set("absence", 1)
    second = await add_admin(net, "second")
    await founder.set("grace", 100)
    await founder.remove(removed.name)
    assert await waiting(founder) == [("set", "founder"), ("remove", removed.name)]

    await second.stop()
    await net.until(lambda: all_wait([founder], []))
    assert await setting(founder, "grace") == 100
    assert "in the absence of second" in (await founder.why(removed.id)).prospects.reason
    assert (await founder.propose("elect", elected.name, unearned=True)).role == "admin"

    await second.start()
    assert await all_see([second], elected, "admin")
    await elected.stop()
    await founder.set("grace", 200)
    (motion,) = await second.votes()
    assert (motion.needed, "second" in motion.absent) == (2, False)


async def test_the_commands_that_status_and_doctor_name_mend_a_network_that_hangs_on_one_machine(cluster):
    net = await cluster(peers=1)
    founder = net.founder

    async def remedies():
        warnings = [each for each in (await founder.status()).warnings if "one machine" in each]
        checks = [each for each in await founder.doctor() if "one machine" in each.detail]
        assert warnings == [f"{each.detail}; {each.remedy}" for each in checks]
        return [re.search("`kith (.*?)`", each)[1] for each in warnings]

    assert await remedies() == []
    await net.add("third")
    commands = await remedies()
    assert len(commands) == 2
    for command in commands:
        ran = await cli(founder.home, *command.replace("PEER", "third").split())
        assert ran.code == 0, ran.err
    assert await remedies() == []


@pytest.mark.slow
async def test_an_admin_takes_over_from_a_lost_supernode_and_certificates_restore_standing(cluster):
    net = await cluster(peers=3)
    founder, (giver, taker, sleeper) = net.founder, net.peers
    await founder.set("absence", 1)
    heir = await add_admin(net, "heir")
    await giver.publish({"before": noise(5000), "after": noise(300)})
    await read(net, taker, "before")
    await read(net, sleeper, "before", provider=giver.name)

    async def all_are_certified():
        given, *taken = [(await each.status()).rep for each in net.peers]
        return [given.uploaded_good, *(each.downloaded_good for each in taken)] == [10_000, 5000, 5000]

    await net.until(all_are_certified)
    await sleeper.stop()
    await founder.kill()
    await net.until(lambda: is_warned(heir, "`kith supernodes add heir`"))
    assert any("`kith supernodes add heir`" in str(each.remedy) for each in await heir.doctor())
    assert (await heir.add_supernode("heir")).supernode

    async def has(subject, **expected):
        return expected.items() <= dict(await rep_of(heir, subject)).items()

    await net.until(lambda: has(giver, uploaded_good=10_000))
    await read(net, taker, "after")
    await net.until(lambda: has(giver, uploaded_good=10_300))
    await net.until(lambda: is_warned(heir, "`kith supernodes revoke founder`"))
    assert any("`kith supernodes revoke founder`" in str(each.remedy) for each in await heir.doctor())
    await heir.revoke_supernode("founder")

    async def is_alone():
        return await supernodes_at(heir) == ["heir"]

    await net.until(is_alone)
    await sleeper.start()
    await net.until(lambda: has(sleeper, downloaded_good=5000))
    await net.until(lambda: has(taker, downloaded_good=5300))
    await net.until(lambda: has(giver, uploaded_good=10_300))
    for node in net.peers:
        await node.stop()
    await heir.restart()
    assert await has(giver, uploaded_good=10_300), "it is in the ledger, with no certificate at hand"
    assert await is_ready(await net.add("newcomer", invite=await heir.invite()))
