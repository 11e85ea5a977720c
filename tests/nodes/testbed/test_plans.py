import asyncio
import csv
import json
import re
import shlex
import subprocess
from pathlib import Path

import pytest
from typer.testing import CliRunner

import kith
from bench.engines import compare
from nodes.cli.main import app
from nodes.lab.reports.html import sweep_figure
from nodes.lab.reports.summary import Result
from nodes.testbed.plan import Plan, read_plan
from nodes.testbed.schedule import File, Request, Served, measures, schedule
from overlay.errors import LocalError
from tests.support import KITH

ROOT = Path(__file__).parents[3]
POLLUTERS = ROOT / "examples" / "polluters.toml"
OWN = "tests.nodes.testbed.own_attackers"
# With one owner of each file nobody has a choice, so the seed fixes everything.
NO_CHOICE = f"""
requests = 40
files = 12
owners = 1
zipf = 0
size = ["1kB", "20kB"]
network = {{ roles = "fixed" }}
[nodes.honest]
[nodes.M1]
misbehave = ["corrupt:0.5", "free-ride:0.3", "whitewash:7"]
[nodes.own_one]
misbehave = ["{OWN}:Traitor"]
"""


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))


def sim(*arguments):
    command = ["sim", "--jobs", "1", "--json", *map(str, arguments)]
    return json.loads(CliRunner().invoke(app, command, catch_exceptions=False).stdout)


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.toml")), ids=lambda path: path.stem)
def test_a_seed_fixes_an_examples_workload(path):
    plan = read_plan(path)
    work = schedule(plan, 1)
    assert work == schedule(plan, 1) != schedule(plan, 2)
    assert 10 <= len(plan.members) <= 40 and len(work.requests) == plan.requests
    assert all(each.asker not in each.file.owners for each in work.requests)


def test_the_measures_count_the_bytes_of_honest_askers():
    def served(asker, size, bad, arrived):
        return Served(Request(0, asker, File(0, size, ())), bad, arrived)

    all_of = [served("honest-1", 10, 2, True), served("founder", 70, 0, True), served("founder", 5, 0, False)]
    found = measures(Plan(), [served("liar-1", 999, 3, False), *all_of])
    assert (found["bad_share"], found["failed_share"]) == (0.2, 1 / 3)


async def test_where_nothing_is_left_to_chance_the_engines_agree_exactly(tmp_path):
    (path := tmp_path / "plan.toml").write_text(NO_CHOICE)
    (live,) = (await kith.Cluster.run_plan(path, policies=[f"{OWN}:Grudge"], seed=3))["results"]
    both = await asyncio.to_thread(
        sim, path, "--policy", f"{OWN}:Grudge", "--policy", "random", "--seed", 3, "--seeds", 1
    )
    lab, forgetful = both["results"]
    assert live["runs"] == lab["runs"] and live.keys() == lab.keys()
    assert 0 < lab["bad_share"] < forgetful["bad_share"]


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["flow", "random"])
def test_elsewhere_they_agree_within_chance(policy):
    runs = [compare(read_plan(POLLUTERS), policy, seed)["bad_share"] for seed in (1, 2, 3)]
    gap = sum(run["processes"] - run["lab"] for run in runs)
    assert abs(gap) < 4 * sum(run["spread"] ** 2 for run in runs) ** 0.5


def test_a_sweep_varies_a_plan_or_a_scenario():
    sweep = "nodes.polluter.misbehave=corrupt:0,[corrupt,lie]"
    common = "--policy", "random", "--seeds", 1, "--requests", 60
    never, always = sim(POLLUTERS, *common, "--set", "nodes.careless.count=0", "--sweep", sweep)["results"]
    assert never["bad_share"] == 0 < always["bad_share"]
    assert always["row"] == {"nodes.polluter.misbehave": ["corrupt", "lie"]}
    swept = sim("small-lan", *common, "--sweep", "zipf=0,2", "--sweep", "found=0.5,1")["results"]
    assert [tuple(each["row"].values()) for each in swept] == [(0, 0.5), (0, 1), (2, 0.5), (2, 1)]
    assert (
        swept[2]["runs"]
        == sim("small-lan", *common, "--set", "zipf=2", "--set", "found=0.5")["results"][0]["runs"]
    )


def test_a_sweeps_bars_are_the_spread_of_its_seeds():
    results = [Result({"x": x}, "p", {seed: {"y": x * seed} for seed in (1, 2, 3)}, ()) for x in (2, 1)]
    (drawn,) = sweep_figure(results, "x", "y").axes[0].containers
    assert [bar.tolist() for bar in drawn[2][0].get_segments()] == [[[1, 1], [1, 3]], [[2, 2], [2, 6]]]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--set nodes.polluter.misbehave=junk", "the lab cannot run the misbehaviour junk"),
        (f"--set nodes.polluter.misbehave={OWN}:Deaf", "the lab cannot run the misbehaviour .*Deaf"),
        (f"--set nodes.polluter.misbehave={OWN}:Vague", "returned 'bad', which `reports` cannot"),
        ("--set settings.min_score=0.5", "the lab cannot run settings.min_score"),
        ("--set settings.upload_limit=5Mb", "that is bits"),
        ("--set owners=10", "nobody lacks a file"),
        ("--sweep nodes.poluter.count=1,2", "the plan has no group 'poluter'"),
        ("--sweep zipff=1,2", "did you mean zipf"),
        ("--sweep zipf", "write it as NAME=A,B,C"),
        ("--sweep zipf=1,-1", "zipf cannot be -1"),
    ],
)
def test_what_cannot_be_run_is_refused_by_name(flags, cause):
    with pytest.raises(LocalError, match=cause):
        sim(POLLUTERS, *flags.split())


def test_a_groups_name_is_refused_in_words(tmp_path):
    (tmp_path / "plan.toml").write_text('[nodes."a b"]')
    with pytest.raises(LocalError, match="a group cannot be called 'a b'; give a letter"):
        read_plan(tmp_path / "plan.toml")


def test_the_tutorial(tmp_path):
    blocks = re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs" / "tutorial.md").read_text(), re.DOTALL)
    for language, text in blocks:
        if language == "sh":
            subprocess.run([*KITH, *shlex.split(text)[1:]], cwd=tmp_path, check=True)
        else:
            (tmp_path / {"python": "mine.py", "toml": "plan.toml"}[language]).write_text(text)
    assert 'alt="bad_share by nodes.traitor.count"' in (tmp_path / "sweep.html").read_text()
    (line,) = csv.DictReader((tmp_path / "live.csv").read_text().splitlines())
    assert line["policy"] == "mine:Grudge" and {"bad_share", "failed_share"} <= line.keys()
