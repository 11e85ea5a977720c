"""Stores the folders of a small network that has done a little of everything, and what its nodes answered."""

import asyncio
import json
import shutil
import sys
import tarfile
from contextlib import suppress
from pathlib import Path

import kith

FOLDER = Path("/tmp/kith-stored-homes")  # shares and downloads are remembered by their paths
STORED = ("founder", "agent-1", "peer-1")
ANSWERS = "answers.json"
NOTICE = b"This key was made for Kith's tests, and protects nothing.\n"


def as_json(results, *fields):
    return [each.model_dump(mode="json", include=set(fields) or None) for each in results]


async def answers(node):
    """What a node says from its own folder, whoever else is running and however much time has passed."""
    members = sorted(await node.members(), key=lambda member: member.id)
    transfers = [await node.transfer(each.id) for each in await node.transfers()]
    said = {
        "status": as_json([await node.status()], "id", "name", "role", "network", "network_id"),
        "members": as_json(members),
        "network": as_json([await node.network()]),
        "votes": as_json(sorted(await node.votes(), key=lambda proposal: proposal.id)),
        "shares": as_json(await node.shares(), "path", "name", "ignore"),
        "transfers": as_json(transfers),
    }
    if (await node.status()).is_supernode:
        records = [await node.why(member.id) for member in members]
        said["standing"] = as_json(records, "id", "rep", "evidence")
        said["ratings"] = as_json(await node.export())
    return said


async def trade(net):
    founder, peer = net.founder, net.peers[0]
    album = {"album/one.txt": b"one", "album/inner/two.txt": b"two"}
    await founder.publish({"good.txt": b"good", "bad.txt": b"bad", **album})
    await founder.share(founder.shared, ignore=["*.log"])
    await peer.get("shared/album/")
    for name, verdict in (("good.txt", "good"), ("bad.txt", "bad")):
        await peer.rate((await peer.get(name)).files[0].id, verdict)
    await peer.publish({"gift.txt": b"gift"})
    await founder.get("gift.txt")

    async def the_agent_knows():
        return (await peer.why("founder")).hirep.value is not None

    await net.until(the_agent_knows, 60)
    await net.agents[0].rotate()


async def demote_a_cheat(net):
    cheat = await net.add("cheat", misbehave=["corrupt"])
    await cheat.publish({"bait": b"bait"})
    for peer in net.peers:
        with suppress(kith.Error):
            await peer.get("bait", provider="cheat")

    async def is_demoted():
        return (await net.founder.why("cheat")).role == "searcher"

    await net.until(is_demoted)


async def govern(net):
    founder = net.founder
    await founder.set("allowance", 12345)
    await founder.set("wait", 7)
    await net.add("gone")
    await founder.remove("gone")
    await net.add("second", invite=await founder.invite("admin"))
    await founder.remove("peer-3")  # which now takes the second admin's vote too
    newbie = await net.add("newbie", invite=await founder.invite("newbie"))
    await newbie.apply()

    async def all_know_of_both_votes():
        return all([len(await net[name].votes()) == 2 for name in STORED])

    await net.until(all_know_of_both_votes)


def anonymous(entry):
    return entry.replace(uid=0, gid=0, uname="", gname="", deep=False)


async def make(archive):
    async with kith.Cluster(agents=1, peers=3, folder=FOLDER, settings={"report_delay": 0}) as net:
        await trade(net)
        await demote_a_cheat(net)
        await govern(net)
        (FOLDER / ANSWERS).write_text(json.dumps({name: await answers(net[name]) for name in STORED}))
    with tarfile.open(archive, "x:xz") as tar:
        tar.add(FOLDER / ANSWERS, ANSWERS, filter=anonymous)
        for name in STORED:
            key = net[name].home / "node.key"
            key.write_bytes(NOTICE + key.read_bytes())
            tar.add(net[name].home, name, filter=anonymous)
    shutil.rmtree(FOLDER)


if __name__ == "__main__":
    asyncio.run(make(Path(__file__).parent / f"{sys.argv[1]}.tar.xz"))
