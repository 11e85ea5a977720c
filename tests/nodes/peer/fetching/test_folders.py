"""A folder is one deal, arrives as it is, and is brought up to date by the next `get`."""

import os
import shutil
import stat
from pathlib import Path

import pytest

import kith
from tests.chaos import rows
from tests.support import MIB, REJECT_JUNK, cli, content_of, noise, rep_of, tree

DATE = 1_500_000_000_123_456_000


def changes(transfer):
    return {change: count for change, count in transfer.changes.model_dump().items() if count}


def shape(folder):
    """All that is meant to travel."""

    def facts(path):
        status = path.lstat()
        if path.is_symlink():
            return os.readlink(path)
        runs = path.is_file() and bool(status.st_mode & stat.S_IXUSR)
        return status.st_mtime_ns, runs, path.read_bytes() if path.is_file() else None

    return {str(path.relative_to(folder)): facts(path) for path in (folder, *folder.rglob("*"))}


def bytes_read(node):
    return int(Path(f"/proc/{node.pid}/io").read_text().split()[1])


async def test_a_folder_is_one_deal_and_arrives_as_it_is(cluster):
    net = await cluster(peers=1)
    author, taker, large = net.founder, net.peers[0], noise(3 * MIB + 1)
    files = {f"work/{number % 3}/{number}.txt": noise(100, number) for number in range(600)}
    files |= {"work/large": large, "work/twin": large, "work/0/same": noise(100, 0), "work/empty": b""}
    await author.publish(files | {"work/run.sh": b"#!/bin/sh"})
    work = author.shared / "work"
    (work / "run.sh").chmod(0o4777)
    (work / "large").chmod(0o700)
    (work / "hollow").mkdir()
    (work / "0" / "up").symlink_to("../run.sh")
    (work / "out").symlink_to("../elsewhere")
    os.utime(work / "twin", ns=(DATE, DATE))
    await author.share(author.shared)

    transfer = await taker.get("work/")
    copy = taker.downloads / "work"
    assert shape(copy) == {path: facts for path, facts in shape(work).items() if path != "out"}
    assert stat.S_IMODE((copy / "run.sh").stat().st_mode) == 0o755 and os.listdir(taker.downloads) == ["work"]
    assert (transfer.path, changes(transfer), len(transfer.files)) == (str(copy), {"new": 606}, 605)
    assert len({ticket for file in transfer.files for ticket in file.tickets}) == 1
    rep = await rep_of(taker, author)
    assert (rep.files_uploaded_good, rep.uploaded_good) == (1, 600 * 100 + len(large) + 9)

    before = bytes_read(taker)
    again = await taker.get("work/")
    assert changes(again) == {"unchanged": 606} and bytes_read(taker) - before < len(large)
    assert (await rep_of(taker, author)).files_uploaded_good == 1

    await taker.rate(content_of(noise(100, 5)).id.hex(), "bad")
    assert not (copy / "2" / "5.txt").exists() and (copy / "2" / "8.txt").exists()
    after = await rep_of(taker, author)
    assert (after.uploaded_bad, after.uploaded_good) == (100, rep.uploaded_good - 100)
    await taker.rate(transfer.id, "bad")
    why = await taker.why(author.id)
    assert (why.own_bad, why.rep.files_uploaded_bad, why.rep.uploaded_bad) == (1, 1, rep.uploaded_good)
    await taker.rate(transfer.id, "good")
    assert tree(copy) == tree(work) and (await rep_of(taker, author)).uploaded_bad == 0


async def test_the_next_get_updates_the_copy_and_leaves_the_takers_work(cluster):
    net = await cluster(peers=1)
    author, taker = net.founder, net.peers[0]
    names = "same changed deleted moved both mine mine-deleted stealthy lost to-folder to-file/inner chmod"
    await author.publish({f"w/{name}": name.encode() for name in names.split()})
    work, copy = author.shared / "w", taker.downloads / "w"
    await taker.get("w/")

    for name in ("both", "mine", "mine-deleted", "added", "new-twice"):
        (copy / name).write_bytes(b"the taker's")
    (copy / "lost").unlink()
    date = (copy / "stealthy").stat().st_mtime_ns
    (copy / "stealthy").write_bytes(b"STEALTHY")
    os.utime(copy / "stealthy", ns=(date, date))
    for name in ("deleted", "mine-deleted", "to-folder"):
        (work / name).unlink()
    shutil.rmtree(work / "to-file")
    (work / "moved").rename(work / "renamed")
    (work / "chmod").chmod(0o755)
    written = ("changed", "both", "stealthy", "new", "new-twice", "to-folder/inner", "to-file")
    await author.publish({f"w/{name}": f"new {name}".encode() for name in written})
    before, sent = shape(copy), (await rep_of(taker, author)).uploaded_good

    forecast = await cli(taker.home, "get", "w/", "--dry-run", "--json")
    assert shape(copy) == before and len(await taker.transfers()) == 1
    assert forecast.json["changes"] == {"new": 5, "updated": 3, "unchanged": 1, "removed": 4, "kept": 4}
    ran = await cli(taker.home, "get", "w/")
    assert "5 new, 2 updated, 1 unchanged, 4 removed, 5 kept" in ran.out
    conflicts = {"both", "mine-deleted", "new-twice", "stealthy"}
    assert {name for name in tree(copy) if f"{copy / name} is left as it is" in ran.err} == conflicts
    takers = dict.fromkeys(("both", "mine", "mine-deleted", "added", "new-twice"), b"the taker's")
    assert tree(copy) == tree(work) | takers | {"stealthy": b"STEALTHY"}
    assert os.access(copy / "chmod", os.X_OK)
    (old,) = (taker.home / "replaced").iterdir()
    assert str(old) in ran.out
    assert tree(old / "w") == {
        name: name.encode() for name in ("changed", "deleted", "moved", "to-folder", "to-file/inner")
    }
    fetched = ("lost", "new changed", "new stealthy", "new new", "new to-folder/inner", "new to-file")
    assert (await rep_of(taker, author)).uploaded_good - sent == sum(map(len, fetched))


