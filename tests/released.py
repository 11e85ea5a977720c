"""The released Kith, taken from git history, to run beside today's.

    net = await mixed_cluster(peers=2, released=["founder", "peer-1"])
    old = await net.add("old", released=True)
    await net.upgrade(old)
    await cli(old.home, "status", command=released.command)
    with daemon(home, command=released.command): ...  # and `ReleasedClient(home)` drives it

`mixed_cluster` and `released` are fixtures. Today's models never read a released daemon's answers.
"""

import compileall
import json
import subprocess
import sys

import pytest

import kith
from tests.support import ROOT

COMMIT = "46e35b7"
PACKAGES = ("kith", "nodes", "overlay", "protocols")

_RUN_FROM_FOLDER = f"""
import importlib, os, runpy, sys
folder, module = sys.argv.pop(1), sys.argv.pop(1)
sys.path.insert(0, folder)
os.environ["PYTHONPATH"] = folder
for name in {PACKAGES}:
    found = importlib.import_module(name).__path__
    assert found == [os.path.join(folder, name)], f"not the released code: {{found}}"
runpy.run_module(module, run_name="__main__")
"""


class Release:
    """Its processes refuse to start on any other code than that in `folder`."""

    def __init__(self, folder):
        from kith.fork_server import ForkServer

        self.folder = folder
        python = (sys.executable, "-P", "-c", _RUN_FROM_FOLDER, str(folder))
        self.command = (*python, "nodes.cli")
        self.fork_server = ForkServer((*python, "nodes.testbed"))

    @classmethod
    def unpack(cls, folder):
        if sys.platform != "linux":
            pytest.skip("the released code was made for Linux")
        try:
            subprocess.run(["git", "cat-file", "-e", COMMIT], cwd=ROOT, check=True, capture_output=True)
        except FileNotFoundError:
            pytest.skip("the released code comes from git history, and git is not installed")
        except subprocess.CalledProcessError as error:
            pytest.skip(
                f"the released commit {COMMIT} is not in git history: {error.stderr.decode().strip()}"
            )
        archive = subprocess.check_output(["git", "archive", COMMIT, *PACKAGES], cwd=ROOT)
        subprocess.run(["tar", "-xf", "-"], input=archive, cwd=folder, check=True)
        compileall.compile_dir(folder, quiet=1)
        return cls(folder)

    def close(self):
        self.fork_server.close()


class Json(dict):
    """A JSON object, whose fields also read as attributes."""

    def __getattr__(self, name):
        if name not in self:
            raise AttributeError(f"the released daemon sent no {name!r}")
        return self[name]


class ReleasedClient(kith.Client):
    """Sends only the arguments that differ from their defaults, and returns the daemon's JSON as it is."""

    async def _call(self, call):
        arguments = call.model_dump(mode="json", exclude_none=True, exclude_defaults=True)
        if call.method == "GET":
            options = {"params": {name: str(value) for name, value in arguments.items()}}
        else:
            options = {"json": arguments}
        async with self._request(call.method, call.route, None, **options) as response:
            return json.loads(await response.read(), object_hook=Json)


class ReleasedNode(kith.Node, ReleasedClient):
    pass


class MixedCluster(kith.Cluster):
    def __init__(self, release, *, released=(), **options):
        super().__init__(**options)
        self._release = release
        self._released_names = set(released)

    async def __aenter__(self):
        await super().__aenter__()
        if unknown := self._released_names - {node.name for node in self.nodes}:
            await self.__aexit__()
            raise ValueError(f"this cluster has no node named {unknown}")
        return self

    async def add(self, name, *, released=False, **options):
        if released:
            self._released_names.add(name)
        return await super().add(name, **options)

    async def upgrade(self, node):
        """Restart a released node on today's code, in the same folder."""
        await node.stop()
        node.__class__, node._starter = kith.Node, self._starter
        await node.start()

    def _make(self, name, *rest):
        node = super()._make(name, *rest)
        if name in self._released_names:
            node.__class__, node._starter = ReleasedNode, self._release.fork_server
        return node
