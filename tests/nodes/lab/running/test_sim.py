import csv
import json
import os
import re
import signal
import statistics
import subprocess
import sys
import time

import pytest
from typer.testing import CliRunner

from nodes.base.policies import find_policy
from nodes.cli.main import app
from nodes.lab.running import workers
from nodes.lab.running.plan import plan
from nodes.lab.scenarios import SCENARIOS
from overlay.errors import LocalError

QUICK = ("small-lan", "--requests", "60", "--policy", "mda", "--policy", "blend", "--seeds", "2")
OWN = "tests.nodes.lab.own_policy"


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))


def invoke(*arguments):
    return CliRunner().invoke(app, ["sim", "--jobs", "1", *map(str, arguments)], catch_exceptions=False)


def sim(*arguments):
    return json.loads(invoke(*arguments, "--json").stdout)


def test_the_table_the_json_the_csv_and_the_report_agree(tmp_path):
    mda, blend = sim(*QUICK, "--seed", "7", "--csv", tmp_path / "a.csv", "--html", tmp_path / "a.html")[
        "results"
    ]
    lines = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    assert [(line["policy"], line["seed"]) for line in lines] == [
        (p, s) for p in ("mda", "blend") for s in "78"
    ]
    shares = [float(line["bad_share"]) for line in lines[:2]]
    assert (mda["bad_share"], mda["spread"]["bad_share"]) == (
        statistics.fmean(shares),
        statistics.stdev(shares),
    )
    cell = f"{blend['bad_share']:.1%} ± {100 * blend['spread']['bad_share']:.1f}"
    page = (tmp_path / "a.html").read_text()
    assert cell in page and cell in invoke(*QUICK, "--seed", "7").stdout
    text = invoke(*QUICK).stdout
    for measure in ("honest_demoted", "honest_proposed", "honest_refused"):
        assert all(measure in output for output in (mda, lines[0], page, text.lower()))
    assert "Turned off" not in text
    assert re.findall(r'src="([^;]*)', page) == ["data:image/png"] * 5


def test_a_papers_scenario_says_what_it_turns_off():
    tiny = ("polluters", "--peers", "10", "--requests", "10", "--seeds", "1", "--policy", "mda")
    assert "Turned off: roles, service by contribution, exploration" in invoke(*tiny).stdout
    assert "roles" in sim(*tiny)["turned_off"]
    shipped = sim(*tiny, "--set", "as_shipped=true")
    assert (shipped["turned_off"], "honest_demoted" in shipped["results"][0]) == ([], True)


def test_flags_outrank_a_scenarios_table_and_that_the_rest_of_the_file(tmp_path):
    text = "peers = 20\nfiles = 30\nzipf = 2\n[small-lan]\nfiles = 40\ngroups.M.bad = 0.5\n[liars]\nfound = 0"
    (tmp_path / "a.toml").write_text(text, encoding="utf-16")
    got = sim("small-lan", "--config", tmp_path / "a.toml", "--set", "zipf=0.5", "--parameters")["small-lan"]
    assert (got["peers"], got["files"], got["zipf"], got["found"]) == (20, 40, 0.5, 1)
    assert (got["groups"]["M"]["bad"], got["groups"]["M"]["lie"]) == (0.5, 1)


def test_a_parameter_picks_rows_or_takes_their_place():
    def rows(**changes):
        return [row for row, _ in plan("sort", {}, changes, (), range(1), False)[0].rows]

    assert (len(rows()), len(rows(manner="naive", collaborate=True))) == (32, 4)
    assert [row["malicious"] for row in rows(malicious=0.3)] == [0.3] * 16


