import asyncio
import os
import shutil
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest

import kith
from tests.support import KITH, MIB, cli, content_of, daemon, names_found, noise, rep_of, sees, tree


def drop_in(path, text):
    """As `mv` does: whole, and with an old date."""
    draft = next(each for each in path.parents if each.name == "shared").with_name("draft")
    draft.write_text(text)
    os.utime(draft, (1e9, 1e9))
    draft.rename(path)


async def test_search_finds_what_people_type(cluster):
    net = await cluster(peers=1)
    names = ["Café.txt", "東京タワー.jpg", '100% "real" AND true.txt', "under_score's"]
    await net.peers[0].publish({f"Trip/{name}": name.encode() for name in names})
    await net.founder.publish({"copy.txt": names[0].encode()})
    for words, expected in {
        "cafe": [0],
        "cafe\u0301 TRIP": [0],
        "東京": [1],
        '"real" AND': [2],
        "%": [2],
        "_": [3],
        "'": [3],
        "ip/": [0, 1, 2, 3],
        "cafe 東京": [],
        "* OR (NEAR \\ \0": [],
    }.items():
        assert await names_found(net.founder, words) == sorted(names[index] for index in expected), words
    (grouped,) = [file for file in await net.founder.search(".txt") if len(file.providers) == 2]
    assert grouped.id == content_of(names[0].encode()).id.hex()


async def test_awkward_names_are_shared_or_skipped_with_their_cause(cluster, tmp_path):
    net = await cluster(peers=1)
    peer = net.peers[0]
    fine = {
        name: name.encode()
        for name in ["x" * 255, "con.x", "a:b", "A.txt", "a.txt", ".hidden", "-rf", " gap "]
    }
    fine |= {"sub/dir/empty": b"", "sub/twin-1": b"same", "sub/twin-2": b"same"}
    (tmp_path / "secret").write_text("outside")
    (peer.shared / "link").symlink_to(tmp_path / "secret")
    (peer.shared / "loop").symlink_to(peer.shared)
    os.mkfifo(peer.shared / "pipe")
    awkward = {
        os.fsdecode(b"latin-\xe9"): b"1",
        "..\\x": b"2",
        ".ssh/id": b"3",
        "k/node.key": b"",
        "k/node.json": b"",
    }
    share = await peer.publish(fine | awkward)
    assert share.files == len(fine)
    causes = {skipped.path.removeprefix("shared/"): skipped.cause for skipped in share.skipped}
    assert causes.keys() == {"link", "loop", "pipe", "latin-\\xe9", "..\\x", ".ssh/", "k/"}
    assert "UTF-8" in causes["latin-\\xe9"] and "symbolic link" in causes["loop"]

    before = sorted(os.listdir(peer.shared))
    for _ in range(2):  # the second time finds everything in place
        await net.founder.get("shared")
        assert tree(net.founder.downloads / "shared") == fine
    assert os.listdir(net.founder.downloads) == ["shared"]
    assert sorted(os.listdir(peer.shared)) == before
    assert (await rep_of(net.founder, peer)).uploaded_good == sum(map(len, set(fine.values())))


async def test_three_different_files_of_one_name_overwrite_nothing(cluster):
    net = await cluster(peers=1)
    await net.peers[0].publish({f"{n}/a.txt": str(n).encode() for n in range(3)})
    net.founder.downloads.mkdir()
    (net.founder.downloads / "a.txt").write_bytes(b"mine")
    for file in await net.founder.search("a.txt"):
        await net.founder.get(file.id)
    assert tree(net.founder.downloads) == {
        "a.txt": b"mine",
        "a (2).txt": b"0",
        "a (3).txt": b"1",
        "a (4).txt": b"2",
    }


async def test_a_folder_is_watched_and_no_file_is_hashed_twice(cluster):
    net = await cluster(peers=1)
    peer, asker = net.peers[0], net.founder
    await peer.publish(
        {"one.txt": b"1", "x.tmp": b"2", "build/out.txt": b"3", ".kithignore": "build/\r\n".encode("utf-16")}
    )
    share = await peer.share(peer.shared, ignore=["*.tmp", ".kithignore"])
    assert (share.files, share.skipped) == (1, [])

    (peer.shared / "new").mkdir()
    drop_in(peer.shared / "new" / "two.txt", "22")
    await net.until(lambda: sees(asker, "shared", "one.txt", "two.txt"))
    hashed = (await peer.shares())[0].hashed_files
    (peer.shared / "new" / "two.txt").rename(peer.shared / "new" / "moved.txt")
    await net.until(lambda: sees(asker, "shared", "one.txt", "moved.txt"))

    peer.shared.rename(unplugged := peer.shared.with_name("unplugged"))
    await net.until(lambda: sees(asker, "shared"))
    unplugged.rename(peer.shared)
    await net.until(lambda: sees(asker, "shared", "one.txt", "moved.txt"))
    assert (await peer.shares())[0].hashed_files == hashed

    await peer.restart()
    await net.until(lambda: sees(asker, "shared", "one.txt", "moved.txt"))
    assert (await peer.shares())[0].hashed_files == 0
    await peer.unshare(peer.shared)
    assert await asker.browse(peer.name) == []


async def test_a_folder_that_is_deleted_and_made_again_is_still_watched(cluster):
    net = await cluster()
    node = net.founder
    await node.publish({"out/0.txt": b"0"})
    for name in ("1.txt", "2.txt"):  # the first may only show that the watch has begun
        drop_in(node.shared / "out" / name, name)
        await net.until(lambda name=name: sees(node, name, name))
    shutil.rmtree(node.shared / "out")
    (node.shared / "out").mkdir()
    await net.until(lambda: sees(node, "txt"))
    for name in ("3.txt", "4.txt"):
        drop_in(node.shared / "out" / name, name)
        await net.until(lambda name=name: sees(node, name, name))


