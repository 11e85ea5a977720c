"""How far the engines agree: `python -m bench.engines PLAN POLICY SEED...`.

Each seed is run once on real processes, and many times in the lab, which shows how much is left to chance.
"""

import asyncio
import json
import sys
from pathlib import Path
from statistics import fmean, stdev

from nodes.lab.engines.planned import run_planned
from nodes.testbed.live import run_live
from nodes.testbed.plan import Plan, read_plan
from nodes.testbed.schedule import measures

REPLICAS = 20


def compare(plan: Plan, policy: str, seed: int) -> dict[str, dict[str, float]]:
    live = measures(plan, asyncio.run(run_live(plan, policy, seed)))
    lab = [measures(plan, run_planned(plan, policy, seed, replica)) for replica in range(REPLICAS)]
    return {
        name: {
            "processes": value,
            "lab": fmean(each[name] for each in lab),
            "spread": stdev(each[name] for each in lab),
        }
        for name, value in live.items()
    }


if __name__ == "__main__":
    path, policy, *seeds = sys.argv[1:]
    for seed in map(int, seeds):
        compared = compare(read_plan(Path(path)), policy, seed)
        print(json.dumps({"plan": path, "policy": policy, "seed": seed, **compared}), flush=True)
