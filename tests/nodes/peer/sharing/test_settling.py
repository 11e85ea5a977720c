import os
import sys
import time

import pytest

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


def test_only_a_small_file_that_was_at_rest_comes_whole():
    def seen(size, second):
        return Seen("a", "/a", size, second * 10**9, second * 10**9, 1, False)

    noticed_ns = 100 * 10**9
    assert came_whole(seen(5, 99), None, noticed_ns)
    assert came_whole(seen(5, 99), seen(5, 90), noticed_ns)
    assert not came_whole(seen(5, 99), seen(5, 98), noticed_ns)
    assert not came_whole(seen(5, 100), None, noticed_ns)
    assert not came_whole(seen(2**30, 99), None, noticed_ns)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems may not tell a rename from a write")
async def test_a_file_that_is_renamed_into_place_is_offered_while_a_written_one_waits(cluster, tmp_path):
    net = await cluster()
    node = net.founder
    await node.publish({"first": b"1"})
    (node.shared / "watched").write_bytes(b"2")
    await net.until(lambda: node.search("watched"))

    (node.shared / "written").write_bytes(b"the first piece")
    (tmp_path / "renamed").write_bytes(b"all of it")
    lately = time.time() - 0.1  # too young to have settled
    os.utime(tmp_path / "renamed", (lately, lately))
    (tmp_path / "renamed").rename(node.shared / "renamed")

    async def keeps_writing_until_it_is_offered():
        with (node.shared / "written").open("ab") as file:
            file.write(b"more")
        (share,) = await node.shares()
        assert "shared/renamed" not in [each.path for each in share.skipped]
        return await node.search("renamed")

    await net.until(keeps_writing_until_it_is_offered)
    assert not await node.search("written")
