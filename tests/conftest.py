import asyncio
import json
import os

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def no_outside_settings(monkeypatch):
    for name in [name for name in os.environ if name.startswith("KITH_")]:
        monkeypatch.delenv(name)


@pytest.fixture
async def cluster(kith_cluster):
    """Starts networks. The test fails if any of their nodes logs an error, even in stopping."""
    started = []

    async def start(**who):
        started.append(await kith_cluster(**who))
        return started[-1]

    yield start
    await asyncio.gather(*(node.stop() for net in started for node in net.nodes))
    for node in (node for net in started for node in net.nodes):
        for line in node.log.read_text().splitlines():
            assert "Traceback" not in line, f"{node.name}: {node.log.read_text()}"
            assert not line.startswith("{") or json.loads(line)["level"] != "error", f"{node.name}: {line}"
