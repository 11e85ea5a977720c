"""The daemon as a person meets it: through the command line, with everything that can go wrong."""

import json
import shutil
import signal
import socket
import sqlite3
import sys
import textwrap
from contextlib import AsyncExitStack, aclosing, closing

import aiohttp
import pytest

import kith
from kith import calls
from kith.locate import find_control
from tests.support import cli, daemon, endpoint_of, is_ready, noise, rep_of, sees


async def ready(home):
    async with kith.Client(home) as client:
        await kith.Cluster().until(lambda: is_ready(client))


async def test_the_walk_through(tmp_path):
    alice, bob, folder = tmp_path / "alice", tmp_path / "bob", tmp_path / "my music"
    folder.mkdir()
    (folder / "Café.txt").write_bytes(data := noise(5000))
    (folder / "[bold]\x1b[2J\r.txt").write_text("hostile")
    assert (await cli(alice, "init", "lab", "--name", "alice")).code == 0
    with daemon(alice, "--share", folder) as founder:
        await ready(alice)
        invite = (await cli(alice, "invite")).out
        as_mailed = "\r\n".join(textwrap.wrap(invite, 70)).encode("utf-16")
        assert (await cli(bob, "join", "-", "--name", "[bold]<img src=x>", stdin=as_mailed)).code == 0
        with socket.create_server(("127.0.0.1", 0)) as proxy:
            proxied = {
                f"{scheme}_PROXY": f"http://127.0.0.1:{proxy.getsockname()[1]}"
                for scheme in ("HTTP", "HTTPS")
            }
            with daemon(bob, env=proxied) as member:
                await ready(bob)
                status = (await cli(bob, "status", "--json", env=proxied)).json
                assert (status["role"], status["ready"]) == ("publisher", True)
                (found,) = (await cli(bob, "search", "CAFE", "music", "--json")).json
                assert (found["name"], found["size"], found["providers"][0]["name"]) == (
                    "Café.txt",
                    5000,
                    "alice",
                )
                (got,) = (await cli(bob, "get", found["id"][:12], "--to", tmp_path / "to", "--json")).json[
                    "files"
                ]
                assert (got["path"], got["verdict"]) == (str(tmp_path / "to" / "Café.txt"), "good")
                assert (tmp_path / "to" / "Café.txt").read_bytes() == data
                assert (await cli(bob, "search", "absent", "--json")).json == []

                shown = (await cli(bob, "browse", "alice")).out
                assert "[bold]\\x1b[2J\\r.txt" in shown and "\x1b" not in shown
                assert "[bold]<img src=x>" in (await cli(alice, "peers")).out
                assert "It has sent you 1 good file" in (await cli(bob, "why", "alice")).out
                assert "Rated bad" in (await cli(bob, "rate", found["id"], "bad")).out
                assert "Café.txt" in (await cli(bob, "transfers")).out
                assert "alice may be chosen" in (await cli(bob, "pardon", "alice")).out

                assert "kith members" in (await cli(bob, "why", "nobody")).complaint
                assert "nothing matches" in (await cli(bob, "get", "absent")).complaint
                assert "admin" in (await cli(bob, "invite")).complaint
                assert "does not exist" in (await cli(bob, "share", tmp_path / "absent")).complaint
                assert (await cli(bob, "rate", found["id"], "awful")).code == 2
                assert (await cli(bob, "stop")).code == 0
                assert member.wait(5) == 0
        assert "kith run" in (await cli(bob, "status")).complaint
        founder.send_signal(signal.SIGTERM)
        assert founder.wait(5) == 0
    log = (tmp_path / "alice.log").read_text()
    assert {json.loads(line)["level"] for line in log.splitlines()} == {"info"}
    assert invite.strip() not in log and (alice / "control.token").read_text() not in log
    assert {path.name for path in alice.iterdir() if path.stat().st_mode & 0o077} == set()


async def test_a_node_that_cannot_start_says_why_in_one_line(tmp_path):
    home = tmp_path / "home"
    run = ("run", "--listen", "127.0.0.1:0")
    assert "kith init" in (await cli(home, *run)).complaint
    assert not home.exists()
    assert "mistyped" in (await cli(home, "join", "kith1abc")).complaint
    assert "control characters" in (await cli(home, "init", "lab", "--name", "a\x1bb")).complaint
    await cli(home, "init", "lab")
    assert "already holds" in (await cli(home, "init", "other")).complaint
    assert "KITH_POLICY" in (await cli(home, *run, env={"KITH_POLICY": "best"})).complaint
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert (
            "in use" in (await cli(home, "run", "--listen", f"127.0.0.1:{taken.getsockname()[1]}")).complaint
        )
    with daemon(home):
        await ready(home)
        assert "already running" in (await cli(home, *run)).complaint
    assert "not running" in (await cli(home, "status")).complaint  # it was killed, and left its files
    with closing(sqlite3.connect(home / "node.db")) as db:
        db.execute("PRAGMA user_version = 99")
    assert "newer Kith" in (await cli(home, *run)).complaint


