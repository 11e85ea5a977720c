"""Supernodes that are restored, damaged or replaced."""

import shutil
from contextlib import closing

import pytest

from nodes.base.home import Home
from nodes.supernode.ledger import Ledger
from nodes.supernode.tickets import write_settlement
from protocols.ledger.entries import FOUNDERS_GRANT
from tests.chaos import rows
from tests.nodes.supernode.test_replication import agree
from tests.support import is_ready, rep_of, sees, supernode_of
from tests.world import World, claim


async def back_up(node):
    await node.stop()
    shutil.copytree(node.home, f"{node.home}-backup")
    await node.start()


async def restore(node):
    await node.stop()
    shutil.rmtree(node.home)
    shutil.copytree(f"{node.home}-backup", node.home)
    await node.start(wait=False)


async def lose_the_roster(node):
    await node.stop()
    (node.home / "node.db").write_bytes(b"not a database at all" * 10)
    await node.start(wait=False)


@pytest.mark.parametrize("restarts", [0, 2])
async def test_a_supernode_restored_elsewhere_catches_up_and_is_heard_again(cluster, restarts):
    """With no restart between, its new contact record has the number of the one that the other holds."""
    net = await cluster(supernodes=2)
    founder, second = net.supernodes
    await founder.publish({name: name.encode() for name in ("a", "bb", "cccc")})
    await second.get("a")
    await back_up(second)
    for _ in range(restarts):
        await second.restart()
    await net.until(lambda: sees(second, "bb", "bb"))
    await second.get("bb")
    await net.until(lambda: agree(net.supernodes, founder, uploaded_good=3))
    second.settings["listen"] = "127.0.0.2:0"
    await restore(second)
    await net.until(lambda: sees(second, "cccc", "cccc"))
    await second.get("cccc")
    await net.until(lambda: agree(net.supernodes, founder, uploaded_good=7))


async def test_a_sole_supernode_restored_learns_of_removals_again_and_standings_move_on(cluster):
    net = await cluster(peers=2)
    founder, (provider, outcast) = net.founder, net.peers
    await provider.publish({"a": b"a", "bb": b"bb"})
    await back_up(founder)
    await net.until(lambda: sees(founder, "shared/a", "a"))
    await founder.get("shared/a")
    await founder.remove(outcast.name)

    async def knows(node):
        return [member.name for member in await node.members()] == ["founder", provider.name]

    async def is_certified():
        return (await provider.status()).rep.uploaded_good == 1

    await net.until(lambda: knows(provider))
    await net.until(is_certified)
    await outcast.stop()
    await restore(founder)
    await net.until(lambda: knows(founder))
    await net.until(lambda: sees(founder, "shared/bb", "bb"))
    await founder.get("shared/bb")
    assert (await rep_of(founder, provider)).uploaded_good == 2


async def test_a_restored_peers_new_verdicts_count(cluster):
    net = await cluster(peers=1)
    founder, (peer,) = net.founder, net.peers
    await founder.publish({"a": b"12345"})
    (file,) = (await peer.get("a")).files
    await back_up(peer)
    for verdict in ("bad", "good", "bad", "good"):
        await peer.rate(file.id, verdict)
    (last_report,) = rows(peer, "SELECT serial FROM reports")
    await restore(peer)
    await net.until(lambda: is_ready(peer))
    assert (await peer.rate(file.id, "bad")).settled
    rep = await rep_of(founder, founder)
    assert (rep.uploaded_good, rep.uploaded_bad) == (0, 5)
    assert rows(peer, "SELECT serial FROM reports") > [last_report]  # or agents would ignore it


async def test_votes_count_on_a_role_that_a_restored_sole_supernode_had_lost(cluster):
    net = await cluster(peers=2)
    founder, (provider, rater) = net.founder, net.peers
    await provider.publish({name: name.encode() for name in ("one", "two", "three", "four")})
    await back_up(founder)
    for name in ("one", "two", "three"):
        await net.until(lambda name=name: rater.get(name))
    for role in ("searcher", "publisher"):
        await founder.set_role(provider.name, role)

    async def has_heard(node):
        why = await node.why(provider.name)
        return why.role == "publisher" and "invited" not in why.prospects.reason

    await net.until(lambda: has_heard(rater))
    await restore(founder)
    await net.until(lambda: has_heard(founder))
    await net.until(lambda: rater.get("four"))
    assert (await founder.why(provider.name)).prospects.good == 1


def write_history(founder, downloader, entries):
    world, rater = World(), downloader.identity()
    world.founder, world.network = founder.identity(), founder.membership().network
    ledger = Ledger(founder.ledger_db, world.network)
    with closing(ledger.db), ledger.db.transaction():
        for _ in range(entries):
            verdict = claim(world.agreement(rater, world.founder), rater, "good", 100)
            write_settlement(ledger, world.founder, FOUNDERS_GRANT, verdict)


async def test_the_founder_is_not_revoked_until_its_successor_has_the_history(cluster):
    net = await cluster(peers=1)
    founder, heir = net.founder, net.peers[0]
    await founder.stop()
    write_history(Home(founder.home), Home(heir.home), 600)
    await founder.start()
    await founder.add_supernode(heir.name)
    await net.until(lambda: founder.revoke_supernode(founder.name))
    await net.until(lambda: agree([heir], founder, uploaded_good=600 * 100))


async def test_after_a_handover_either_node_recovers_from_losing_the_roster(cluster):
    net = await cluster(supernodes=2)
    founder, heir = net.supernodes
    await founder.revoke_supernode(founder.name)

    async def both_are_with_the_heir():
        return [await supernode_of(net, node) for node in net.nodes] == [heir, heir]

    for node in (heir, founder):
        await net.until(both_are_with_the_heir)
        await lose_the_roster(node)
    await net.until(both_are_with_the_heir)


async def test_a_supernode_restored_to_before_its_appointment_is_told_of_it(cluster):
    net = await cluster(peers=1)
    founder, heir = net.founder, net.peers[0]
    await back_up(heir)
    await founder.add_supernode(heir.name)
    await net.until(lambda: founder.revoke_supernode(founder.name))
    await restore(heir)

    async def is_served():
        return (await heir.status()).is_supernode and await supernode_of(net, founder) is heir

    await net.until(is_served)
