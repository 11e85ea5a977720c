"""The `kith_cluster` fixture. pytest loads this in every project, so it imports nothing until it is used."""

from collections.abc import AsyncIterator, Awaitable, Callable, Generator
from contextlib import AsyncExitStack
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from kith.cluster import Cluster

LOG_LINES = 50

_CLUSTERS = pytest.StashKey[list["Cluster"]]()

if find_spec("pytest_asyncio"):
    from pytest_asyncio import fixture
else:
    fixture = pytest.fixture  # type: ignore[assignment]


@fixture
async def kith_cluster(
    request: pytest.FixtureRequest, tmp_path_factory: pytest.TempPathFactory
) -> AsyncIterator[Callable[..., Awaitable["Cluster"]]]:
    """`net = await kith_cluster(peers=3, polluters=1)` starts a `kith.Cluster` that ends with the test."""
    from kith.cluster import Cluster

    clusters = request.node.stash.setdefault(_CLUSTERS, [])
    async with AsyncExitStack() as stack:

        async def start(**options: Any) -> Cluster:
            cluster = Cluster(**{"folder": tmp_path_factory.mktemp("kith"), **options})
            clusters.append(cluster)
            return await stack.enter_async_context(cluster)

        yield start


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item: pytest.Item) -> Generator[None, pytest.TestReport, pytest.TestReport]:
    report = yield
    for cluster in item.stash.get(_CLUSTERS, []) if report.failed else ():
        for node in (each for each in cluster.nodes if each.log.exists()):
            lines = node.log.read_text(errors="replace").splitlines()[-LOG_LINES:]
            report.sections.append((f"kith log of {node.name}", "\n".join(lines)))
    return report
