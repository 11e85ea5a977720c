import asyncio
import json
import os
import sys
from contextlib import AsyncExitStack, closing
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

from kith.cluster import _new_starter
from kith.pytest_plugin import _CLUSTERS
from tests.released import MixedCluster, Release

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

if sys.platform != "linux":  # the other tests use its signals, shells and namespaces
    collect_ignore = ["kith", "network", "nodes", "overlay", "protocols"]
    collect_ignore_glob = ["test_*.py"]


@pytest.fixture(autouse=True)
def no_outside_settings(monkeypatch):
    for name in [name for name in os.environ if name.startswith("KITH_")]:
        monkeypatch.delenv(name)


@pytest.fixture(scope="session")
def starters():
    by_surroundings = {}
    yield by_surroundings
    for starter in by_surroundings.values():
        starter.close()


@pytest.fixture
def shared_starter(starters, monkeypatch):
    """Loading Kith costs more than most tests do, so clusters with one environment share a fork server."""

    def find_or_start():
        environment = frozenset(each for each in os.environ.items() if each[0] != "PYTEST_CURRENT_TEST")
        surroundings = os.getcwd(), environment
        if surroundings not in starters:
            starters[surroundings] = _new_starter()
        return SimpleNamespace(spawn=starters[surroundings].spawn, close=lambda: None)

    monkeypatch.setattr("kith.cluster._new_starter", find_or_start)


@pytest.fixture
async def cluster(shared_starter, kith_cluster):
    """Starts networks. The test fails if any of their nodes logs an error, even in stopping."""
    started = []

    async def start(**who):
        started.append(await kith_cluster(**who))
        return started[-1]

    yield start
    await stop_and_check_logs(started)


@pytest.fixture(scope="session")
def released(tmp_path_factory):
    """The released code. Skips the test where git history is absent."""
    with closing(Release.unpack(tmp_path_factory.mktemp("released"))) as release:
        yield release


@pytest.fixture
async def mixed_cluster(request, released, shared_starter, tmp_path_factory):
    """Like `cluster`, but the nodes named in `released=` run the released code."""
    started = request.node.stash.setdefault(_CLUSTERS, [])  # so that a failure shows their logs
    async with AsyncExitStack() as stack:

        async def start(**who):
            started.append(MixedCluster(released, folder=tmp_path_factory.mktemp("kith"), **who))
            return await stack.enter_async_context(started[-1])

        yield start
        await stop_and_check_logs(started)


async def stop_and_check_logs(started):
    await asyncio.gather(*(node.stop() for net in started for node in net.nodes))
    for node in (node for net in started for node in net.nodes):
        for line in node.log.read_text(errors="replace").splitlines():
            assert "Traceback" not in line, f"{node.name}: {node.log.read_text()}"
            assert not line.startswith("{") or json.loads(line)["level"] != "error", f"{node.name}: {line}"
