import asyncio
import os
import resource
import shutil
import subprocess
from pathlib import Path

import pytest

import kith
from nodes.peer.fetching.chunks import CHUNKS_AHEAD
from tests.support import MIB, REJECT_JUNK, names_found, noise, rep_of, sees, tree, waits_with

BIG = 96 * MIB


async def stalled_midway(net, provider, downloader, name="big"):
    """Start a download, and freeze its provider once some has come."""
    transfer = await downloader.get(name, wait=False)
    while not (await downloader.transfer(transfer.id)).received:
        pass
    provider.pause()
    assert (await downloader.transfer(transfer.id)).received < BIG
    return transfer.id


async def test_providers_share_a_download_and_each_is_credited_its_own_bytes(cluster):
    net = await cluster(peers=3)
    data = noise(40 * MIB + 7)
    for peer in net.peers:
        await peer.publish({"big": data})
    (file,) = (await net.founder.get("big")).files
    assert Path(file.path).read_bytes() == data
    credits = {peer.id: (await rep_of(net.founder, peer)).uploaded_good for peer in net.peers}
    assert len(file.providers) > 1
    assert {provider for provider, credit in credits.items() if credit} == set(file.providers)
    assert sum(credits.values()) == (await rep_of(net.founder, net.founder)).downloaded_good == len(data)


async def test_a_wrong_chunk_counts_at_full_size_against_its_sender_alone(cluster):
    net = await cluster(peers=1, polluters=1)
    (honest,), (polluter,), data = net.peers, net.polluters, noise(40 * MIB)
    for node in (honest, polluter):
        await node.publish({"big": data})
    transfer = await net.founder.get("big")
    assert Path(transfer.files[0].path).read_bytes() == data
    assert (transfer.files[0].providers, [each.id for each in transfer.blamed]) == (
        [honest.id],
        [polluter.id],
    )
    good, bad = await rep_of(net.founder, honest), await rep_of(net.founder, polluter)
    assert (good.uploaded_good, good.uploaded_bad, bad.uploaded_good, bad.uploaded_bad) == (
        40 * MIB,
        0,
        0,
        40 * MIB,
    )


async def test_a_download_resumes_after_its_provider_restarts(cluster):
    net = await cluster(peers=2)
    (provider, downloader), data = net.peers, noise(BIG)
    await provider.publish({"big": data})
    transfer = await stalled_midway(net, provider, downloader)
    await provider.kill()
    assert not (downloader.downloads / "big").exists()
    await provider.start()
    assert (await downloader.finished(transfer)).state == "done"
    assert tree(downloader.downloads) == {"big": data}
    rep = await rep_of(downloader, provider)
    assert rep.uploaded_bad == 0
    assert BIG <= rep.uploaded_good <= BIG + CHUNKS_AHEAD * MIB


async def test_a_download_resumes_after_our_own_crash_has_damaged_it(cluster):
    net = await cluster(peers=2)
    (provider, downloader), data = net.peers, noise(BIG)
    await provider.publish({"big": data})
    transfer = await stalled_midway(net, provider, downloader)
    await downloader.kill()
    provider.resume()
    with open(next(downloader.downloads.glob(".kith-*/big")), "r+b") as partial:
        partial.write(b"damage")
    await downloader.start()
    assert (await downloader.finished(transfer)).state == "done"
    assert tree(downloader.downloads) == {"big": data}
    rep = await rep_of(downloader, provider)
    assert rep.uploaded_bad == 0
    assert BIG <= rep.uploaded_good <= BIG + 5 * MIB


async def test_two_versions_are_never_joined_and_cancelling_costs_nobody(cluster):
    net = await cluster(peers=2, settings={"patience": 1})
    provider, downloader = net.peers
    await provider.publish({"big": noise(BIG)})
    transfer = await stalled_midway(net, provider, downloader)
    (provider.shared / "big").write_bytes(newer := noise(3 * MIB, seed=1))
    provider.resume()
    assert "changed" in (await downloader.finished(transfer)).error
    await provider.share(provider.shared)
    await downloader.get("big")
    assert (await downloader.cancel(transfer)).state == "cancelled"
    assert tree(downloader.downloads) == {"big": newer}

    await provider.publish({"other": noise(BIG, seed=2)})
    await downloader.cancel(await stalled_midway(net, provider, downloader, "other"))
    provider.resume()
    assert [each.state for each in await downloader.transfers()] == ["cancelled", "done", "cancelled"]
    assert os.listdir(downloader.downloads) == ["big"]
    rep = await rep_of(downloader, provider)
    assert (rep.uploaded_good, rep.uploaded_bad) == (3 * MIB, 0)


async def test_the_next_provider_is_tried_when_the_best_is_gone(cluster):
    net = await cluster(peers=2)
    best, other = net.peers
    await best.publish({"first": b"1", "second": b"2"})
    await other.publish({"second": b"2"})
    await net.founder.get("first")
    await best.kill()
    assert (await net.founder.get("second")).files[0].providers == [other.id]
    assert (await rep_of(net.founder, best)).uploaded_bad == 0


async def test_junk_goes_to_quarantine_and_the_real_file_is_fetched_and_shared_onward(cluster):
    net = await cluster(peers=1, junkers=1)
    (honest,), (junker,), name = net.peers, net.junkers, "$(touch pwned); film.mp4"
    careful = await net.add("careful", settings={"check": REJECT_JUNK})
    await honest.publish({name: b"the real film"})

    async def mimicked():
        return len(await careful.search("film")) == 2

    await net.until(mimicked)
    with pytest.raises(kith.Error, match="quarantine"):
        await careful.get(name, provider=junker.name)
    assert [data[:4] for data in tree(careful.home / "quarantine").values()] == [b"JUNK"]
    (file,) = (await careful.get(name)).files
    assert (file.providers, file.vouched, tree(careful.downloads)) == (
        [honest.id],
        True,
        {name: b"the real film"},
    )
    await net.until(lambda: net.founder.browse("careful"))
    assert [each.id for each in await net.founder.browse("careful")] == [file.id]
    assert (await net.founder.get(name, provider="careful")).files[0].id == file.id
    assert (await rep_of(careful, junker)).ab == -1
    assert not os.path.exists("pwned")


