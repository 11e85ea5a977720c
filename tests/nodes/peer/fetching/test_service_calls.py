import asyncio
import re
import sys

import pytest

import kith
from tests.support import ROOT, cli


async def upper(data):
    return data.upper()


async def wrong(data):
    return data.lower()


async def test_the_provider_of_wrong_answers_stops_being_chosen_for_that_service_alone(cluster):
    net = await cluster(peers=3)
    honest, cheat, third = net.peers
    caller = net.founder
    await cheat.publish({"file": b"fine"})
    async with (
        honest.offering("upper", upper),
        cheat.offering("upper", wrong),
        cheat.offering("lower", wrong),
    ):
        assert [(each.name, each.service) for each in await caller.search("upper")] == [("upper", True)]
        answer = await caller.call("upper", b"Hi", provider=cheat.name)
        await caller.rate(answer.ticket, "bad")
        for node in (caller, third):
            assert [(await node.call("upper", b"Hi")).data for _ in range(8)] == [b"HI"] * 8
        assert (await cli(caller.home, "call", "lower", stdin=b"Hi")).out == "hi"
        await caller.get("file")
        ranked = {
            each.name: [provider.name for provider in each.providers] for each in await third.services()
        }
        assert ranked == {"lower": [cheat.name], "upper": [honest.name, cheat.name]}
        why = await third.why(cheat.name)
        assert {each.name: (each.good, each.bad) for each in why.services} == {
            "files": (1, 0),
            "lower": (1, 0),
            "upper": (0, 1),
        }
        assert (why.rep.files_uploaded_good, why.rep.files_uploaded_bad) == (2, 1)
        with pytest.raises(kith.Error, match="kith call"):
            await caller.get("upper")
    assert await caller.services() == []


async def test_calls_are_limited_and_a_failure_costs_no_trust(cluster):
    net = await cluster(peers=1)
    host, caller = net.peers[0], net.founder
    running, most = set(), []

    async def moody(data):
        running.add(data)
        most.append(len(running))
        try:
            await {b"hang": asyncio.Event().wait}.get(data, host.status)()
        finally:
            running.discard(data)
        return {b"crash": None, b"vast": bytes(2**20)}.get(data, b"")

    async with host.offering("moody", moody, concurrency=2, timeout=2, max_bytes=10):
        for data, cause in (
            (b"hang", "took more|failed on"),
            (b"crash", "failed on"),
            (b"vast", "failed on"),
            (b"x" * 11, "at most 10"),
        ):
            with pytest.raises(kith.Error, match=cause):
                await caller.call("moody", data)
        await asyncio.gather(*(caller.call("moody", bytes([number])) for number in range(6)))
        assert max(most) <= 2
        await host.restart()
        await net.until(lambda: caller.call("moody", b"again"))
    rep = (await caller.why(host.name)).rep
    assert (rep.files_uploaded_good, rep.files_uploaded_bad) == (7, 0)


@pytest.mark.parametrize("page", ["api.md", "services.md"])
async def test_the_manuals_examples_run(page, tmp_path):
    examples = re.findall(r"```python\n(import asyncio.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)
    assert examples
    for example in examples:
        process = await asyncio.create_subprocess_exec(sys.executable, "-c", example, cwd=tmp_path)
        assert await process.wait() == 0
