import asyncio
import errno
import os

import pytest
from hypothesis import given
from hypothesis import strategies as st

from nodes.peer.fetching import attempts
from nodes.peer.keeping import names


def saved(folder, path, data=b"new"):
    (folder / ".source").write_bytes(data)
    return names.place(folder / ".source", folder, path)


@given(st.text(st.characters(codec="utf-8", exclude_characters="/\\\0"), min_size=1, max_size=300))
def test_any_name_is_saved_twice_under_distinct_names_in_the_folder(tmp_path_factory, name):
    folder = tmp_path_factory.mktemp("saving")
    first, second = saved(folder, name, b"1"), saved(folder, name, b"2")
    assert (first.read_bytes(), second.read_bytes()) == (b"1", b"2")
    assert first.parent == second.parent == folder
    assert not any(ord(character) < 32 for character in first.name)


def test_a_link_in_the_destination_is_neither_followed_nor_replaced(tmp_path):
    (outside := tmp_path / "outside").mkdir()
    (folder := tmp_path / "to").mkdir()
    (folder / "sub").symlink_to(outside)
    (folder / "a.txt").symlink_to(outside / "a.txt")
    assert saved(folder, "sub/x") == folder / "sub (2)" / "x"
    assert saved(folder, "a.txt") == folder / "a (2).txt"
    assert list(outside.iterdir()) == []


def test_a_disk_with_stricter_names_and_no_hard_links(tmp_path, monkeypatch):
    def like_fat(source, target, follow_symlinks):
        raise OSError(errno.EINVAL if ":" in target.name else errno.EPERM, "no")

    monkeypatch.setattr(os, "link", like_fat)
    assert [saved(tmp_path, "a:b").name for _ in range(2)] == ["a_b", "a_b (2)"]
    assert names.legal("con.x", strict=True) != "con.x"


async def test_a_full_disk_pauses_a_job_and_any_other_error_ends_it(tmp_path, monkeypatch):
    monkeypatch.setattr(attempts, "DISK_RETRY_S", 0)
    running, errors = attempts.RunningTransfer("id", tmp_path, None, None, 0), [errno.ENOSPC]

    def write():
        if errors:
            raise OSError(errors[0], "injected")
        return "written"

    writing = asyncio.create_task(running.store(write))
    while not running.waiting:
        await asyncio.sleep(0)
    assert "is full" in running.waiting
    errors.clear()
    assert (await writing, running.waiting) == ("written", None)
    errors.append(errno.EIO)
    with pytest.raises(OSError):
        await running.store(write)
