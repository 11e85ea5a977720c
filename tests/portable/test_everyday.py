"""What a member does every day, on any system."""

import sys

import aiohttp
import pytest

import kith
from kith.processes import Spawner
from tests.support import MIB, cli, noise, sees, tree

pytestmark = pytest.mark.portable

BINARY = b"a\r\nb\n\x1a" + noise(2 * MIB)  # which text mode would change
REJECT_JUNK = [sys.executable, "-c", "import sys; sys.exit(b'JUNK' in open(sys.argv[1], 'rb').read())"]


async def test_share_search_get_update_and_rate(cluster):
    net = await cluster(peers=1)
    giver, taker = net.founder, net.peers[0]
    files = {"Café/a.bin": BINARY, "Café/in/b.txt": b"old", "Café/gone.txt": b"gone"}
    await giver.publish({**files, "Café/.ssh/id_rsa": b"secret"})
    assert [each.path for each in await taker.search("cafe b.txt")] == ["shared/Café/in/b.txt"]
    await taker.get("Café/")
    assert tree(taker.downloads) == files

    (giver.shared / "Café/in/b.txt").write_bytes(b"newer")
    (giver.shared / "Café/gone.txt").rename(giver.shared / "Café/in/moved.txt")
    await net.until(lambda: sees(taker, "txt", "b.txt", "moved.txt"))
    await giver.publish({})
    update = await taker.get("Café/")
    updated = {"a.bin": BINARY, "in/b.txt": b"newer", "in/moved.txt": b"gone"}
    assert tree(taker.downloads / "Café") == updated

    await taker.rate(update.id, "bad")
    assert "in/b.txt" not in tree(taker.downloads / "Café")
    await taker.rate(update.id, "undo")
    assert tree(taker.downloads / "Café") == updated
    await taker.rate(update.id, "good")

    async def is_passed_on():
        return any(len(each.providers) == 2 for each in await giver.search("b.txt"))

    await net.until(is_passed_on)


async def test_a_download_outlasts_a_kill_of_either_end(cluster):
    net = await cluster(peers=1)
    giver, taker = net.founder, net.peers[0]
    await giver.publish({"film": (film := noise(12 * MIB))})
    await taker.change_setting("download_limit", 2 * MIB)
    transfer = await taker.get("film", wait=False)

    async def has_begun():
        return (await taker.transfer(transfer.id)).received

    await net.until(has_begun)
    for node in (taker, giver):
        await node.kill()
    for node in (giver, taker):
        await node.start()
    await taker.change_setting("download_limit", None)
    assert (await taker.finished(transfer.id)).state == "done"
    assert tree(taker.downloads) == {"film": film}


async def test_a_cluster_that_does_not_fork_finds_out_its_polluter(cluster, monkeypatch):
    monkeypatch.setattr("kith.cluster._new_starter", Spawner)
    net = await cluster(polluters=1, settings={"check": REJECT_JUNK})
    await net.polluters[0].publish({"song": noise(5000)})
    with pytest.raises(kith.Error):
        await net.founder.get("song")
    assert (await net.founder.why(net.polluters[0].id)).avoided
    await net.founder.publish({"good": b"fine", "bad": b"JUNK"})
    await net.polluters[0].turn()
    assert (await net.polluters[0].get("good")).files_vouched == 1
    with pytest.raises(kith.Error):
        await net.polluters[0].get("bad")


async def test_a_detached_node_serves_its_dashboard_and_comes_back_from_a_backup(tmp_path):
    home, moved, backup = tmp_path / "home", tmp_path / "moved", tmp_path / "my backup"
    (music := tmp_path / "my music").mkdir()
    (music / "song.txt").write_text("la")
    assert (await cli(home, "init", "lab", "--name", "alice")).code == 0
    try:
        started = await cli(home, "run", "--detach", "--listen", "127.0.0.1:0", "--share", music)
        assert "alice is running in lab" in started.out, started
        async with kith.Client(home) as client, aiohttp.ClientSession() as http:
            before = await client.status()
            assert before.ready
            page = (await cli(home, "ui", "--json")).json["url"].partition("#")[0]
            assert (await http.get(f"{page}app.js")).content_type == "text/javascript"
            await client.invite(role="searcher")
        assert "already running" in (await cli(home, "run", "--detach")).complaint
        assert (await cli(home, "backup", backup)).code == 0
        assert "running" in (await cli(home, "restore", backup)).complaint
        assert (await cli(home, "stop")).code == 0

        assert (await cli(moved, "restore", backup)).code == 0
        assert (await cli(moved, "run", "--detach", "--listen", "127.0.0.1:0")).code == 0
        async with kith.Client(moved) as client:
            assert (await client.status()).id == before.id
            assert [each.role for each in await client.invites()] == ["searcher"]
    finally:
        for each in (home, moved):
            await cli(each, "stop")
