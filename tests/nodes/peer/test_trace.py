from contextlib import closing

import pytest

import kith
from kith.models import Step
from nodes.base.node_db import MIGRATIONS
from nodes.peer.tracing.steps import KINDS
from nodes.peer.tracing.table import MAX_OF_A_KIND, TraceTable
from nodes.testbed.journeys import journeys
from overlay.database import Database
from tests.support import cli


def of_kind(trace, kind):
    return [step for step in trace.steps if step.kind == kind]


async def test_a_download_tells_its_story_and_the_testbed_joins_its_onion(cluster):
    net = await cluster(agents=1, peers=3, settings={"report_delay": 0, "ask_deadline": 5})
    provider, friend, me = net.peers
    await provider.publish({"a.txt": b"a", "b.txt": b"bb", "c.txt": b"ccc", "album/d.txt": b"dddd"})
    await friend.publish({"hello.txt": b"hello"})
    with pytest.raises(kith.Error, match="no transfer has ended"):
        await me.trace()
    await friend.get("a.txt")
    first = await me.trace((await me.get("hello.txt")).id)
    assert "no acquaintance" in of_kind(first, "sort")[0].skipped

    async def onions_work():
        return all([(await node.status()).hirep.active for node in (friend, me)])

    await net.until(onions_work, timeout=60)
    transfer = await me.get("b.txt")
    (file,) = transfer.files
    trace = await me.trace(transfer.id)
    done = {step.kind: step.details for step in trace.steps if not step.skipped}
    assert set(done) == set(KINDS)
    assert [step.time for step in trace.steps] == sorted(step.time for step in trace.steps)
    assert done["rep"]["signer"]["id"] == done["rep"]["certificate"]["signer"]["id"] == net.founder.id
    assert [(each["id"], each["uploaded_good"]) for each in done["rep"]["standings"]] == [(provider.id, 1)]
    (asked,) = done["sort"]["asked"]
    assert (asked["id"], asked["said"][0]["id"], asked["said"][0]["history"]) == (friend.id, provider.id, 1)
    assert [each["id"] for each in done["choice"]["scores"] if each["chosen"]] == [provider.id]
    assert (done["ticket"]["ticket"], done["transfer"]["received"]) == (file.tickets[0], 2)

    (journey,) = await journeys(trace, me.id, {node.id: node for node in net.nodes})
    there, back = ([hop.node for hop in way] for way in (journey.there, journey.back))
    assert there[:2] == [me.id, done["hirep"]["agents"][0]["relay"]["id"]]
    assert there[-1] == back[0] == net.agents[0].id
    assert back[2:] == [*(each["id"] for each in done["hirep"]["relays"]), me.id]
    assert [hop.saw.came_from for hop in journey.there[1:]] == there[:-1]
    assert all(hop.saw.packet_in != hop.saw.packet_out for hop in journey.there)

    (cached,) = of_kind(await me.trace((await me.get("c.txt")).id), "sort")
    assert "still served" in cached.skipped and cached.details == done["sort"]
    in_place = await me.trace((await me.get("b.txt")).id)
    assert of_kind(in_place, "ticket")[0].skipped == "nothing had to be fetched"
    folder = await me.get("album/")
    of_folder = await me.trace(folder.files[0].id)
    assert (of_folder.id, of_kind(of_folder, "verdict")[0].details["verdict"]) == (folder.id, "good")

    me.settings["policy"] = "mda"
    await me.restart()
    assert await me.trace(file.id[:12]) == await me.trace(file.tickets[0]) == trace
    unasked = await me.trace((await me.get("a.txt")).id)
    assert of_kind(unasked, "hirep")[0].skipped == "the policy mda does not ask agents"
    await me.rate(transfer.id, "bad")
    told = (await cli(me.home, "trace", transfer.id)).out
    assert "peer-2 rates peer-1" in told and told.endswith("is bad, as judged by you.\n")
    with pytest.raises(kith.Error, match="not the id of a remembered transfer"):
        await me.trace("0123456789abcdef")


def test_a_long_story_keeps_its_beginning_and_its_end(tmp_path):
    with closing(Database(tmp_path / "node.db", MIGRATIONS)) as db:
        table = TraceTable(db)
        for number in range(100):
            table.add("t", Step(kind="search", time=number, text=""))
        table.add("t", Step(kind="verdict", time=100, text=""))
        assert [step.time for step in table.steps("t")] == [*range(MAX_OF_A_KIND - 1), 99, 100]
        assert table.left_out("t") == 100 - MAX_OF_A_KIND
