import asyncio
import json
import os
import signal
import subprocess
import sys

import pytest

import kith
from tests.support import KITH

OWNER = """
import asyncio, kith
async def main():
    async with kith.Cluster(peers=1) as net:
        print(net.folder, *(node.pid for node in net.nodes), flush=True)
        await asyncio.sleep(100)
asyncio.run(main())
"""


def is_running(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True).stdout
    return bool(state) and not state.startswith("Z")


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
async def test_no_process_outlives_the_program_that_made_the_cluster(ending, tmp_path):
    (tmp_path / "protocols.py").write_text("raise SystemExit('a user\\'s own module was imported')")
    environment = {**os.environ, "TMPDIR": str(tmp_path)}
    owner = await asyncio.create_subprocess_exec(
        sys.executable,
        "-c",
        OWNER,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        cwd=tmp_path,
        env=environment,
    )
    folder, *pids = (await owner.stdout.readline()).decode().rsplit(maxsplit=2)
    assert len(pids) == 2 and all(map(is_running, pids))
    owner.send_signal(ending)
    await owner.wait()
    await kith.Cluster().until(lambda: not any(map(is_running, pids)))
    assert os.path.exists(folder) == (ending == signal.SIGKILL)


async def test_nodes_share_their_owners_session_but_not_its_ctrl_c(cluster):
    pid = (await cluster(peers=0)).founder.pid
    assert os.getsid(pid) == os.getsid(0)
    assert os.getpgid(pid) != os.getpgid(0)


async def test_a_cluster_that_cannot_start_says_why_and_leaves_nothing():
    net = kith.Cluster(peers=1, settings={"policy": "best"})
    with pytest.raises(kith.Error, match=r"founder did not get ready.*policy"):
        await net.__aenter__()
    assert not net.folder.exists()
    assert not any(node.pid for node in net.nodes)


def test_importing_kith_imports_nothing_else():
    unwanted = {"aiohttp", "pydantic", "nodes", "protocols", "overlay"}
    program = f"import sys, kith; print(*{unwanted} & sys.modules.keys())"
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, check=True).stdout == b"\n"


@pytest.mark.slow
def test_the_demo_finds_fewer_bad_files_than_chance_does():
    demo = subprocess.run([*KITH, "demo", "--json"], capture_output=True, check=True)
    runs = json.loads(demo.stdout)["runs"]
    trusting, blind = ([each["bad"] for each in run["rounds"]] for run in runs)
    assert runs[0]["policy"] == "flow" and sum(trusting[-3:]) < sum(blind[-3:]) / 2
    for finding in runs[0]["findings"]:
        if finding["truth"] == "honest":
            assert finding["conclusion"] in ("no fault", "nobody tried it")
