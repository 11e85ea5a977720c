import json
import os
from contextlib import AsyncExitStack

import pytest
from hypothesis import HealthCheck, settings

import kith

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def no_outside_settings(monkeypatch):
    for name in [name for name in os.environ if name.startswith("KITH_")]:
        monkeypatch.delenv(name)


@pytest.fixture
async def cluster(tmp_path):
    """Starts networks. The test fails if any of their nodes logs an error."""
    started = []
    async with AsyncExitStack() as stack:

        async def start(**who):
            net = kith.Cluster(folder=tmp_path / f"net{len(started)}", **who)
            started.append(await stack.enter_async_context(net))
            return net

        yield start
    for node in (node for net in started for node in net.nodes):
        for line in node.log.read_text().splitlines():
            assert "Traceback" not in line, f"{node.name}: {node.log.read_text()}"
            assert not line.startswith("{") or json.loads(line)["level"] != "error", f"{node.name}: {line}"
