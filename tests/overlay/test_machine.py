"""Databases, keys, addresses and logs: the overlay's dealings with its own machine."""

import asyncio
import socket
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest
from structlog.testing import capture_logs

from overlay import interfaces, keys
from overlay.contact import Address
from overlay.database import Database
from overlay.errors import LocalError, StorageError
from overlay.tasks import Tasks, every

FIRST = "CREATE TABLE notes (text TEXT)"
SECOND = "ALTER TABLE notes ADD COLUMN author TEXT DEFAULT 'nobody'"


def filled(path, migrations=(FIRST,)):
    db = Database(path, migrations)
    for _ in range(50):
        db.write("INSERT INTO notes (text) VALUES (?)", "x" * 1000)
    db.close()


def test_an_older_database_is_migrated_with_its_rows(tmp_path):
    filled(tmp_path / "db")
    assert Database(tmp_path / "db", [FIRST, SECOND]).value("SELECT count(author) FROM notes") == 50


def test_a_newer_database_is_refused_untouched(tmp_path):
    filled(tmp_path / "db", [FIRST, SECOND])
    before = (tmp_path / "db").read_bytes()
    with pytest.raises(LocalError, match="newer Kith"):
        Database(tmp_path / "db", [FIRST])
    assert (tmp_path / "db").read_bytes() == before


@pytest.mark.parametrize("keep", [50, 4096, 20_000, -100])
def test_a_truncated_database_is_set_aside(tmp_path, keep):
    filled(tmp_path / "db")
    remains = (tmp_path / "db").read_bytes()[:keep]
    (tmp_path / "db").write_bytes(remains)
    db = Database(tmp_path / "db", [FIRST])
    assert db.set_aside.read_bytes() == remains
    assert db.rows("SELECT * FROM notes") == []


@pytest.mark.parametrize("large", [False, True])
def test_a_damaged_page_is_found_at_the_start_or_else_at_the_next(tmp_path, monkeypatch, large):
    filled(tmp_path / "db")
    with open(tmp_path / "db", "r+b") as file:
        file.seek(4096)
        file.write(bytes(4096))
    if large:
        monkeypatch.setattr("overlay.database._ALWAYS_CHECKED_BYTES", 0)
        with closing(Database(tmp_path / "db", [FIRST])) as db, pytest.raises(StorageError, match="damaged"):
            db.rows("SELECT * FROM notes")
    db = Database(tmp_path / "db", [FIRST])
    assert db.set_aside.exists() and db.rows("SELECT * FROM notes") == []


async def test_a_repeated_step_outlives_a_bug_and_logs_it_once():
    divisors, done = [0, 0, 1], asyncio.Event()

    async def step():
        if divisors and 1 / divisors.pop(0):
            done.set()

    with capture_logs() as logged:
        async with Tasks() as tasks:
            tasks.start(every(0, step))
            await done.wait()
    assert [line["log_level"] for line in logged] == ["error"]


async def test_a_commit_on_a_full_disk_leaves_the_old_state_whole(tmp_path):
    filled(tmp_path / "db")
    db = Database(tmp_path / "db", [FIRST])
    db.rows(f"PRAGMA max_page_count = {db.value('PRAGMA page_count')}")
    with pytest.raises(StorageError, match="full"), db.transaction():
        db.write("DELETE FROM notes WHERE rowid = 1")
        db.write("INSERT INTO notes VALUES (?)", "x" * 100_000)
    assert db.value("SELECT count(*) FROM notes") == 50
    db.rows("PRAGMA max_page_count = 100000")
    db.write("INSERT INTO notes VALUES (?)", "x" * 100_000)
    await db.sync()
    assert sqlite3.connect(tmp_path / "db").execute("SELECT count(*) FROM notes").fetchone() == (51,)


def test_only_its_owner_reads_a_key(tmp_path):
    made = keys.create_identity(tmp_path / "key")
    assert (tmp_path / "key").stat().st_mode & 0o777 == 0o600
    (tmp_path / "key").chmod(0o644)
    assert keys.load_identity(tmp_path / "key").id == made.id
    assert (tmp_path / "key").stat().st_mode & 0o777 == 0o600


def test_the_lan_address_is_advertised_though_docker_is_listed_first():
    adapters = [
        ("lo", "127.0.0.1"),
        ("docker0", "172.17.0.1"),
        ("wlan0", "fe80::1"),
        ("wlan0", "fd00::7"),
        ("wlan0", "192.168.1.7"),
    ]
    assert interfaces.lan_hosts(adapters, None) == ["192.168.1.7", "fd00::7"]
    assert interfaces.lan_hosts([("tun0", "10.8.0.2"), *adapters], "wlan0")[0] == "192.168.1.7"


def test_a_wildcard_is_never_advertised(monkeypatch):
    monkeypatch.setattr("overlay.system.network.adapters", list)
    assert interfaces.advertised(Address.parse("0.0.0.0:7447"), None) == (Address.parse("127.0.0.1:7447"),)


def test_without_ipv6_a_wildcard_means_ipv4(monkeypatch):
    monkeypatch.setattr(socket, "has_dualstack_ipv6", lambda: False)
    monkeypatch.setattr(socket, "create_server", lambda address, **options: (address, options))
    assert interfaces.listen(Address.parse("[::]:7447"), "") == (("0.0.0.0", 7447), {})


def test_a_terminal_log_is_readable_and_shows_control_codes_as_text():
    program = (
        "import sys, structlog; from overlay import logs; sys.stderr.isatty = lambda: True;"
        "logs.configure('info'); structlog.get_logger().info('hello', name='a\\x1b[2J\\rb[bold]c<img>')"
    )
    line = subprocess.run([sys.executable, "-c", program], capture_output=True, check=True).stderr
    assert b"hello" in line and b"a\\x1b[2J\\rb[bold]c<img>" in line
    assert not line.startswith(b"{") and b"\x1b[2J" not in line