async def test_only_its_origin_updates_a_copy_and_two_of_one_name_stay_apart(cluster):
    net = await cluster(peers=2)
    author, (taker, stranger) = net.founder, net.peers
    await author.publish({"Dawn/CD1/1.ogg": b"dawn", "Dawn/CD1/2.ogg": b"2", "Dusk/CD1/1.ogg": b"dusk"})
    (own := taker.downloads / "CD1").mkdir(parents=True)
    (own / "notes").write_bytes(b"mine")
    dawn, dusk = await taker.get("Dawn/CD1/"), await taker.get("Dusk/CD1/")
    assert [Path(each.path).name for each in (dawn, dusk)] == ["CD1 (2)", "CD1 (3)"]
    assert (await taker.get("Dusk/CD1/")).path == dusk.path
    held = tree(taker.downloads)

    await stranger.publish({"Dawn/CD1/1.ogg": b"forged"})
    assert changes(await taker.get("Dawn/CD1/")) == {"unchanged": 2}
    author.shared.rename(unplugged := author.shared.with_name("unplugged"))
    author.shared.mkdir()
    await author.share(author.shared)
    with pytest.raises(kith.Error, match="came from founder"):
        await taker.get("Dawn/CD1/")
    assert tree(taker.downloads) == held
    assert Path((await taker.get("Dawn/CD1/", provider=stranger.name)).path).name == "CD1 (4)"
    assert tree(Path(dawn.path)) == tree(unplugged / "Dawn" / "CD1")


async def test_a_file_is_checked_before_it_replaces_one(cluster):
    net = await cluster()
    author, taker = net.founder, await net.add("taker", settings={"check": REJECT_JUNK})
    await author.publish({"w/a": b"fine", "w/b": b"b"})
    await taker.get("w/")
    await author.publish({"w/a": b"JUNK", "w/b": b"newer"})
    transfer = await taker.finished((await taker.get("w/", wait=False)).id)
    assert "w/a: the check command rejected it" in transfer.error
    assert tree(taker.downloads) == {"w/a": b"fine", "w/b": b"newer"}
    rep = await rep_of(taker, author)
    assert (rep.uploaded_good, rep.uploaded_bad) == (10, 4)
    await net.until(lambda: author.browse(taker.name))
    offered = {(each.path, each.size) for each in await author.browse(taker.name)}
    assert offered == {("w/a", 4), ("w/b", 5)}


async def test_what_the_origin_spoils_comes_from_another_in_one_deal(cluster):
    net = await cluster(peers=1, polluters=1)
    taker, (honest,), (polluter,) = net.founder, net.peers, net.polluters
    files = {f"{number % 2}/{number}": noise(50, number) for number in range(40)}
    await polluter.publish({f"album/{name}": data for name, data in files.items()})
    await honest.publish({f"other/{name}": data for name, data in files.items()} | {"other/extra": b"1"})
    transfer = await taker.get("album/")
    assert tree(taker.downloads / "album") == files and [each.id for each in transfer.blamed] == [polluter.id]
    assert sorted(rows(taker, "SELECT outcome, total FROM tickets")) == [("bad", 2000), ("good", 2000)]


async def test_a_crash_halfway_loses_nothing(cluster):
    net = await cluster()
    author, taker = net.founder, await net.add("taker")
    old = {f"w/{number}": noise(100_000, number) for number in range(60)}
    await author.publish(old)
    await taker.get("w/")
    await author.publish(new := {name: data[::-1] for name, data in old.items()})
    taker.settings["download_limit"] = "1MB"
    await taker.restart()
    transfer = await taker.get("w/", wait=False)
    assert (await taker.get("w/", wait=False)).id == transfer.id
    await net.until(lambda: any((taker.home / "replaced").glob("*/w/*")))
    await taker.kill()
    here = {name: data for name, data in tree(taker.downloads).items() if name in old}
    assert all(data in (old[name], new[name]) for name, data in here.items()) and here != new
    del taker.settings["download_limit"]
    await taker.start()
    ended = await taker.finished(transfer.id)
    assert (ended.state, ended.conflicts, tree(taker.downloads)) == ("done", [], new)
    assert set(tree(taker.home / "replaced").values()) == set(old.values())


@pytest.mark.parametrize("old", ["founder", "peer-1"])
async def test_a_folder_passes_between_releases_and_is_updated_after_an_upgrade(mixed_cluster, old):
    net = await mixed_cluster(peers=1, released=[old])
    author, taker = net.founder, net.peers[0]
    await author.publish({"w/a": b"a", "w/sub/b": noise(2 * MIB), "w/gone": b"gone", "w/empty": b""})
    await taker.get("w/")
    assert tree(taker.downloads) == tree(author.shared)
    if old == taker.name:
        await net.upgrade(taker)
    await author.publish({"w/a": b"newer", "w/c": b"c"})
    assert changes(await taker.get("w/")) == {"new": 1, "updated": 1, "unchanged": 3}
    assert tree(taker.downloads) == tree(author.shared)
