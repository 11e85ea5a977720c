"""What macOS and odd machines would answer, injected on Linux."""

import errno
import fcntl
import os
import plistlib
import sqlite3
import sys
from types import SimpleNamespace
from xml.etree import ElementTree

import psutil
import pytest

from nodes.peer.keeping.names import Disk, place
from overlay import interfaces
from overlay.database import Database
from overlay.errors import LocalError
from overlay.system import autostart, files, network
from tests.support import in_this_process, sees, tree

F_FULLFSYNC = 51
ODD_ARGUMENT = '--home=/a "b" & <c> $HOME 100%'


def unsupported(*_, **__):
    raise OSError(errno.ENOTSUP, "Operation not supported")


@pytest.fixture
def on_macos(monkeypatch):
    for module in (files, autostart):
        monkeypatch.setattr(module, "sys", SimpleNamespace(platform="darwin", executable=sys.executable))
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", F_FULLFSYNC, raising=False)


def test_macos_empties_the_drives_cache_once_for_many_files(on_macos, tmp_path, monkeypatch):
    calls = []
    monkeypatch.setattr(os, "fsync", lambda _: calls.append("fsync"))
    monkeypatch.setattr(fcntl, "fcntl", lambda _, command: calls.append(command))
    files.flush_all([tmp_path, tmp_path])
    assert calls == ["fsync", "fsync", F_FULLFSYNC]


def test_exfat_saves_without_links_or_a_full_flush_and_overwrites_nothing(on_macos, tmp_path, monkeypatch):
    for owner, call in ((os, "link"), (os, "symlink"), (os, "chmod"), (fcntl, "fcntl")):
        monkeypatch.setattr(owner, call, unsupported)
    (folder := tmp_path / "to").mkdir()
    for data in (b"one", b"two"):
        files.write_private(tmp_path / "source", data)
        place(tmp_path / "source", folder, "a.txt")
    assert tree(folder) == {"a.txt": b"one", "a (2).txt": b"two"}
    assert not Disk.of(folder).takes_links


async def test_one_watch_on_a_whole_tree_hears_of_a_new_deep_file(cluster, tmp_path, monkeypatch):
    monkeypatch.setattr("nodes.peer.sharing.watcher.WATCHES_TREES", True)
    taker = (net := await cluster()).founder
    (deep := tmp_path / "w/a/b").mkdir(parents=True)
    (deep / "old.txt").write_text("old")
    async with in_this_process(taker, "mac", tmp_path / "w"):
        await net.until(lambda: sees(taker, "txt", "old.txt"))
        for old, new in (("old.txt", "new.txt"), ("new.txt", "newer.txt")):
            (deep / old).rename(deep / new)
            await net.until(lambda new=new: sees(taker, "txt", new))


@pytest.mark.parametrize(
    "virtual", ["bridge100", "utun3", "vEthernet (WSL)", "VMware Network Adapter VMnet8"]
)
def test_a_guests_or_a_tunnels_address_is_not_advertised(virtual):
    assert interfaces.lan_hosts([(virtual, "192.168.64.1"), ("en0", "10.0.0.7")], None) == ["10.0.0.7"]


def test_an_interface_that_is_down_has_no_address(monkeypatch):
    name, address = network.adapters()[0]
    monkeypatch.setattr(psutil, "net_if_stats", lambda: {name: SimpleNamespace(isup=False)})
    assert (name, address) not in network.adapters()


def test_too_old_a_sqlite_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 25, 3))
    with pytest.raises(LocalError, match=r"needs SQLite 3\.26"):
        Database(tmp_path / "db", [])


def test_a_launchd_agent_comes_and_goes(on_macos, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    autostart.turn_on("kith", [ODD_ARGUMENT])
    agent = plistlib.loads((tmp_path / "Library/LaunchAgents/kith.plist").read_bytes())
    assert (agent["ProgramArguments"], agent["RunAtLoad"]) == ([sys.executable, ODD_ARGUMENT], True)
    assert autostart.turn_off("kith") and not tree(tmp_path)


def test_a_logon_task_is_handed_to_the_scheduler(tmp_path, monkeypatch):
    (schtasks := tmp_path / "schtasks").write_text(f'#!/bin/sh\necho "$1" >> {tmp_path}/calls\n')
    schtasks.chmod(0o755)
    for name, value in {
        "PATH": tmp_path,
        "XDG_CONFIG_HOME": tmp_path,
        "USERDOMAIN": "R&D",
        "USERNAME": "u",
    }.items():
        monkeypatch.setenv(name, str(value))
    monkeypatch.setattr(autostart, "sys", SimpleNamespace(platform="win32", executable=sys.executable))
    autostart.turn_on("kith", [ODD_ARGUMENT])
    task = ElementTree.parse(autostart.service_file("kith"))
    assert task.findtext(".//{*}LogonTrigger/{*}UserId") == "R&D\\u"
    assert task.findtext(".//{*}Arguments") == r'"--home=/a \"b\" & <c> $HOME 100%"'
    assert autostart.turn_off("kith")
    assert (tmp_path / "calls").read_text().split() == ["/Create", "/Delete"]
