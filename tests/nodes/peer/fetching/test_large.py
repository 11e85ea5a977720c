"""Real sizes. These read memory from /proc, and so need Linux."""

import filecmp
import shutil
import sysconfig
from pathlib import Path

import pytest

from tests.support import MIB, noise, rep_of, tree

pytestmark = [
    pytest.mark.slow,
    pytest.mark.timeout(900),
    pytest.mark.skipif(not Path("/proc/self/status").exists(), reason="memory is read from /proc"),
]


def peak_mib(node):
    line = next(line for line in Path(f"/proc/{node.pid}/status").read_text().splitlines() if "VmHWM" in line)
    return int(line.split()[1]) / 1024


async def test_a_real_source_tree_and_large_files_cross_in_bounded_memory(cluster):
    net = await cluster(peers=1)
    provider, downloader = net.founder, net.peers[0]
    for name in ("mypy", "pydantic", "aiohttp"):
        source = Path(sysconfig.get_path("purelib"), name)
        shutil.copytree(
            source, provider.shared / "source" / name, ignore=shutil.ignore_patterns("__pycache__")
        )
    with open(provider.shared / "gigabyte", "wb") as file:
        file.writelines(noise(MIB, seed) for seed in range(1024))
    with open(provider.shared / "sparse", "wb") as file:
        file.seek(5 * 1024 * MIB)
        file.write(b"end")
    share = await provider.share(provider.shared)
    assert share.files > 1000

    await downloader.get("source")
    assert tree(downloader.downloads / "source") == tree(provider.shared / "source")
    for name in ("gigabyte", "sparse"):
        await downloader.get(name)
        assert filecmp.cmp(provider.shared / name, downloader.downloads / name, shallow=False)
        (downloader.downloads / name).unlink()
    sources = tree(provider.shared / "source").values()
    repeated = sum(map(len, sources)) - sum(map(len, set(sources)))  # equal files cross once
    assert (await rep_of(downloader, provider)).uploaded_good == share.size - repeated
    assert max(map(peak_mib, net.nodes)) < 200
