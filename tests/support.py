"""What many tests need: the command line, a member's raw voice, and made-up files."""

import asyncio
import json
import os
import random
import subprocess
import sys
from contextlib import asynccontextmanager, contextmanager
from dataclasses import dataclass
from functools import wraps
from pathlib import Path

import pytest

from nodes import enrol
from nodes.base.conduct import Conduct
from nodes.base.home import Home
from nodes.base.settings import load_settings
from nodes.daemon import running
from overlay import keys
from overlay.contact import Address, Endpoint
from overlay.errors import Refused
from overlay.links import Links
from protocols.content import CHUNK_BYTES, Content, chunk_hash

MIB = 2**20
ROOT = Path(__file__).parent.parent
KITH = (sys.executable, "-P", "-m", "nodes.cli")
_OUTSIDE = os.environ.get("KITH_TEST_DATA")
REJECT_JUNK = ["sh", "-c", '! grep -q JUNK "$0"']


def noise(size, seed=0):
    return random.Random(seed).randbytes(size)


def content_of(data):
    chunks = (data[start : start + CHUNK_BYTES] for start in range(0, len(data), CHUNK_BYTES))
    return Content.of(len(data), b"".join(map(chunk_hash, chunks)))


def tree(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()
    }


@dataclass
class Ran:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)

    @property
    def complaint(self):
        """The one line of a failure."""
        assert self.code == 1, self
        assert len(self.err.splitlines()) == 1, self.err
        return self.err


async def cli(home, *arguments, stdin=b"", env=None, command=KITH):
    process = await asyncio.create_subprocess_exec(
        *command,
        *("--home", home, *arguments),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        env={**os.environ, **(env or {})},
    )
    try:
        out, err = await process.communicate(stdin)
    finally:
        if process.returncode is None:
            process.kill()
            await process.wait()
    return Ran(process.returncode, out.decode(), err.decode())


@contextmanager
def daemon(home, *arguments, env=None, command=KITH, listen=("--listen", "127.0.0.1:0")):
    """`kith run`, as a person starts it."""
    with open(f"{home}.log", "ab") as log:
        process = subprocess.Popen(
            [*command, "run", "--home", home, *listen, *arguments],
            stderr=log,
            env={**os.environ, **(env or {})},
        )
    try:
        yield process
    finally:
        process.kill()
        process.wait()


async def endpoint_of(node):
    home = Home(node.home)
    _, fingerprint = keys.tls_server(home.identity(), home.tls)
    addresses = tuple(map(Address.parse, (await node.status()).addresses))
    return Endpoint(id=home.identity().id, addresses=addresses, fingerprint=fingerprint)


@asynccontextmanager
async def voice_of(node, identity=None):
    """Links that send whatever the test likes, under the node's key or another."""
    home = Home(node.home)
    async with Links(identity or home.identity(), home.membership().network, loopback_only=True) as links:
        yield links


@contextmanager
def refused(reason):
    with pytest.raises(Refused) as caught:
        yield
    assert caught.value.reason == reason, caught.value


@asynccontextmanager
async def in_this_process(inviter, name, shared):
    """A member that shares this folder, and whose code a test can patch."""
    home = Home(shared.with_name(name))
    settings = load_settings(home.folder, {"listen": "127.0.0.1:0", "share": [str(shared)]})
    await enrol.join(home, settings, await inviter.invite(), name)
    async with running(home, settings, Conduct(), None):
        yield


def spoil(monkeypatch, owner, handler, lies):
    """In this process, a handler's answer goes through `lies[handler]` while there is one."""
    honest = getattr(owner, handler)

    @wraps(honest)
    async def lying(self, sender, request):
        answer = await honest(self, sender, request)
        return lies[handler](answer) if handler in lies else answer

    monkeypatch.setattr(owner, handler, lying)


async def rep_of(asker, subject):
    return (await asker.why(subject.id)).rep


async def names_found(node, words):
    return sorted(file.name for file in await node.search(words))


async def sees(node, words, *expected):
    return await names_found(node, words) == sorted(expected)


async def is_ready(node):
    return (await node.status()).ready


async def supernode_of(net, node):
    """The supernode that the node is attached to, if any."""
    attached = (await node.status()).supernode
    return next((each for each in net.nodes if each.id == attached), None)


async def waits_with(node, transfer, words):
    return words in ((await node.transfer(transfer.id)).waiting or "")


def outside(name):
    """Data that is not ours to ship: in KITH_TEST_DATA, or in `shared` beside the checkout."""
    path = Path(_OUTSIDE or ROOT.parent / "shared", name)
    if not path.exists():
        pytest.skip(f"{name} is not distributed with Kith; put it under {path.parents[name.count('/')]}")
    return path
