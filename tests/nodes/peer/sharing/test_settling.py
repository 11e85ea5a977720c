import time

from nodes.peer.sharing.scan import Seen, Stamp
from nodes.peer.sharing.settling import CHANGING, QUIET_S, Settling, came_whole


def test_a_slow_copy_is_hashed_once_it_has_ended(tmp_path):
    path, settling = tmp_path / "copy", Settling()
    for now in range(0, 16, 2):
        with open(path, "ab") as file:
            file.write(bytes(50_000))
        seen = Seen("copy", str(path), *Stamp.of(path.stat()), 1, False)
        assert settling.why_not_yet(seen, now, 0, is_open=False, asked=now > 0) == CHANGING
        assert settling.due(now + 1.9, set) == []
    assert settling.due(now + QUIET_S, set) == [str(path)]
    assert settling.why_not_yet(seen, now + QUIET_S, QUIET_S, is_open=False, asked=False) is None


def test_a_large_file_that_keeps_changing_is_seldom_hashed():
    settling, hashed = Settling(), 0
    for now in range(0, 1000, 5):
        seen = Seen("disk", "/disk", 2**30, now, now, 1, False)
        settling.why_not_yet(seen, now, 0, is_open=False, asked=False)
        hashed += settling.why_not_yet(seen, now + 4, 4, is_open=False, asked=False) is None
    assert 1 < hashed <= 10


def test_only_a_small_file_that_was_renamed_or_edited_after_a_rest_comes_whole():
    def seen(size, written_s, touched_s):
        return Seen("a", "/a", size, written_s * 10**9, touched_s * 10**9, 1, False)

    now_ns = 100 * 10**9
    assert came_whole(seen(5, 99, 100), None, now_ns)
    assert came_whole(seen(5, 99, 100), seen(5, 90, 90), now_ns)
    assert not came_whole(seen(5, 99, 100), seen(5, 98, 98), now_ns)
    assert not came_whole(seen(5, 99, 99), None, now_ns)
    assert came_whole(seen(41_000, 99, 99), seen(40_000, 90, 90), now_ns)
    for before in (0, 20, 400_000):  # the first piece of a copy over an older file
        assert not came_whole(seen(50_000, 99, 99), seen(before, 90, 90), now_ns)
    assert not came_whole(seen(2**30, 99, 100), None, now_ns)


async def test_a_renamed_file_is_not_held_back_as_a_written_one_is(cluster, tmp_path):
    net = await cluster()
    node, draft = net.founder, tmp_path / "draft"
    await node.publish({"first": b"1"})
    (node.shared / "written").write_bytes(b"the first piece")
    draft.write_bytes(b"all of it")
    await net.until(lambda: time.time_ns() > draft.stat().st_mtime_ns + 20 * 10**6)  # a tick of the kernel's
    draft.rename(node.shared / "renamed")

    async def only_the_renamed_is_offered():
        with (node.shared / "written").open("ab") as file:
            file.write(b"more")
        (share,) = await node.shares()
        assert "shared/renamed" not in [each.path for each in share.skipped]
        return share.files == 2 and [each.path for each in share.skipped] == ["shared/written"]

    await net.until(only_the_renamed_is_offered)
