"""`get` and `rate` as a newcomer tries them, and a download that outlasts a freeze or a drive's absence."""

import asyncio
import errno
import os
import pty
import shutil
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path

import pytest

import kith
from kith.locate import typed_path
from nodes.base.node_db import MIGRATIONS
from nodes.peer.keeping.check_command import Finding
from nodes.peer.keeping.download_table import DownloadTable
from nodes.peer.keeping.downloads import Authorship, Downloads
from nodes.peer.keeping.partial import Partial
from overlay.database import Database
from overlay.errors import StorageError
from tests.nodes.peer.fetching.test_downloads import BIG, stalled_midway
from tests.support import KITH, cli, content_of, names_found, noise, rep_of, tree, waits_with

SONG = "Don’t Wake Me.ogg"


def at_a_terminal(home, typed, *arguments):
    ours, theirs = pty.openpty()
    with open(ours, "wb", buffering=0) as keyboard, open(theirs, "rb") as terminal:
        keyboard.write(typed)
        command = [*KITH, "--home", home, *arguments]
        return subprocess.run(command, stdin=terminal, stderr=terminal, stdout=subprocess.PIPE, timeout=60)


async def test_get_takes_words_ids_and_patterns_and_asks_between_namesakes(cluster, tmp_path):
    net = await cluster(peers=1)
    taker = net.peers[0]
    files = {"2023/summary.csv": b"23", "2024/summary.csv": b"24", SONG: b"z", "a.mp3": b"a", "b.mp3": b"b"}
    files |= {f"Dawn/CD1/{number}": b"1" for number in range(1001)} | {"Dusk/CD1/1": b"2", "deadbeef": b"x"}
    await net.founder.publish(files)
    ids = {path: content_of(data).id.hex()[:12] for path, data in files.items()}

    for words in ("don't", "dont", '"wake me"', "*.ogg", ids[SONG]):
        assert await names_found(taker, words) == [SONG]
    with pytest.raises(kith.Error, match=f"2023/summary.csv .{ids['2023/summary.csv']}.*2024/summary.csv"):
        await taker.get("summary.csv")
    with pytest.raises(kith.Error, match=r"Dawn/CD1/.*Dusk/CD1/"):
        await taker.get("CD1/")
    with pytest.raises(kith.Error, match="read as an id"):
        await taker.get("deadbeef")
    assert (await taker.get("/deadbeef", dry_run=True)).name == "deadbeef"

    asked = await asyncio.to_thread(at_a_terminal, taker.home, b"2\n", "get", "summary.csv")
    assert (asked.returncode, tree(taker.downloads)) == (0, {"summary.csv": b"24"})
    both = await cli(taker.home, "get", "*.mp3", "--json", "--to", (tmp_path / "my music").as_uri())
    assert len(both.json) == 2 and tree(tmp_path / "my music") == {"a.mp3": b"a", "b.mp3": b"b"}
    some = await cli(taker.home, "get", ids["2024/summary.csv"], "0" * 12, ids[SONG])
    assert some.code == 1 and "1 of 3" in some.err
    assert "summary.csv is already here" in some.out and (taker.downloads / SONG).exists()


async def test_the_authors_edit_beats_an_old_copy_that_a_better_member_passes_on(cluster):
    net = await cluster(peers=2, settings={"policy": "blend"})  # `flow` would rank the author first anyway
    author, (relay, taker) = net.founder, net.peers
    await author.publish({"plan.txt": b"old", "work/a.txt": b"old a"})
    await relay.publish({"gift": noise(2**20)})
    for name in ("plan.txt", "work/"):
        await relay.rate((await relay.get(name)).id, "good")
    await taker.rate((await taker.get("gift")).id, "good")
    written = (author.shared / "plan.txt").stat().st_mtime
    await author.publish({"plan.txt": b"newer", "work/a.txt": b"newer a"})

    async def both_versions():
        return found if len(found := await taker.search("plan")) == 2 else None

    await net.until(both_versions)
    old, new = await both_versions()
    assert old.providers[0].id == relay.id and old.providers[0].score > new.providers[0].score
    assert (old.author, old.date) == (author.id, pytest.approx(written, abs=0.001)) and new.date > old.date
    authors = {each.name: each.author_name for each in await taker.browse(relay.name)}
    assert authors == {"gift": relay.name, "plan.txt": author.name, "a.txt": author.name}
    for name, data in (("plan.txt", b"newer"), ("a.txt", b"newer a"), ("work/", b"newer a")):
        assert Path((await taker.get(name)).files[0].path).read_bytes() == data


async def test_words_and_patterns_work_through_a_released_supernode(mixed_cluster):
    net = await mixed_cluster(peers=1, released=["founder"])
    await net.founder.publish({SONG: b"z", "b.mp3": b"b"})
    (found,) = await net.peers[0].search("*.mp3")
    assert (found.name, found.date, found.author) == ("b.mp3", None, net.founder.id)
    assert (await net.peers[0].get("don't wake")).name == SONG


