import pytest

from nodes.lab.engines.market.network import Network
from nodes.lab.scenarios import SCENARIOS
from overlay.errors import LocalError
from protocols.selection import Flow
from tests.nodes.lab.engines.test_market import SMALL, bad, measured
from tests.nodes.lab.scenarios.test_attacks import network, parameters

LEDGER_ONLY = {"sources": ["votes"], "buries": 4}  # which is quicker


class Own(Flow):
    pass


def downloads(world, requests=SMALL["requests"]):
    return list(filter(None, (world.step() for _ in range(requests))))


@pytest.mark.parametrize("scenario", ["sybils", "turncoats"])
def test_a_ring_gets_little_past_flow(scenario):
    assert 2 * bad(scenario, "flow", **LEDGER_ONLY) < bad(scenario, "random", **LEDGER_ONLY)


def test_a_subclass_of_flow_gets_the_graph_and_a_zeroed_constant_reaches_it():
    market = SCENARIOS["colluders"].parameters(**SMALL, without="blame")
    world = Network(market, f"{__name__}:Own", 1)
    first, *_ = downloads(world, 10)
    ledger = world.peers[-1].knowledge.ledger
    assert ledger.graph.has_vote(first.downloader.id, first.provider.id)
    assert ledger.constants.blame == 0
    with pytest.raises(LocalError, match="without takes one of hops"):
        parameters("colluders", without="doubt")


def test_admins_invite_unless_the_ring_does():
    for invited_by, expected in (("admin", {("G", "admin")}), ("ring", {("ring", "publisher")})):
        world = network("colluders", invited_by=invited_by)
        inviters = [world.members[each.knowledge.inviter] for each in world.peers if each.role != "admin"]
        assert {(each.kind, each.role) for each in inviters} == expected
    with pytest.raises(LocalError, match="no group is a ring"):
        parameters("liars", invited_by="ring")


def test_only_honest_peers_keep_verdicts_from_the_ledger():
    world = network("colluders", private=1, fakes=0)
    downloads(world, 200)
    assert {each.kind for each in world.peers if world.ledger.rep(each.id).verdicts} == {"ring"}


def test_turncoats_neither_cheat_nor_slander_until_they_turn():
    ring = {"share": 1, "bad": 1, "ring": "condemns"}
    world = network("turncoats", groups={"G": {"share": 1, "bad": 0}, "ring": ring})
    assert all(each.good for each in downloads(world, SMALL["requests"] // 3))
    assert not any(world.ledger.rep(each.id).size.downloaded_bad for each in world.peers)
    assert all(each.good == (each.provider.kind == "G") for each in downloads(world, 200))
    assert any(world.ledger.rep(each.id).size.uploaded_bad for each in world.peers if each.kind == "G")


def test_decoys_are_offered_for_files_that_no_search_would_find():
    world = network("decoys", found=0.01, decoys=3)
    fetched = downloads(world, 100)
    assert sum(not each.good for each in fetched) > 80


def test_the_two_faced_always_cheat_the_same_peers():
    outcomes = {}
    for each in downloads(network("two-faced")):
        if each.provider.kind == "ring":
            outcomes.setdefault(each.downloader, set()).add(each.good)
    assert set(map(frozenset, outcomes.values())) == {frozenset([True]), frozenset([False])}


@pytest.mark.slow
@pytest.mark.timeout(600)
@pytest.mark.parametrize("scenario", ["fresh-sybils", "turncoats"])
def test_at_full_size_rings_get_little_past_flow(scenario):
    metrics = measured(scenario, "flow")
    assert metrics["bad_share"] < 0.06
    assert metrics["honest_shunned"] < 0.05
