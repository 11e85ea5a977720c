"""A name from a peer never leaves the destination, whatever this system makes of it."""

import os
import sys
from pathlib import Path, PureWindowsPath

import pytest
from hypothesis import given
from hypothesis import strategies as st

import kith
from nodes.peer.keeping.names import legal, place
from nodes.peer.sharing.listings import Listings
from protocols.listing import Item
from tests.support import content_of, in_this_process, spoil, tree

pytestmark = pytest.mark.portable
on_windows = pytest.mark.skipif(sys.platform != "win32", reason="only Windows locks a file that is open")

HOSTILE = (
    *("D:x", "C:", "C:\\x", "\\\\host\\share\\x", "\\\\?\\C:\\x", "\\x", "..\\x", "a\\..\\..\\x"),
    *("a.txt:stream", "a::$DATA", "NUL", "con.txt", "COM1", "aux .c", "CONIN$", "com¹"),
    *("dot", "dot.", "dot ", "...", ".. ", "Case", "case", "CASE", "a?b*", "x" * 255),
)


def is_one_plain_name_on_windows(name):
    path = PureWindowsPath(name)
    return path.parts == (name,) and not path.is_reserved() and ":" not in name and name[-1] not in ". "


@given(st.lists(st.sampled_from([*HOSTILE, *"\\:. a"]), min_size=1, max_size=4).map("".join))
def test_a_strict_name_is_one_plain_name_on_windows(name):
    assert is_one_plain_name_on_windows(legal(name, strict=True))


def test_each_hostile_name_gets_a_file_of_its_own_inside_the_folder(tmp_path):
    (folder := tmp_path / "to").mkdir()
    paths = [*HOSTILE[:-1], *(f"{name}/inner" for name in HOSTILE[:-1])]
    for path in paths:
        (source := tmp_path / "source").write_bytes(path.encode())
        assert place(source, folder, path).resolve().is_relative_to(folder.resolve())
    assert sorted(tree(folder).values()) == sorted(path.encode() for path in paths)
    assert os.listdir(tmp_path) == ["to"]


async def test_a_folder_of_hostile_names_is_saved_inside_the_destination(cluster, tmp_path, monkeypatch):
    taker = (net := await cluster()).founder
    names = [name for name in HOSTILE if "\\" not in name][:-1]  # a listing with a backslash is refused whole
    items = tuple(Item(name, "file", id=content_of(b"the bytes").id, size=9) for name in sorted(names))
    spoil(monkeypatch, Listings, "page", {"page": lambda page: page.model_copy(update={"items": items})})
    monkeypatch.setattr(Listings, "folder_for", lambda *_: "any")
    (shared := tmp_path / "w").mkdir()
    (shared / "a").write_bytes(b"the bytes")
    async with in_this_process(taker, "liar", shared):
        await net.until(lambda: taker.browse("liar"))
        await taker.get("w/")
        again = await taker.get("w/")
    assert list(tree(taker.downloads / "w").values()) == [b"the bytes"] * len(names)
    assert again.changes.unchanged == len(names)


async def test_a_long_path_is_saved_or_its_length_is_named(cluster, tmp_path):
    net = await cluster(peers=1)
    deep = "/".join(["d" * 40] * 3)
    await net.founder.publish({f"{deep}/a.txt": b"deep"})
    (to := Path(tmp_path, "t" * 100)).mkdir()
    try:
        await net.peers[0].get("shared/", to=to)
    except kith.Error as error:
        assert sys.platform == "win32" and "too long" in str(error)
    else:
        assert (to / "shared" / deep / "a.txt").read_bytes() == b"deep"


@on_windows
async def test_a_file_that_another_program_holds_is_named_and_updated_later(cluster):
    net = await cluster(peers=1)
    giver, taker = net.founder, net.peers[0]
    await giver.publish({"w/held.txt": b"old", "w/free.txt": b"one"})
    await taker.get("w/")
    await giver.publish({"w/held.txt": b"newer", "w/free.txt": b"two!"})
    with open(taker.downloads / "w/held.txt"), pytest.raises(kith.Error, match=r"held\.txt.*has it open"):
        await taker.get("w/")
    assert tree(taker.downloads / "w") == {"held.txt": b"old", "free.txt": b"two!"}
    await taker.get("w/")
    assert tree(taker.downloads / "w") == {"held.txt": b"newer", "free.txt": b"two!"}