async def test_a_file_that_is_left_out_during_a_scan_is_never_offered(cluster):
    node = (await cluster()).founder
    with open(node.shared / "a.iso", "wb") as image:
        image.truncate(1024 * MIB)
    (node.shared / "tax.pdf").write_bytes(b"private")
    sharing = asyncio.create_task(node.share(node.shared))
    while not any(share.hashed_bytes for share in await node.shares()):
        pass
    (node.shared / ".kithignore").write_text("tax.pdf\n.kithignore")
    share = await sharing
    assert (share.files, share.hashed_bytes, share.bytes_to_hash) == (1, 1024 * MIB, 1024 * MIB)


async def test_watching_outlives_a_bad_pattern_and_a_name_that_is_not_utf8(cluster):
    net = await cluster()
    node = net.founder
    with pytest.raises(kith.Error, match="bad character range"):
        await node.share(node.shared, ignore=["[a-Z]*"])
    (skipped,) = (await node.publish({"1.txt": b"1", ".kithignore": b"[a-Z]*"})).skipped
    assert ".kithignore cannot be read" in skipped.cause
    (node.shared / ".kithignore").unlink()
    await net.until(lambda: sees(node, "txt", "1.txt"))
    for name in (os.fsdecode(b"latin-\xe9"), "2.txt", "3.txt"):
        drop_in(node.shared / name, ascii(name))
        await net.until(lambda name=name: node.search(name if name.isascii() else "1.txt"))
    assert (await node.status()).warnings == []


async def test_with_no_watches_left_the_owner_is_told_and_the_folder_is_still_shared(cluster, tmp_path):
    own_limit = ("unshare", "--map-root-user", "sh", "-c")
    own_limit += ('echo 0 >/proc/sys/user/max_inotify_watches && exec "$@"', "sh")
    if not shutil.which("unshare") or subprocess.run([*own_limit, "true"], capture_output=True).returncode:
        pytest.skip("a process's own limit on watches takes a user namespace")
    net = await cluster()
    home, folder = tmp_path / "home", tmp_path / "unwatched"
    folder.mkdir()
    (folder / "a.txt").write_text("a")
    assert (await cli(home, "join", await net.founder.invite())).code == 0

    with daemon(home, "--share", folder, command=(*own_limit, *KITH)):
        async with kith.Client(home) as client:

            async def is_told():
                return any("max_user_watches" in each for each in (await client.status()).warnings)

            await net.until(is_told)
        await net.until(lambda: sees(net.founder, "a.txt", "a.txt"))


async def test_a_folder_in_the_settings_is_shared_only_while_it_is_there(cluster, tmp_path):
    (tmp_path / "private").mkdir()
    (tmp_path / "private" / "diary.txt").write_text("dear")
    net = await cluster(settings={"share": [str(tmp_path / "private")]})
    await net.until(lambda: sees(net.founder, "diary", "diary.txt"))
    del net.founder.settings["share"]
    await net.founder.restart()
    assert await net.founder.shares() == []


async def test_a_folder_swapped_for_a_link_gives_nothing_away(cluster, tmp_path):
    net = await cluster(peers=1)
    peer = net.peers[0]
    await peer.publish({"sub/a.txt": b"public"})
    (outside := tmp_path / "outside" / "sub").mkdir(parents=True)
    (outside / "a.txt").write_bytes(b"public")
    (outside / "secret.txt").write_bytes(b"secret")
    os.utime(outside / "a.txt", ns=(0, (peer.shared / "sub" / "a.txt").stat().st_mtime_ns))
    peer.shared.rename(tmp_path / "gone")
    peer.shared.symlink_to(outside.parent)
    with pytest.raises(kith.Error, match=r"changed|nothing matches"):
        await net.founder.get("a.txt")
    await net.until(lambda: sees(net.founder, "txt"))


async def test_a_file_edited_behind_the_watchers_back_is_reindexed_and_costs_nothing(cluster):
    net = await cluster(peers=1)
    peer, asker = net.peers[0], net.founder
    await peer.publish({"a.bin": noise(2 * MIB)})
    file, edited = peer.shared / "a.bin", noise(MIB) + noise(MIB, seed=1)
    before = file.stat()
    peer.pause()
    file.write_bytes(edited)
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))
    peer.resume()
    with suppress(kith.Error):  # unless the watcher was quicker, it says that the file has changed
        assert Path((await asker.get("a.bin")).files[0].path).read_bytes() == edited

    async def reindexed():
        return [found.id for found in await asker.search("a.bin")] == [content_of(edited).id.hex()]

    await net.until(reindexed)
    assert Path((await asker.get("a.bin")).files[0].path).read_bytes() == edited
    why = await asker.why(peer.name)
    assert (why.rep.uploaded_bad, why.rep.uploaded_good, why.own_bad) == (0, 2 * MIB, 0)


async def test_many_matches_from_one_provider_do_not_hide_anothers(cluster):
    net = await cluster(peers=1)
    await net.peers[0].publish({f"song-{n}": str(n).encode() for n in range(1100)})
    await net.founder.publish({"song-z": b"z"})
    assert "song-z" in await names_found(net.founder, "song")
    assert len(await net.founder.browse("peer-1")) == 1100
    assert (await net.founder.get("song-999")).files[0].size == 3
    with pytest.raises(kith.Error, match="could be any of"):
        await net.founder.get("ong-99")
