"""Hosts in network namespaces, joined by a bridge in a namespace of its own. Nothing leaves them."""

import asyncio
import secrets
import shutil
import subprocess
from contextlib import ExitStack
from itertools import chain, repeat

import pytest

import kith
from tests.support import KITH, cli, daemon

POLL_S = 0.5


async def until(condition, timeout=30):
    """Asks seldom, since each try starts a command, which takes the processor from the daemons."""

    pauses = chain([0], repeat(POLL_S))

    async def spaced():
        await asyncio.sleep(next(pauses))
        return await condition()

    return await kith.Cluster().until(spaced, timeout)


def ip(*arguments):
    subprocess.run(["ip", *arguments], check=True, capture_output=True)


class Host:
    def __init__(self, lan, name, number):
        self.lan, self.name, self.number, self.home = lan, name, number, lan.folder / name
        self.space = lan.namespace(name)
        self.command = ("ip", "netns", "exec", self.space, *KITH)
        ip("-n", self.space, "link", "add", "docker0", "type", "bridge")
        ip("-n", self.space, "address", "add", "172.17.0.1/16", "dev", "docker0")
        ip(
            "-n",
            self.space,
            "link",
            "add",
            "eth0",
            "type",
            "veth",
            "peer",
            "name",
            f"to-{name}",
            "netns",
            lan.switch,
        )
        for link in ("lo", "docker0", "eth0"):
            ip("-n", self.space, "link", "set", link, "up")
        self.plug("left")

    def plug(self, bridge):
        ip("-n", self.lan.switch, "link", "set", f"to-{self.name}", "master", bridge, "up")

    def move(self, pattern):
        self.address = pattern.format(self.number)
        ip("-n", self.space, "address", "flush", "dev", "eth0", "scope", "global")
        suffix = ("/64", "nodad") if ":" in pattern else ("/24",)
        ip("-n", self.space, "address", "add", self.address + suffix[0], "dev", "eth0", *suffix[1:])

    async def kith(self, *arguments):
        return await cli(
            self.home, *arguments, command=self.command, env={"KITH_DOWNLOADS": f"{self.home}-in"}
        )

    async def ask(self, *arguments):
        ran = await self.kith(*arguments, "--json")
        if ran.code:
            raise kith.Error(ran.err)
        return ran.json

    def run(self, files):
        (folder := self.lan.folder / f"{self.name}-out").mkdir()
        for name, data in files.items():
            (folder / name).write_bytes(data)
        environment = {"KITH_SHARE": str(folder), "KITH_DOWNLOADS": f"{self.home}-in"}
        return self.lan.stack.enter_context(
            daemon(self.home, env=environment, command=self.command, listen=())
        )


class Lan:
    def __init__(self, folder, stack):
        self.folder, self.stack, self.tag = folder, stack, secrets.token_hex(3)
        self.switch = self.namespace("switch")
        for bridge in ("left", "right"):
            ip("-n", self.switch, "link", "add", bridge, "type", "bridge", "mcast_snooping", "0")
            ip("-n", self.switch, "link", "set", bridge, "up")

    def namespace(self, name):
        ip("netns", "add", full := f"kith-{self.tag}-{name}")
        self.stack.callback(ip, "netns", "delete", full)
        return full


@pytest.fixture
def lan(tmp_path):
    with ExitStack() as stack:
        try:
            if not shutil.which("ip"):
                pytest.skip("network namespaces need the `ip` command")
            made = Lan(tmp_path, stack)
        except subprocess.CalledProcessError as error:
            pytest.skip(f"network namespaces cannot be made here: {error.stderr.decode().strip()}")
        yield made
    for log in tmp_path.glob("*.log"):
        assert "Traceback" not in log.read_text(), log.read_text()


async def test_discovery_a_change_of_every_address_and_a_partition_that_heals(lan):
    hosts = one, two, left, right = [Host(lan, name, n) for n, name in enumerate(["one", "two", "a", "b"], 1)]
    for host in hosts:
        host.move("10.1.0.{}")
    await one.ask("init", "lab", "--name", "one")
    one.run({"f1": b"1", "f2": b"22", "f4": b"4444"})
    assert (await until(lambda: one.ask("status")))["addresses"] == ["10.1.0.1:7447"]
    invite = (await one.ask("invite", "--uses", "2"))["invite"]
    await two.ask("join", (await one.ask("invite", "--supernode"))["invite"], "--name", "two")
    await left.ask("join", invite, "--name", "a")
    two.run({"g8": b"8" * 8})
    left.run({})
    await until(lambda: left.ask("get", "g8"))

    for host in hosts:  # nobody knows where anybody is now, and the invite is out of date too
        host.move("fd00:2::{}")
    await right.ask("join", invite, "--name", "b")
    right.run({})
    await until(lambda: left.ask("get", "f1"), timeout=60)
    await until(lambda: two.ask("get", "f2"), timeout=60)
    assert (await left.ask("status"))["addresses"] == ["[fd00:2::3]:7447"]
    assert {check["state"] for check in await left.ask("doctor") if "disk" not in check["name"]} == {"ok"}

    for host in hosts:
        host.move("10.3.0.{}")
    await until(lambda: right.ask("get", "f1"), timeout=60)

    for host in (two, right):
        host.plug("right")
    await asyncio.gather(until(lambda: left.ask("get", "f4"), 60), until(lambda: right.ask("get", "g8"), 60))

    async def credits(supernode):
        return {peer["name"]: peer["rep"]["uploaded_good"] for peer in await supernode.ask("peers")}

    assert (await credits(one))["two"] == 8
    for host in (two, right):
        host.plug("left")

    async def converged():
        return await credits(one) == await credits(two) == {"one": 8, "two": 16, "a": 0, "b": 0}

    await until(converged, timeout=60)


@pytest.mark.slow
async def test_a_sole_supernode_restored_on_another_machine_is_found(lan):
    hosts = old, new, peer = [Host(lan, name, n) for n, name in enumerate(["old", "new", "peer"], 1)]
    for host in hosts:
        host.move("10.1.0.{}")
    await old.ask("init", "lab", "--name", "one")
    shutil.copytree(old.home, new.home)
    process = old.run({})
    await peer.ask("join", (await until(lambda: old.ask("invite")))["invite"], "--name", "peer")
    process.kill()
    new.run({"f": b"1"})
    peer.run({})
    await until(lambda: peer.ask("get", "f"), timeout=60)
