import asyncio
import json
import os
import resource
import sqlite3
from contextlib import closing
from functools import partial
from pathlib import Path

import aiohttp
import pytest

from kith.locate import find_control
from nodes.peer.housekeeping import KEPT
from tests.chaos import Chaos, rows

pytestmark = pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="the faults need Linux")

NETWORK = {"supernodes": 3, "agents": 1, "peers": 3, "settings": {"patience": 5, "share_onward": False}}
SEED = int(os.environ.get("CHAOS_SEED", "1"))
HALF_HOURS = int(os.environ.get("SOAK_HALF_HOURS", "1"))


@pytest.mark.timeout(4000)
@pytest.mark.parametrize("faults", [20, pytest.param(2000, marks=pytest.mark.slow)])
async def test_chaos(cluster, faults):
    chaos = Chaos(await cluster(**NETWORK), SEED)
    await chaos.run(partial(chaos.afflict, faults))
    assert await chaos.check() == set()
    assert chaos.acknowledged and chaos.changes["new"]
    print(dict(chaos.changes), "in folders")
    print(dict(chaos.faults), chaos.arrived, "downloads,", len(chaos.acknowledged), "acknowledged verdicts")


async def test_the_checker_finds_planted_bugs(cluster):
    net = await cluster(supernodes=2, peers=2, settings=NETWORK["settings"])
    chaos = Chaos(net, SEED)
    await net.peers[0].turn("silent")  # it drops its verdicts

    def both_have_fetched():
        """And the founder has a REP to spoil, which may have to come from the other supernode."""
        good = "SELECT 1 FROM {} WHERE outcome = 'good'"
        fetched = all(rows(node, good.format("tickets")) for node in net.peers)
        return fetched and rows(net.founder, good.format("deals"), "ledger.db")

    await chaos.run(partial(net.until, both_have_fetched))
    next(net.founder.shared.iterdir()).write_bytes(b"changed")
    await net.founder.stop()
    with closing(sqlite3.connect(net.founder.home / "ledger.db")) as db, db:
        db.execute("UPDATE reps SET rep = json_set(rep, '$.number.uploaded_good', 99000, '$.suspicious', 1)")
    await net.founder.start()
    assert await chaos.complaints() >= {
        "a verdict is lost",
        "a verdict does not count exactly once",
        "the supernodes disagree",
        "an honest peer is penalised",
        "a shared file has changed",
    }


async def vitals(node):
    control = find_control(node.home)
    async with aiohttp.ClientSession(headers={"Authorization": f"Bearer {control.token}"}) as http:
        lines = (await (await http.get(f"http://{control.address}/metrics")).text()).splitlines()
    metrics = {name: float(value) for name, value in (line.split() for line in lines if line[0] != "#")}
    tables = [name for (name,) in rows(node, "SELECT name FROM sqlite_master WHERE type = 'table'")]
    return {
        "MiB": metrics["process_resident_memory_bytes"] / 2**20,
        "descriptors": metrics["process_open_fds"],
        "tasks": metrics["kith_tasks"],
        "log": Path(node.log).stat().st_size,
        **{f"rows of {name}": rows(node, f"SELECT count(*) FROM {name}")[0][0] for name in tables},
    }


@pytest.mark.slow
@pytest.mark.timeout(1800 * HALF_HOURS + 900)
async def test_a_soak_with_churn_levels_off(cluster):
    """The founder, an agent and a downloader stay up while the others come and go. It takes 30 samples."""
    net = await cluster(**NETWORK | {"supernodes": 2, "peers": 2})
    chaos, steady = Chaos(net, SEED, gap_s=0.15), [net.founder, net.agents[0], net.peers[0]]
    samples = []

    async def churn():
        for minute in range(1, 30 * HALF_HOURS + 1):
            its_end = asyncio.create_task(asyncio.sleep(60))
            for node in (net.supernodes[1], net.peers[1]):
                await chaos._kill(node, 10)
            await its_end
            if minute % HALF_HOURS == 0:
                samples.append({node.name: await vitals(node) for node in steady})
                print("minute", minute, json.dumps(samples[-1]))

    await chaos.run(churn)
    print(chaos.arrived, "downloads")
    assert await chaos.check() == set()
    for name in samples[0]:
        for vital in samples[0][name]:
            series = [sample[name][vital] for sample in samples]
            if vital == "log":  # it follows the work, so its rate must not grow
                assert series[29] - series[22] <= 2 * (series[15] - series[8]) + 1000, name
            elif vital in ("rows of tickets", "rows of downloads"):
                assert series[-1] < KEPT + 1000, (name, vital)
            elif vital != "rows of scores":  # which has a fixed bound for each member
                slack = 0 if vital == "MiB" else 20
                assert min(series[-4:]) <= 1.1 * max(series[18:23]) + slack, (name, vital, series)
