"""What programs use: events, metrics, the OpenAPI description, partitions and the pytest plugin."""

import asyncio
import base64
import itertools
import json
import re
import subprocess
import sys
from contextlib import aclosing, nullcontext

import aiohttp
import pytest
from prometheus_client.parser import text_string_to_metric_families

import kith
from kith import calls
from kith.locate import find_control
from nodes.testbed.packets import FindPacket
from nodes.testbed.plan import read_plan
from overlay.errors import LocalError
from tests.support import ROOT, rep_of

THEIR_TESTS = """
import pytest
import protocols

@pytest.mark.asyncio
async def test_passes(kith_cluster):
    net = await kith_cluster(peers=1)
    await net.founder.publish({"a": b"a"})
    assert (await net.peers[0].get("a")).files[0].verdict == protocols.OURS

@pytest.mark.asyncio
async def test_fails(kith_cluster):
    assert not await kith_cluster()
"""


async def test_events_metrics_health_and_the_description(cluster):
    net = await cluster(peers=1)
    peer = net.peers[0]
    await net.founder.publish({"a": b"a"})
    async with aclosing(peer.events()) as events:
        assert (await anext(events)).kind == "listening"
        transfer = await peer.get("a")
        seen = [await anext(events)]
        while seen[-1].kind != "transfer-ended":
            seen.append(await anext(events))
    told = [(event.details["id"], event.details["step"]) for event in seen if event.kind == "trace"]
    assert told == [(transfer.id, step.kind) for step in (await peer.trace()).steps]
    seen = [event for event in seen if event.kind != "trace"]
    assert [event.kind for event in seen] == ["transfer-started", "verdict", "transfer-ended"]
    assert (seen[1].details["provider"], seen[2].details["id"]) == (net.founder.id, transfer.id)

    control = find_control(peer.home)
    async with aiohttp.ClientSession(
        f"http://{control.address}", headers={"Authorization": f"Bearer {control.token}"}
    ) as http:
        families = text_string_to_metric_families(await (await http.get("/metrics")).text())
        samples = {
            (each.name, *each.labels.values()): each.value for family in families for each in family.samples
        }
        assert (samples["kith_ready",], samples["kith_events_total", "verdict"]) == (1, 1)

        response = await http.get("/v1/openapi.json")
        described = await response.json()
        routes = {
            call.route for call in vars(calls).values() if isinstance(call, type) and hasattr(call, "route")
        }
        assert described["paths"].keys() == {*routes, FindPacket.route}
        references = set(re.findall(r'"#/components/schemas/([^"]+)"', await response.text()))
        assert references and references <= described["components"]["schemas"].keys()
        assert "default-src 'none'" in (await http.get("/ui/")).headers["Content-Security-Policy"]

        async def health():
            return (await http.get("/health")).status

        async def is_unhealthy():
            return await health() == 503

        assert await health() == 200
        await net.partition([peer])
        await net.until(is_unhealthy)


async def test_a_partition_keeps_news_apart_until_it_heals(cluster):
    net = await cluster(supernodes=2, peers=1)
    (founder, second), (peer,) = net.supernodes, net.peers
    await founder.publish({"a": b"12345"})
    await net.partition([second])
    await net.until(lambda: peer.get("a"))
    assert [(await rep_of(each, founder)).uploaded_good for each in net.supernodes] == [5, 0]
    await net.heal()

    async def has_heard():
        return (await rep_of(second, founder)).uploaded_good == 5

    await net.until(has_heard)


@pytest.mark.parametrize(
    ("saved", "cause"),
    [
        ("[nodes.honest]\ncuont = 2", r"nodes\.honest\.cuont: there is no such key"),
        ('[nodes.honest]\ncount = "2"', r"nodes\.honest\.count: expected a valid integer"),
        ('[nodes.a]\nmisbehave = ["evil"]', r"nodes\.a\.misbehave: there is no misbehaviour 'evil'"),
        ('[settings]\npolicy = "best"', "settings: policy: "),
        ('[network]\nservice = "kind"', "network: for service, expected 'fair'"),
        ("rate = ", "not valid TOML"),
    ],
)
def test_a_mistake_in_a_testbed_file_names_its_key(tmp_path, saved, cause):
    (tmp_path / "plan.toml").write_text(saved, encoding="utf-16")
    with pytest.raises(LocalError, match=cause):
        read_plan(tmp_path / "plan.toml")


def run_their_tests(python, project):
    (project / "protocols").mkdir(parents=True)
    (project / "protocols" / "__init__.py").write_text("OURS = 'good'")
    (project / "test_theirs.py").write_text(THEIR_TESTS)
    out = subprocess.run([python, "-m", "pytest", "-q"], cwd=project, capture_output=True, text=True).stdout
    assert "1 failed, 1 passed" in out, out
    assert "kith log of founder" in out and '"event": "running"' in out


def test_the_plugin_serves_a_project_with_a_protocols_package_of_its_own(tmp_path):
    run_their_tests(sys.executable, tmp_path / "project")


@pytest.mark.slow
def test_and_so_does_the_built_wheel_alone(tmp_path):
    python, pins = tmp_path / "venv" / "bin" / "python", ("--quiet", "--constraint", ROOT / "constraints.txt")
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "venv"], check=True)
    subprocess.run(
        [python, "-m", "pip", "wheel", *pins, "--no-deps", "--wheel-dir", tmp_path, ROOT], check=True
    )
    subprocess.run(
        [python, "-m", "pip", "install", *pins, *tmp_path.glob("*.whl"), "pytest-asyncio"], check=True
    )
    run_their_tests(python, tmp_path / "project")


@pytest.mark.parametrize("excess", [-1, 0, 1, 2])
@pytest.mark.parametrize("padded", [True, False])
def test_the_openapi_document_takes_the_payloads_that_the_server_takes(excess, padded):
    text = base64.urlsafe_b64encode(bytes(calls.MAX_CALL_BYTES + excess)).decode()
    text = text if padded else text.rstrip("=")
    schema = calls.Invoke.model_json_schema()["properties"]["data"]
    by_length, by_padding = schema["anyOf"]
    documented = len(text) <= schema["maxLength"] and (
        len(text) <= by_length["maxLength"] or bool(re.search(by_padding["pattern"], text))
    )
    assert documented == (excess <= 0)
    with nullcontext() if documented else pytest.raises(ValueError):
        calls.Invoke.model_validate_json(json.dumps({"service": "echo", "data": text}))


async def test_calls_that_a_close_cuts_off_fail_as_kiths_own_errors(cluster):
    node = (await cluster()).founder
    cut_off = 0

    async def keep_asking():
        nonlocal cut_off
        while cut_off < 100:
            try:
                await node.members()
            except kith.Error:
                cut_off += 1
            await asyncio.sleep(0)

    async with asyncio.TaskGroup() as group:
        for _ in range(8):
            group.create_task(keep_asking())
        for turn in itertools.count():
            await asyncio.sleep(turn % 7 / 1000)
            await node.close()
            if cut_off >= 100:
                break
    assert (await node.status()).ready
