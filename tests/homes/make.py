"""Stores the folders of a small network that has done a little of everything."""

import asyncio
import sys
import tarfile
from pathlib import Path

import kith

FOLDER = Path("/tmp/kith-stored-homes")  # shares and downloads are remembered by their paths
ROLES = ("founder", "agent-1", "peer-1")
NOTICE = b"This key was made for Kith's tests, and protects nothing.\n"


async def make(archive):
    async with kith.Cluster(agents=1, peers=3, folder=FOLDER, settings={"report_delay": 0}) as net:
        founder, peer = net.founder, net.peers[0]
        await founder.set("allowance", 12345)
        await founder.publish({"good.txt": b"good", "bad.txt": b"bad"})
        for name, verdict in (("good.txt", "good"), ("bad.txt", "bad")):
            await peer.rate((await peer.get(name)).files[0].id, verdict)

        async def the_agent_knows():
            return (await peer.why("founder")).hirep.value == 0

        await net.until(the_agent_knows, 60)
    with tarfile.open(archive, "x:xz") as tar:
        for name in ROLES:
            key = net[name].home / "node.key"
            key.write_bytes(NOTICE + key.read_bytes())
            tar.add(
                net[name].home,
                name,
                filter=lambda each: each.replace(uid=0, gid=0, uname="", gname="", deep=False),
            )


if __name__ == "__main__":
    asyncio.run(make(Path(__file__).parent / f"{sys.argv[1]}.tar.xz"))