async def test_rate_takes_a_path_and_follows_a_download_that_was_moved(cluster):
    net = await cluster(peers=1)
    taker, here = net.peers[0], net.peers[0].downloads
    await net.founder.publish({"a": b"a", "b": b"b", "c": b"c", "work/d": b"d", "work/e": b"e"})
    a, _, c, work = [await taker.get(name) for name in ("/shared/a", "/shared/b", "/shared/c", "work/")]
    for old, new in (("a", "a2"), ("b", "b 2"), ("work/d", "d2")):
        (here / old).rename(here / new)
    (here / "c").unlink()

    assert not (await taker.rate(a.id, "bad")).warnings and not (here / "a2").exists()
    assert (await taker.rate(str(here / "a2"), "good")).paths == [str(here / "a2")]
    await taker.rate((here / "b 2").as_uri(), "good")
    assert {each.name for each in await net.founder.browse(taker.name)} == {"a2", "b 2"}
    assert "not put in quarantine" in (await taker.rate(c.id, "bad")).warnings[0]
    await taker.rate(work.id, "bad")
    assert tree(here) == {"a2": b"a", "b 2": b"b"}
    await taker.rate(work.id, "good")
    await taker.rate(f"'{here}/work/' ", "bad")
    assert tree(here) == {"a2": b"a", "b 2": b"b", "d2": b"d"}


@pytest.mark.parametrize("frozen_s", [3.5, pytest.param(63, marks=pytest.mark.slow)])
async def test_a_frozen_download_goes_on_and_a_second_get_attaches(cluster, frozen_s):
    net = await cluster(peers=2, settings={"patience": 3})
    (provider, taker), data = net.peers, noise(BIG)
    await provider.publish({"big": data})
    transfer = await stalled_midway(net, provider, taker)
    again = await taker.get('"BIG"', wait=False)
    assert (again.id, again.attached) == (transfer, True)
    taker.pause()
    await provider.kill()  # so that the taker wakes to broken links, as after a sleep
    await asyncio.gather(provider.start(), asyncio.sleep(frozen_s))
    taker.resume()
    assert (await taker.finished(transfer)).error is None
    assert tree(taker.downloads) == {"big": data} and (await rep_of(taker, provider)).uploaded_bad == 0


@pytest.mark.parametrize("mounted", [False, True])
async def test_downloads_wait_for_a_drive_that_is_away_at_a_restart(cluster, tmp_path, mounted):
    drive, aside = tmp_path / "drive", tmp_path / "aside"
    drive.mkdir()
    mount = ["mount", "-t", "tmpfs", "tmpfs", drive]
    if mounted and (not shutil.which("mount") or subprocess.run(mount, capture_output=True).returncode):
        pytest.skip("mounting a disk takes root")
    try:
        net = await cluster(peers=1)
        provider, folder = net.peers[0], drive if mounted else drive / "Kith"
        taker = await net.add("taker", settings={"downloads": str(folder)})
        await provider.publish({"a.txt": b"a", "work/b.txt": b"b"})
        provider.pause()
        first = await taker.get("a.txt", wait=False)
        await taker.kill()
        provider.resume()
        if mounted:
            subprocess.run(["umount", drive], check=True)
        else:
            drive.rename(aside)
        await taker.start()
        second = await taker.get("work/", wait=False)
        for transfer in (first, second):
            await net.until(lambda transfer=transfer: waits_with(taker, transfer, "plug"))
        assert os.listdir(drive) == [] if mounted else not drive.exists()
        if mounted:
            subprocess.run(mount, check=True)
        else:
            aside.rename(drive)
        assert [(await taker.finished(each.id)).error for each in (first, second)] == [None, None]
        assert tree(folder) == {"a.txt": b"a", "work/b.txt": b"b"}
    finally:
        if os.path.ismount(drive):
            subprocess.run(["umount", "--lazy", drive], check=True)


async def test_a_file_is_saved_quarantined_and_restored_across_disks_that_flush_nothing(
    tmp_path, monkeypatch
):
    def link(source, target, real=os.link, **options):
        if source.parent != target.parent:
            raise OSError(errno.EXDEV, "another disk")
        real(source, target, **options)

    def fsync(descriptor):
        raise OSError(errno.EINVAL, "cannot flush")

    monkeypatch.setattr(os, "link", link)
    monkeypatch.setattr(os, "fsync", fsync)
    folder, quarantine = tmp_path / "to", tmp_path / "quarantine"
    file = Partial(folder, content_of(b"a"), "a")
    file.folder.mkdir(parents=True)
    file.path.write_bytes(b"a")
    with closing(Database(tmp_path / "node.db", MIGRATIONS)) as db:
        downloads = Downloads(DownloadTable(db), quarantine)
        download = await downloads.keep(file, folder, "a", Finding("good", "hashes"), Authorship())
        download = await downloads.rejudge(download, "bad", "owner")
        assert (tree(folder), list(tree(quarantine).values())) == ({}, [b"a"])
        assert (await downloads.rejudge(download, "good", "owner")).is_in_place()
        assert (tree(folder), tree(quarantine)) == ({"a": b"a"}, {})


def test_a_locked_database_says_so(tmp_path):
    path = tmp_path / "node.db"
    with closing(Database(path, ["CREATE TABLE t (x)"])) as db, closing(sqlite3.connect(path)) as other:
        other.execute("BEGIN IMMEDIATE")
        with pytest.raises(StorageError, match="locked by another program"):
            db.insert("t", x=1)
        assert db.value("PRAGMA busy_timeout") <= 100
        other.rollback()
        assert db.insert("t", x=1) == 1


def test_a_path_is_taken_as_it_is_typed_or_pasted(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    meant = tmp_path / "my files"
    pasted = [
        "~/my files/ ",
        f'"{meant}"',
        "“~/my files”\r\n",
        meant.as_uri(),
        Path(meant.as_uri()),
        r"~/my\ files",
    ]
    assert {typed_path(each) for each in pasted} == {meant}
    (odd := tmp_path / "ends in a space ").mkdir()
    assert typed_path(str(odd)) == odd
