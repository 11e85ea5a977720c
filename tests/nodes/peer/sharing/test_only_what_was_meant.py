import asyncio
import json
import os
import shutil
import time

import pytest

import kith
from nodes.peer.sharing.share_files import ONE_WRITE_NS
from overlay.system.file_facts import birth_ns
from tests.support import cli, content_of, sees, tree

KEY = b"-----BEGIN OPENSSH PRIVATE KEY-----\n" + b"A" * 70


async def offered(node):
    return {file.path for file in await node.browse(node.name)}


async def test_what_is_left_out_is_offered_by_no_route(cluster):
    net = await cluster(peers=1)
    owner, taker = net.founder, net.peers[0]
    files = {"w/ok": b"ok", "w/tax/2024": b"tax", "w/.env": b"env", "w/deploy": KEY, "w/.git/HEAD": b"ref"}
    share = await owner.publish(files | {"w/.gitignore": b"*.o", "w/a.o": b"o"})
    assert {each.path for each in share.skipped} == {"shared/w/.env", "shared/w/deploy"}
    assert share.repositories == ["shared/w/.git"]
    work = owner.shared / "w"
    (work / "link").symlink_to("tax/2024")
    os.symlink(b"latin-\xe9", os.fsencode(work / "odd"))
    await owner.share(work, ignore=["tax/"], gitignore=True)
    for inner in (work / "tax", work / "tax" / "2024"):
        assert "left out" in (await owner.share(inner)).skipped[0].cause
    assert await offered(owner) == {"shared/w/ok", "shared/w/.gitignore", "w/ok", "w/.gitignore"}
    with pytest.raises(kith.Error):
        await taker.get(content_of(b"tax").id.hex())
    for name, target in {"to-env": ".env", "to-key": "deploy", "to-ssh": ".ssh/work"}.items():
        (work / name).symlink_to(target)
    with open(work / "deploy-next", "wb", buffering=0) as unhashed:
        unhashed.write(KEY)
        await owner.share(owner.shared)
        transfer = await taker.get("shared/")
    (work / "deploy-next").unlink()
    assert sorted(os.listdir(f"{transfer.path}/w")) == [".gitignore", "ok"]
    assert "2024" not in transfer.model_dump_json() and "deploy" not in transfer.model_dump_json()

    assert (await owner.share(work / "deploy")).files == 0
    assert "1 file" in (await cli(owner.home, "share", work / "deploy", "--include-secrets")).out
    await owner.restart()
    await net.until(lambda: sees(taker, "deploy", "deploy"))

    await taker.rate(transfer.id, "good")
    listed = json.loads((await cli(taker.home, "share", "--json")).out)
    assert [(each["path"], each["state"]) for each in listed] == [(transfer.path, "onward")]
    await taker.share(taker.downloads, ignore=["ok"])
    assert not any(path.endswith("/ok") for path in await offered(taker))
    await taker.unshare(taker.downloads)
    assert (await taker.unshare(f"{transfer.path}/w/ok")).files == 1
    await taker.restart()
    assert [each.files for each in await taker.onward()] == [1]


async def test_an_upgrade_keeps_offers_and_hashes_and_warns(mixed_cluster, tmp_path):
    (folder := tmp_path / "set").mkdir()
    (folder / "deploy").write_bytes(KEY)
    net = await mixed_cluster(released=["founder"], settings={"share": [str(folder)]})
    node = net.founder
    await node.publish({".env": b"env"})
    await net.until(lambda: sees(node, "deploy", "deploy"))
    node.settings["share"] = [str(folder), str(tmp_path / "absent")]
    await net.upgrade(node)

    async def is_warned():
        warnings = " ".join((await node.status()).warnings)
        return warnings.count("likely secret") == 2 and "absent is missing" in warnings

    await net.until(is_warned)
    await net.until(lambda: sees(node, "e", "deploy", ".env"))
    assert not any(share.hashed_files for share in await node.shares())
    assert (await node.share(node.shared, include=[])).files == 0


async def test_only_whole_files_are_offered_and_the_rest_is_not_taken_for_deleted(cluster):
    net = await cluster(peers=1)
    owner, taker = net.founder, net.peers[0]
    await owner.publish({"w/a": b"old", "w/b": b"b", "w/same": b"1111"})
    await taker.get("w/")
    same = owner.shared / "w" / "same"
    date = same.stat().st_mtime_ns
    same.unlink()
    same.write_bytes(b"2222")
    os.utime(same, ns=(date, date))
    with open(owner.shared / "w" / "a", "wb", buffering=0) as file:
        file.write(b"half")
        assert "open for writing" in (await owner.share(owner.shared)).skipped[0].cause
        await taker.finished((await taker.get("w/", wait=False)).id)
        assert tree(taker.downloads / "w") == {"a": b"old", "b": b"b", "same": b"2222"}
    await net.until(lambda: owner.search("w/a"))

    shutil.copy2(owner.shared / "w" / "b", taker.shared / "mine")
    assert (await taker.share(taker.shared)).files == 1
    (taker.downloads / "w" / "same").rename(taker.shared / "moved")
    assert [each.path for each in (await taker.share(taker.shared)).skipped] == ["shared/moved"]


async def test_a_slow_copy_that_began_before_the_share_is_not_offered(cluster):
    net = await cluster()
    copy = net.founder.shared / "film"
    copy.write_bytes(b"first")
    if not (born := birth_ns(str(copy))):
        pytest.skip("this disk keeps no times of birth")
    await net.until(lambda: time.time_ns() > born + 1.1 * ONE_WRITE_NS)

    def append():
        with copy.open("ab") as file:
            file.write(b"more")

    append()
    sharing = asyncio.create_task(net.founder.share(net.founder.shared))
    while not (await asyncio.wait([sharing], timeout=0.1))[0]:
        append()
    assert sharing.result().files == 0 and "still changing" in sharing.result().skipped[0].cause
