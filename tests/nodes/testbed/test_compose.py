"""On a real Docker engine: `scripts/test -m docker`."""

import json
import re
import shutil
import subprocess
import time
from contextlib import suppress
from urllib.request import ProxyHandler, Request, build_opener

import pytest

from tests.support import KITH, ROOT

# They share a project and a port, so one worker runs them in turn.
pytestmark = [pytest.mark.docker, pytest.mark.timeout(1500), pytest.mark.xdist_group("docker")]

COMPOSE = ["docker-compose"] if shutil.which("docker-compose") else ["docker", "compose"]


def run(*command):
    return subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True).stdout


def compose(*arguments):
    return run(*COMPOSE, "--project-name", "kith-test", *arguments)


def until(condition, timeout):
    deadline = time.monotonic() + timeout
    while time.monotonic() < deadline:
        with suppress(OSError):
            if result := condition():
                return result
        time.sleep(2)
    pytest.fail(f"{condition.__name__} did not hold within {timeout} s\n{compose('logs', '--tail', '10')}")


def health():
    return run(
        "docker", "inspect", "--format", "{{.State.Health.Status}}", *compose("ps", "-q").split()
    ).split()


def start(*arguments):
    """Returns the function that asks the view."""
    compose("up", "-d", *arguments)
    until(lambda: set(health()) == {"healthy"}, 300)
    origin, token = re.findall(
        r"(http://127\.0\.0\.1:\d+)/ui/testbed\.html#token=([\w-]+)", compose("logs", "view")
    )[-1]
    request = Request(f"{origin}/v1/testbed/view", headers={"Authorization": f"Bearer {token}"})
    return lambda: json.load(build_opener(ProxyHandler({})).open(request, timeout=10))


@pytest.fixture
def engine():
    if not shutil.which("docker") or subprocess.run(["docker", "info"], capture_output=True).returncode:
        pytest.skip("no Docker engine answers")
    yield
    compose("down", "-v", "--remove-orphans")


def test_the_compose_testbed(engine):
    subprocess.run(["docker", "image", "rm", "--force", "kith-testbed"], capture_output=True)
    first = subprocess.run(
        [*COMPOSE, "-p", "kith-test", "up", "-d"], cwd=ROOT, capture_output=True, text=True
    )
    assert first.returncode == 0 and "Pulling" not in first.stderr, first.stderr
    view = start()
    assert len(health()) >= 12
    assert compose("exec", "-T", "founder", "id", "-u").strip() != "0"

    def polluter_ranks_below_every_honest_node():
        nodes = view()["nodes"]
        scores = {node["name"]: node["score"] for node in nodes if node["score"] is not None}
        honest = [scores.get(node["name"], 0) for node in nodes if not node["misbehave"]]
        return len(honest) == 9 and scores.get("polluter-1", 1) < min(honest)

    until(polluter_ranks_below_every_honest_node, 120)

    compose("stop", "founder")
    before = view()["downloads"]
    until(lambda: view()["downloads"] > before + 30, 120)

    ids = {node["id"] for node in view()["nodes"]}
    compose("down")
    view = start("--scale", "honest=6")
    until(lambda: len(view()["nodes"]) == len(ids) + 2 and view()["downloads"], 120)
    assert ids < {node["id"] for node in view()["nodes"]}


PLAN = """
settings = { policy = "mda" }
network = { service = "nosd" }
nodes.spare.supernode = true
nodes.plain.count = 2
nodes.sly.misbehave = ["corrupt"]
"""


def test_a_plan_in_containers(engine, tmp_path, monkeypatch):
    (plan := tmp_path / "plan.toml").write_text(PLAN)
    written = ROOT / "test-plan.compose.json"
    written.write_text(run(*KITH, "testbed", "compose", plan))
    try:
        with monkeypatch.context() as patch:
            patch.setenv("COMPOSE_FILE", str(written))
            view = start()
            until(lambda: len(view()["nodes"]) == 5 and view()["downloads"], 120)
            assert {node["name"]: (node["supernode"], node["misbehave"]) for node in view()["nodes"]} == {
                "founder": (True, []),
                "spare-1": (True, []),
                "plain-1": (False, []),
                "plain-2": (False, []),
                "sly-1": (False, ["corrupt"]),
            }
            assert json.loads(compose("exec", "-T", "sly", "kith", "status", "--json"))["policy"] == "mda"
            network = json.loads(compose("exec", "-T", "sly", "kith", "network", "--json"))
            assert network["settings"]["service"] == "nosd"
    finally:
        written.unlink()
