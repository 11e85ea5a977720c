from random import Random

import pytest

from nodes.lab.engines.topology import Topology, Wire
from nodes.lab.scenarios.hirep import HirepParameters, run
from overlay.errors import LocalError

FLOOR = 0.2**2  # good agents' values average 0.8 or 0.2


def measure(policy, **changes):
    return run(HirepParameters(**{"requesters": 2, "transactions": 200, **changes}), policy, 1).metrics


@pytest.mark.parametrize("degree", [2, 3, 4])
def test_the_graph_has_the_mean_degree_and_hubs(degree):
    degrees = [len(each) for each in Topology(2000, degree, 1, Random(1)).neighbours]
    assert sum(degrees) / 2000 == pytest.approx(degree, abs=0.1)
    assert max(degrees) > 10 * degree


def test_a_flood_sends_one_copy_a_peer_on_a_tree_and_more_elsewhere():
    for degree in (2, 4):
        wire = Wire(Topology(200, degree, 1, Random(1)))
        reached = wire.flood(5, ttl=200)
        assert len(reached) == 199
        assert {each.way_back[-1] for each in reached} == {5}
        assert wire.hops == 199 if degree == 2 else wire.hops > 2 * 199


def test_voting_follows_a_poor_majority_and_agents_are_weeded_out():
    assert measure("voting", poor=0.9)["error_late"] == pytest.approx((0.2 + 0.6 * 0.9) ** 2, abs=0.08)
    lenient, strict = (measure(each, poor=0.9, experience=0) for each in ("hirep-4", "hirep-8"))
    assert lenient["error_early"] > strict["error_early"] > strict["error_late"]
    assert strict["error_late"] == pytest.approx(FLOOR, abs=0.01)


def test_relays_cost_messages_and_time():
    short, long = (measure("hirep", poor=0, relays=relays) for relays in (1, 7))
    assert (short["messages"], long["messages"]) == pytest.approx((3 * 60 * 2, 3 * 60 * 8), abs=1)
    assert long["messages_without_hops"] == pytest.approx(3 * 60, abs=1)
    assert long["response_s"] > 2 * short["response_s"]


def first_choice(**changes):
    return measure("hirep", peers=500, requesters=20, transactions=1, **changes)["poor_first_share"]


def test_ranking_helps_only_where_lists_rest_on_experience():
    assert first_choice(poor=0.5) < first_choice(poor=0.5, ranked=False) - 0.1
    assert first_choice(poor=0.5, experience=0) == pytest.approx(0.5, abs=0.05)


def test_forgers_gain_less_by_repeating_one_list_than_by_naming_different_agents():
    same, different = (first_choice(poor=0.3, forgers=0.5, forgery=each) for each in ("same", "different"))
    assert first_choice(poor=0.3) < same < different - 0.1


def test_searching_for_agents_costs_messages_and_a_dropped_agent_gets_no_report():
    small = {"peers": 500, "transactions": 1, "relays": 0}
    few, many = (measure("hirep", poor=0, tokens=tokens, **small) for tokens in (1, 10))
    assert few["messages"] == 3 * 60 + 2  # one request, and one list
    assert many["messages"] > many["messages_without_hops"] > few["messages"] + 9
    assert measure("hirep", poor=1, threshold=1, experience=0, tokens=1, **small)["messages"] == 2 * 60 + 2


def test_a_peer_with_no_agent_left_estimates_a_half():
    assert measure("hirep-8", poor=1, peers=5)["error_late"] == 0.25


def test_a_policy_for_choosing_providers_is_refused():
    with pytest.raises(LocalError, match="use voting, hirep"):
        measure("mda")