def test_all_gives_each_scenario_what_it_can_take():
    planned = plan("all", {}, {"patience": 0.5}, ["beta"], range(1), True)
    experiments = {each.scenario.name: each for each in planned}
    assert experiments.keys() == SCENARIOS.keys()
    assert (experiments["liars"].policies, experiments["liars"].rows[0][1].patience) == (["beta"], 0.5)
    assert "beta" not in experiments["roles"].policies


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ("lyers", "no scenario 'lyers'; choose from polluters"),
        ("liars --set peer=5", "no parameter 'peer'; did you mean peers"),
        ("all --set nonsense=5", "no parameter 'nonsense'"),
        ("liars --set peers", "NAME=VALUE"),
        ("liars --set found=nan", "found cannot be nan"),
        ("liars --set peers.many=1", "peers has no parts"),
        ("liars --set groups.new.bad=1", "groups.new.share is missing"),
        ("liars --set as_shipped=no", "as_shipped cannot be 'no'"),
        ("liars --set files=10", "keep files_each under files"),
        ("liars --config missing.toml", "cannot read missing.toml"),
        ("liars --csv missing/a.csv", "cannot write missing/a.csv"),
        ("liars --policy best", "expected one of flow, blend.*oracle.*module:Class"),
        ("liars --policy nowhere:Mine", "PYTHONPATH"),
        ("liars --policy ./mine.py:Mine", "without a folder"),
        (f"liars --policy {OWN}:Missing", "a subclass of"),
        (f"liars --policy {OWN}:Unfinished", "a method score"),
        (f"small-lan --policy {OWN}:Mute", "returns a number"),
        (f"small-lan --policy {OWN}:Broken", r"ZeroDivisionError.*own_policy.py, line \d+"),
    ],
)
def test_bad_input_gets_its_cause_and_remedy(arguments, complaint):
    with pytest.raises(LocalError, match=complaint):
        invoke(*arguments.split())


def test_a_policy_loads_by_entry_point(tmp_path, monkeypatch):
    (info := tmp_path / "mine-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: mine\nVersion: 1\n")
    (info / "entry_points.txt").write_text(f"[kith.policies]\nspotless = {OWN}:Spotless\n")
    monkeypatch.syspath_prepend(tmp_path)
    by_name, by_path = sim(
        "small-lan", "--seeds", "1", "--policy", "spotless", "--policy", f"{OWN}:Spotless"
    )["results"]
    assert by_name["runs"] == by_path["runs"]
    assert not find_policy("spotless").is_public


def test_only_the_report_needs_the_extra(monkeypatch, tmp_path):
    for package in ("numpy", "matplotlib"):
        monkeypatch.setitem(sys.modules, package, None)
    assert len(sim(*QUICK)["results"]) == 2
    with pytest.raises(LocalError, match=r"needs matplotlib.*\[lab\]"):
        invoke(*QUICK, "--html", tmp_path / "a.html")


def test_an_interrupted_sweep_does_only_what_is_left(monkeypatch, tmp_path):
    whole, perform, begun = sim(*QUICK), workers.perform, []

    def interrupted_once(run):
        begun.append(run)
        if len(begun) == 3:
            raise KeyboardInterrupt
        return perform(run)

    monkeypatch.setattr(workers, "perform", interrupted_once)
    stopped = invoke(*QUICK)
    assert (stopped.exit_code, "2 of 4" in stopped.stderr) == (130, True)
    assert sim(*QUICK) == whole
    assert len(begun) == 5
    assert not list(tmp_path.rglob("*.json"))


def test_a_pool_and_a_dask_cluster_give_the_same_results():
    distributed = pytest.importorskip("distributed")
    here = sim(*QUICK)
    assert sim(*QUICK, "--jobs", "2") == here
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        worker_dashboard_address="127.0.0.1:0",
    ) as cluster:
        assert sim(*QUICK, "--scheduler", cluster.scheduler_address) == here


@pytest.mark.slow
def test_ctrl_c_stops_a_pool_quietly(tmp_path):
    command = [sys.executable, "-m", "nodes.cli", "sim", "small-lan", "--seeds", "2000", "--jobs", "2"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True) as process:
        deadline = time.monotonic() + 60
        while len(list(tmp_path.rglob("*.json"))) < 20 and time.monotonic() < deadline:
            time.sleep(0.1)
        os.killpg(process.pid, signal.SIGINT)
        _, said = process.communicate(timeout=30)
    assert process.returncode == 130
    assert re.fullmatch(r"Stopped after \d+ of 8,000 runs. The same command resumes.\n", said)
