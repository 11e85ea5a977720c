"""What becomes of a download, and of its record, once it has arrived or failed."""

import os
import resource
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from nodes.peer.fetching.transfers import HISTORY
from nodes.peer.housekeeping import KEPT
from tests.support import MIB, noise, rep_of, waits_with


def query(node, statement, *values):
    with closing(sqlite3.connect(node.home / "node.db")) as db, db:
        return db.execute(statement, values).fetchall()


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="the fault needs Linux")
@pytest.mark.parametrize("status", [1, 2])
async def test_a_full_disk_does_not_make_a_download_the_owners_own(cluster, tmp_path, status):
    net, begun, go = await cluster(), tmp_path / "begun", tmp_path / "go"
    check = [
        "sh",
        "-c",
        f'touch "$0"; until [ -e "$1" ]; do sleep 0.05; done; exit {status}',
        str(begun),
        str(go),
    ]
    peer = await net.add("peer", settings={"check": check})
    await net.founder.publish({"x": b"a stranger's"})
    transfer = await peer.get("x", to=peer.shared, wait=False)
    await net.until(begun.exists)
    limits = resource.prlimit(peer.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(peer.pid, resource.RLIMIT_FSIZE, (0, limits[1]))
    go.touch()
    await net.until(lambda: waits_with(peer, transfer, "paused"))
    resource.prlimit(peer.pid, resource.RLIMIT_FSIZE, limits)
    (file,) = (await peer.finished(transfer.id)).files
    assert Path(file.path).read_bytes() == b"a stranger's"
    assert (await peer.share(peer.shared)).files == 0


async def test_a_check_command_that_deletes_a_bad_file_still_counts(cluster):
    net = await cluster()
    peer = await net.add("peer", settings={"check": ["sh", "-c", 'rm "$0"; exit 1']})
    await net.founder.publish({"virus": b"123"})
    transfer = await peer.finished((await peer.get("virus", wait=False)).id)
    assert "rejected it and took it away" in transfer.error
    assert (await rep_of(peer, net.founder)).uploaded_bad == 3


async def test_only_a_few_check_commands_run_at_once(cluster, tmp_path):
    net = await cluster()
    count = 'cd "$0"; mkdir running/$$; sleep 0.2; ls running | wc -l >> counts; rmdir running/$$'
    (tmp_path / "running").mkdir()
    peer = await net.add("peer", settings={"check": ["sh", "-c", count, str(tmp_path)]})
    await net.founder.publish({f"album/{number}": bytes([number]) for number in range(12)})
    assert (await peer.get("album/")).files_vouched == 12
    assert max(map(int, (tmp_path / "counts").read_text().split())) <= 4


async def test_a_download_moved_to_a_shared_folder_is_withheld_when_older_records_go(cluster):
    net = await cluster(peers=1)
    peer = net.peers[0]
    await net.founder.publish({"moved": b"1", "deleted": b"2", "latest": b"3"})
    for name in ("moved", "deleted"):
        await peer.get(name)
    (peer.downloads / "moved").rename(peer.shared / "moved")
    (peer.downloads / "deleted").unlink()
    await peer.share(peer.shared)
    await peer.stop()
    query(peer, "DELETE FROM wants")
    query(peer, "UPDATE sqlite_sequence SET seq = seq + ? WHERE name = 'downloads'", KEPT)
    await peer.start()
    await peer.get("latest")
    await peer.restart()
    await net.until(
        lambda: query(peer, "SELECT name FROM downloads ORDER BY id") == [("moved",), ("latest",)]
    )
    assert (await peer.share(peer.shared)).files == 0


async def test_the_parts_of_a_failed_transfer_go_when_it_is_forgotten(cluster):
    net = await cluster()
    peer = await net.add("peer", settings={"patience": 1, "download_limit": "2MB"})
    await net.founder.publish({"big": noise(60 * MIB), "small": b"1"})
    transfer = await peer.get("big", wait=False)
    while not (await peer.transfer(transfer.id)).received:
        pass
    (net.founder.shared / "big").unlink()
    assert (await peer.finished(transfer.id)).state == "failed"
    await peer.stop()
    for number in range(HISTORY - 1):
        query(
            peer,
            "INSERT INTO transfers (id, name, folder, state, started) VALUES (?, '', '', 'done', 0)",
            number,
        )
    await peer.start()
    await peer.get("small")
    assert len(os.listdir(peer.downloads)) == 2
    await peer.get("small")
    assert os.listdir(peer.downloads) == ["small"]


@pytest.mark.slow
async def test_a_download_is_offered_again_when_its_drive_is_back(cluster):
    net = await cluster(peers=1)
    peer = net.peers[0]
    await net.founder.publish({"a": b"1"})
    await peer.rate((await peer.get("a")).id, "good")
    peer.downloads.rename(unplugged := peer.downloads.with_name("unplugged"))
    await peer.restart()
    assert await net.founder.browse(peer.name) == []
    unplugged.rename(peer.downloads)
    await net.until(lambda: net.founder.browse(peer.name), timeout=60)
