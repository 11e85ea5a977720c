"""A folder meets a provider that lies or restarts, a slow check, a cancel, and git."""

import os
import subprocess
import sys

import pytest

import kith
from nodes.peer.sharing.listings import Listings
from nodes.peer.sharing.uploads import IDLE_S, Uploads
from protocols.content import MAX_FILE_BYTES
from protocols.listing import Item
from tests.chaos import rows
from tests.support import in_this_process, noise, spoil, tree


async def test_a_provider_that_lies_leaves_nothing_on_disk(cluster, tmp_path, monkeypatch):
    taker, lies = (net := await cluster(settings={"patience": 1})).founder, {}
    spoil(monkeypatch, Listings, "page", lies)
    spoil(monkeypatch, Uploads, "files", lies)
    monkeypatch.setattr(Listings, "folder_for", lambda *_: "any")
    (shared := tmp_path / "w").mkdir()
    (shared / "a").write_bytes(b"the bytes")

    def lists(*items, more=False):
        lies["page"] = lambda page: page.model_copy(update={"items": items, "more": more})

    async def fails(words):
        with pytest.raises(kith.Error, match=words):
            await taker.get("w/")
        assert not taker.downloads.exists() or not tree(taker.downloads)

    async with in_this_process(taker, "liar", shared):
        await net.until(lambda: taker.browse("liar"))
        for item in (Item("../x", "folder"), Item("x", "link", target="/"), Item("no/x", "folder")):
            lists(item)
            await fails("is not sound")
        lists(Item("x", "folder"), more=True)
        await fails("does not end")
        lists(*(Item(name, "file", id=name.encode() * 32, size=MAX_FILE_BYTES // 2 + 1) for name in "xy"))
        await fails("w/x")
        assert len(rows(taker, "SELECT id FROM tickets")) == 1

        del lies["page"]
        for answer in (b"", b"\0", b"\0the bytes"):
            lies["files"] = lambda _, answer=answer: answer
            await fails("w/a")
        assert not rows(taker, "SELECT id FROM tickets WHERE outcome = 'bad'")
        lies["files"] = lambda honest: honest[:-1]
        await fails("w/a")
        assert rows(taker, "SELECT total FROM tickets WHERE outcome = 'bad'") == [(9,)]


async def test_a_folder_outlasts_a_cancel_and_its_providers_restart(cluster):
    net = await cluster(peers=1)
    taker, author = net.founder, net.peers[0]
    author.settings["upload_limit"] = "1MB"
    await author.restart()
    await author.publish(files := {f"w/{number}": noise(300_000, number) for number in range(18)})

    def arrived():
        return len(list(taker.downloads.glob("w/*")))

    cancelled = await taker.get("w/", wait=False)
    await net.until(arrived)
    await taker.cancel(cancelled.id)
    kept = tree(taker.downloads)
    assert kept.items() < files.items() and os.listdir(taker.downloads) == ["w"]

    transfer = await taker.get("w/", wait=False)
    await net.until(lambda: arrived() > len(kept))
    await author.kill()
    assert arrived() < len(files)
    del author.settings["upload_limit"]
    await author.start()
    ended = await taker.finished(transfer.id)
    assert (ended.state, ended.blamed, ended.changes.unchanged) == ("done", [], len(kept))
    assert tree(taker.downloads) == files


@pytest.mark.slow
async def test_a_slow_check_command_keeps_its_one_ticket(cluster):
    net = await cluster()
    slowly = f"import sys, time; time.sleep({IDLE_S + 20} * sys.argv[1].endswith('slow'))"
    settings = {"check": [sys.executable, "-c", slowly], "check_timeout": 2 * IDLE_S}
    taker = await net.add("taker", settings=settings)
    files = {f"w/{number}-slow": noise(600_000, number) for number in range(4)}
    files |= {f"w/later-{number}": noise(600_000, number + 4) for number in range(8)}
    await net.founder.publish(files)
    await taker.get("w/")
    assert tree(taker.downloads) == files and rows(taker, "SELECT outcome FROM tickets") == [("good",)]


async def test_a_git_repository_is_sound_after_an_update(cluster):
    net = await cluster(peers=1)
    author, taker = net.founder, net.peers[0]
    work, copy = author.shared / "w", taker.downloads / "w"

    def git(folder, *words):
        who = ["-c", "user.name=A", "-c", "user.email=a@example.org"]
        alone = os.environ | {"GIT_CONFIG_GLOBAL": os.devnull, "GIT_CONFIG_NOSYSTEM": "1"}
        alone["GIT_OPTIONAL_LOCKS"] = "0"  # or `status` rewrites the index, which is then the taker's edit
        return subprocess.check_output(["git", "-C", folder, *who, *words], env=alone, text=True)

    async def commit_and_get():
        git(work, "add", "-A")
        git(work, "commit", "-qm", "more")
        await author.share(author.shared)
        transfer = await taker.get("w/")
        assert (transfer.conflicts, git(copy, "fsck", "--strict"), git(copy, "status", "-s")) == ([], "", "")
        assert git(copy, "log", "--all") == git(work, "log", "--all")

    await author.publish({"w/README": b"1", "w/old/a": b"a", "w/run": b"#!/bin/sh", "w/empty": b""})
    (work / "run").chmod(0o755)
    (work / "link").symlink_to("README")
    git(work, "init", "-q")
    await commit_and_get()
    git(work, "gc", "-q")
    git(work, "mv", "old", "new")
    await author.publish({"w/README": b"2", "w/empty too": b""})
    await commit_and_get()