async def test_after_sigkill_a_node_has_the_same_port_and_on_a_new_address_the_same_standing(cluster):
    net = await cluster(peers=2)
    provider, downloader = net.peers
    await provider.publish({"a": b"12345", "b": b"678"})
    await downloader.get("a")
    address = (await provider.status()).addresses
    await provider.kill()
    await provider.start()
    assert (await provider.status()).addresses == address
    provider.settings["listen"] = "127.0.0.2:0"
    await provider.restart()
    await net.until(lambda: sees(downloader, "shared/b", "b"))
    await downloader.get("b")
    assert (await rep_of(downloader, provider)).uploaded_good == 8


async def test_damaged_databases_are_set_aside_and_the_members_bring_the_roster_back(cluster):
    net = await cluster(peers=1)
    founder, peer = net.founder, net.peers[0]
    await peer.publish({"a": b"1"})
    key = founder.id
    await founder.stop()
    for name in ("node.db", "ledger.db"):
        (founder.home / name).write_bytes((founder.home / name).read_bytes()[:5000])
    await founder.start()
    assert founder.id == key
    assert sum("damaged" in warning for warning in (await founder.status()).warnings) == 2
    await net.until(lambda: sees(founder, "shared/a", "a"))
    await peer.stop()
    (peer.home / "node.db").write_bytes(b"not a database at all" * 10)
    await peer.start()
    assert [member.name for member in await peer.members()] == ["founder", "peer-1"]


@pytest.mark.parametrize("supernodes", [1, 2])
async def test_a_copied_folder_gets_a_warning_on_both_machines(cluster, tmp_path, supernodes):
    """With two supernodes, each copy ends up at one of its own."""
    net = await cluster(supernodes=supernodes, peers=1)
    shutil.copytree(net.peers[0].home, tmp_path / "copy")

    async def warned(node):
        return any("copied" in each and "--home" in each for each in (await node.status()).warnings)

    with daemon(tmp_path / "copy"):
        async with kith.Client(tmp_path / "copy") as copy:
            await net.until(lambda: warned(copy), timeout=60)
            await net.until(lambda: warned(net.peers[0]), timeout=60)


async def test_a_clock_that_is_an_hour_off_is_named(cluster, tmp_path):
    net = await cluster()
    program = "import time; now = time.time; time.time = lambda: now() + 3600; import nodes.cli.__main__"
    invite = await net.founder.invite()
    ran = await cli(tmp_path / "late", "join", invite, command=(sys.executable, "-P", "-c", program))
    assert "clock is 60 minutes ahead" in ran.complaint
    assert (await cli(tmp_path / "late", "join", invite)).code == 0


async def test_a_year_on_a_wrong_clock_costs_nothing_and_shadows_nothing(cluster):
    net = await cluster(peers=1)
    founder, peer = net.founder, net.peers[0]
    await peer.publish({"file": b"1"})
    for node in net.nodes:
        await node._call(calls.Switch(clock=366 * 86_400))
    (file,) = (await founder.get("file")).files
    await founder.rate(file.id, "bad")
    await founder.set("allowance", 1)
    await founder.restart()  # with the right time

    async def names_the_skew():
        return "clock skew" in " ".join((await peer.status()).warnings)

    await net.until(names_the_skew)
    await peer.restart()
    await founder.rate(file.id, "good")
    assert (await founder.set("allowance", 2)).settings["allowance"] == 2
    rep = await rep_of(founder, peer)
    assert (rep.uploaded_good, rep.uploaded_bad) == (1, 0)


async def test_many_listeners_or_a_long_search_do_not_look_like_a_dead_daemon(cluster):
    node = (await cluster()).founder
    async with AsyncExitStack() as stack:
        for _ in range(101):
            await anext(await stack.enter_async_context(aclosing(node.events())))
        with pytest.raises(kith.Error, match="too long"):
            await node.search("東" * 1000)
    assert "too long" in (await cli(node.home, "search", "東" * 1000)).complaint


async def test_the_control_api_needs_the_token_and_its_own_origin(cluster):
    net = await cluster()
    control, peer_port = find_control(net.founder.home), await endpoint_of(net.founder)
    token = {"Authorization": f"Bearer {control.token}"}
    async with aiohttp.ClientSession() as http:

        async def status(headers, url=f"http://{control.address}/v1/status", method="GET", **options):
            async with http.request(method, url, headers=headers, **options) as response:
                return response.status

        assert await status(token) == 200
        assert await status({}) == await status({"Authorization": "Bearer wrong"}) == 401
        assert await status(token | {"Host": "evil.example"}) == 403
        assert await status(token | {"Origin": "http://evil.example"}) == 403
        assert await status(token | {"Origin": "null"}) == 403
        assert await status(token, f"http://{control.address}/v1/get", "POST", data=b"{") == 400
        pin = aiohttp.Fingerprint(peer_port.fingerprint)
        assert await status(token, f"https://{peer_port.addresses[0]}/v1/status", ssl=pin) == 404