async def test_a_broken_check_command_blames_nobody(cluster):
    net = await cluster()
    peer = await net.add("peer", settings={"check": "sh -c 'exit 2'"})
    await net.founder.publish({"a": b"1"})
    transfer = await peer.get("a")
    assert (transfer.files[0].verdict, transfer.files[0].vouched) == ("neutral", False)
    assert "status 2" in transfer.warnings[0]
    assert (await rep_of(peer, net.founder)).uploaded_bad == 0


async def test_a_download_is_shared_only_once_vouched_for_wherever_it_was_saved(cluster):
    net = await cluster(peers=1)
    peer = net.peers[0]
    await net.founder.publish({"a.txt": b"a", "b.txt": b"b"})
    await peer.publish({"own.txt": b"own"})
    inside, outside = (await peer.get("a.txt", to=peer.shared)).files[0], (await peer.get("b.txt")).files[0]
    assert "vouched" in (await peer.share(peer.shared)).skipped[0].cause

    async def offered():
        return {file.name for file in await net.founder.browse(peer.name)}

    assert await offered() == {"own.txt"}
    for file in (inside, outside):
        await peer.rate(file.id, "good")
    assert await offered() == {"own.txt", "a.txt", "b.txt"}
    await peer.rate(inside.tickets[0], "bad")
    assert await offered() == {"own.txt", "b.txt"}
    assert not Path(inside.path).exists()
    shutil.copy(net.founder.shared / "a.txt", peer.shared / "copy.txt")
    await peer.restart()
    await net.until(lambda: sees(net.founder, "own", "own.txt"))
    assert await offered() == {"own.txt", "b.txt"}
    assert (await peer.rate(inside.id, "good")).paths == [inside.path]
    assert Path(inside.path).read_bytes() == b"a"


@pytest.fixture
def small_disk(tmp_path):
    (disk := tmp_path / "disk").mkdir()
    if (
        not shutil.which("mount")
        or subprocess.run(
            ["mount", "-t", "tmpfs", "-o", "size=8m", "tmpfs", disk], capture_output=True
        ).returncode
    ):
        pytest.skip("mounting a small disk takes root")
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


async def test_a_full_disk_pauses_a_download(small_disk, cluster):
    net = await cluster(peers=1)
    await net.founder.publish({"big": (data := noise(6 * MIB))})
    (small_disk / "ballast").write_bytes(bytes(5 * MIB))
    peer = net.peers[0]
    transfer = await peer.get("big", to=small_disk, wait=False)
    await net.until(lambda: waits_with(peer, transfer, "is full"))
    (small_disk / "ballast").unlink()
    assert (await peer.finished(transfer.id)).state == "done"
    assert tree(small_disk) == {"big": data}
    assert (await rep_of(peer, net.founder)).uploaded_good == len(data)
    assert await names_found(peer, "big") == ["big"]


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="the fault needs Linux")
async def test_a_commit_that_fails_pauses_a_download(cluster):
    net = await cluster(peers=2)
    (provider, downloader), data = net.peers, noise(2 * MIB)
    await provider.publish({"big": data})
    provider.pause()  # so that the first thing to be written is the record of its agreement
    transfer = await downloader.get("big", wait=False)
    limits = resource.prlimit(downloader.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(downloader.pid, resource.RLIMIT_FSIZE, (0, limits[1]))
    provider.resume()
    await net.until(lambda: waits_with(downloader, transfer, "paused"))
    resource.prlimit(downloader.pid, resource.RLIMIT_FSIZE, limits)
    assert (await downloader.finished(transfer.id)).error is None
    assert tree(downloader.downloads) == {"big": data}
    assert (await rep_of(downloader, provider)).uploaded_good == len(data)


async def test_a_folder_outlives_one_rejected_file_and_is_rated_as_a_whole(cluster):
    net = await cluster()
    peer = await net.add("peer", settings={"check": REJECT_JUNK})
    fine = {f"{number}.txt": str(number).encode() for number in range(1, 40)} | {"empty": b""}
    await net.founder.publish(fine | {"0.txt": b"JUNK"})
    transfer = await peer.finished((await peer.get("shared/", wait=False)).id)
    assert "0.txt: the check command rejected it" in transfer.error
    assert tree(peer.downloads / "shared") == fine
    await peer.rate(transfer.id, "bad")
    assert tree(peer.downloads / "shared") == {"empty": b""}
    assert (await rep_of(peer, net.founder)).files_uploaded_bad == 1


async def test_asking_twice_fetches_once_and_leaves_the_owners_copy_alone(cluster):
    net = await cluster(peers=1)
    peer, data = net.peers[0], noise(20 * MIB)
    await net.founder.publish({"big": data, "both": b"both"})
    await asyncio.gather(peer.get("big"), peer.get("big"))
    assert (await rep_of(peer, net.founder)).uploaded_good == len(data)
    await peer.publish({"both": b"both"})
    await peer.get("both", to=peer.shared, provider="founder")
    assert (await peer.share(peer.shared)).files == 1
    (keys := peer.shared / ".ssh").mkdir()
    with pytest.raises(kith.Error, match="private keys"):
        await peer.share(keys)
