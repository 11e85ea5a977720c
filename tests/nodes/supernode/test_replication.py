import asyncio
import time

import kith
from kith import calls
from nodes.base.home import Home
from nodes.base.node_db import MIGRATIONS
from overlay.database import Database
from overlay.signed import Signed
from protocols.session import Heartbeat
from protocols.standing import RepCertificate
from protocols.tickets import OpenTransfer, Ticket
from tests.support import content_of, endpoint_of, noise, refused, rep_of, sees, supernode_of, voice_of

FILES = {f"file-{number:03}": noise(100 + number, number) for number in range(300)}


async def agree(supernodes, subject, **expected):
    reps = [await rep_of(each, subject) for each in supernodes]
    return all(rep == reps[0] for rep in reps) and expected.items() <= dict(reps[0]).items()


async def test_killing_any_of_three_supernodes_loses_no_verdict_and_doubles_none(cluster):
    net = await cluster(supernodes=3, peers=3)
    provider, *downloaders = net.peers
    await provider.publish(FILES)
    fetched, done = [], asyncio.Event()

    async def download(node):
        for round in range(1000):
            for name in FILES:
                if done.is_set():
                    return
                try:
                    fetched.extend((await node.get(name, to=node.downloads / str(round))).files)
                except kith.Error:  # its provider is between supernodes
                    await asyncio.sleep(0.05)

    async def progress():
        before = len(fetched)
        await net.until(lambda: len(fetched) >= before + 10)

    async with asyncio.TaskGroup() as group:
        for node in downloaders:
            group.create_task(download(node))
        for supernode in net.supernodes:
            await progress()
            await supernode.kill()
            await progress()
            await supernode.start()
        done.set()
    expected = {"files_uploaded_good": len(fetched), "uploaded_good": sum(file.size for file in fetched)}
    await net.until(lambda: agree(net.supernodes, provider, **expected))


async def test_peers_spread_and_leave_a_hung_supernode_and_a_search_says_what_it_missed(cluster):
    net = await cluster(supernodes=2, settings={"max_peers": 2})
    peers = [await net.add(f"peer-{number}") for number in range(2)]
    homes = [await supernode_of(net, peer) for peer in peers]
    assert set(homes) == set(net.supernodes)
    for peer in peers:
        await peer.publish({f"{peer.name}.txt": peer.name.encode()})
    assert await sees(peers[1], "txt", "peer-0.txt", "peer-1.txt")

    homes[0].pause()
    partial = await peers[1]._call(calls.Search(words="txt"))
    assert homes[0].name in partial.warnings[0]
    await net.until(lambda: sees(peers[1], "txt", "peer-0.txt", "peer-1.txt"))
    assert await supernode_of(net, peers[0]) is homes[1]

    homes[0].resume()
    late = await net.add("late")  # the other is full now
    assert await supernode_of(net, late) is homes[0]


async def test_the_network_admits_members_and_settles_old_tickets_while_the_founder_is_off(cluster):
    net = await cluster()
    founder = net.founder
    admin = await net.add("admin", invite=await founder.invite("admin"))
    peer = await net.add("peer")
    await admin.publish({"a": b"12345"})
    (file,) = (await peer.get("a")).files
    await founder.add_supernode("admin")

    async def caught_up():
        return await supernode_of(net, admin) is admin and await agree(
            [founder, admin], admin, uploaded_good=5
        )

    await net.until(caught_up)
    await net.until(lambda: _knows_supernodes(peer, 2))
    await founder.kill()
    await peer.rate(file.id, "bad")
    await net.until(lambda: agree([admin], admin, uploaded_good=0, uploaded_bad=5))
    newcomer = await net.add("newcomer", invite=await admin.invite())
    await newcomer.get("a", provider="admin")
    await founder.start()
    await net.until(lambda: agree([founder, admin], admin, uploaded_good=5, uploaded_bad=5))


async def _knows_supernodes(node, count):
    return sum(check.name == "supernode" for check in await node.doctor()) == count


async def test_a_revoked_supernode_steps_down_and_its_tickets_are_worthless(cluster):
    net = await cluster(supernodes=2, peers=2)
    (founder, second), (provider, downloader) = net.supernodes, net.peers
    await provider.publish({"a": b"12345"})
    await second.get("a")
    await net.until(lambda: agree(net.supernodes, provider, uploaded_good=5))
    await founder.revoke_supernode(second.name)

    async def all_on_the_founder():
        return {await supernode_of(net, node) for node in net.nodes} == {founder}

    await net.until(all_on_the_founder)
    assert not (await second.status()).is_supernode
    assert (await rep_of(downloader, provider)).uploaded_good == 5
    ticket = Ticket(
        network=Home(second.home).membership().network,
        downloader=bytes.fromhex(downloader.id),
        provider=bytes.fromhex(provider.id),
        content=content_of(b"12345"),
        standing={},
        issued=int(time.time()),
        nonce=bytes(16),
    )
    async with voice_of(downloader) as links:
        with refused("no-ticket"):
            await links.call(
                await endpoint_of(provider),
                OpenTransfer(ticket=ticket.signed_by(Home(second.home).identity())),
            )


def certificate_of(node):
    db = Database(node.home / "node.db", MIGRATIONS)
    try:
        return Signed.unpack(db.value("SELECT value FROM facts WHERE name = 'certificate'"))
    finally:
        db.close()


async def test_a_certificate_carries_standing_but_not_an_altered_or_an_outdated_one(cluster):
    net = await cluster(supernodes=2)
    founder, second = net.supernodes
    await second.stop()
    provider, rater = await net.add("provider"), await net.add("rater")
    await provider.publish({"a": b"a" * 100, "b": b"b" * 30})
    await founder.get("a")

    async def certified():
        return (await provider.status()).rep.uploaded_good == 100

    await net.until(certified)
    flattering = certificate_of(provider)
    await founder.kill()
    await second.start()
    await net.until(lambda: agree([second], provider, uploaded_good=100))  # it holds no entry at all
    await net.until(lambda: sees(rater, "shared/b", "b"))
    await rater.rate((await rater.get("b")).files[0].id, "bad")
    assert await agree([second], provider, uploaded_good=100, uploaded_bad=30)

    async def present(certificate):
        contact = Signed.unpack(Home(rater.home).membership().supernodes[0])
        async with voice_of(provider) as links:
            heartbeat = Heartbeat(process=bytes(16), contact=contact, certificate=certificate)
            with refused("forged"):  # the contact is not the sender's, so no session is disturbed
                await links.call(await endpoint_of(second), heartbeat)

    said = flattering.peek(RepCertificate)
    further = tuple(tip.model_copy(update={"number": 99}) for tip in said.covers)
    better = said.model_copy(update={"rep": said.rep.plus(said.rep), "covers": further})
    await present(flattering.model_copy(update={"body": better.pack()}))
    await present(better.signed_by(Home(provider.home).identity()))
    assert await agree([second], provider, uploaded_good=100, uploaded_bad=30)

    await founder.start()
    await founder.rate(content_of(b"a" * 100).id.hex(), "bad")
    await net.until(lambda: agree(net.supernodes, provider, uploaded_good=0, uploaded_bad=130))
    await present(flattering)
    assert await agree(net.supernodes, provider, uploaded_good=0, uploaded_bad=130)
