from random import Random

import pytest

from nodes.lab.engines.ledger import Ledger
from nodes.lab.engines.market.measures import gini
from nodes.lab.engines.market.network import Network
from nodes.lab.engines.policies import BASELINES, set_up
from nodes.lab.running.plan import plan
from nodes.lab.running.workers import perform
from nodes.lab.scenarios import SCENARIOS
from protocols.blend import Experience, credence, public_score
from protocols.selection import POLICIES, Knowledge
from protocols.standing import MAX_VOTES

SMALL = {"peers": 60, "files": 100, "requests": 900, "files_each": [10, 10]}


def measured(scenario, policy, seed=1, **changes):
    (experiment,) = plan(scenario, {}, changes, [policy], range(seed, seed + 1), False)
    (run,) = experiment.runs()
    return perform(run).metrics


def bad(scenario, policy, **changes):
    return measured(scenario, policy, **SMALL | changes)["bad_share"]


def member(number):
    return bytes([number]) * 32


def test_the_ledger_lists_the_latest_raters_once_with_their_present_credence():
    ledger, provider = Ledger(), member(255)
    for number in range(MAX_VOTES + 5):
        ledger.settle(member(number), provider, True, 10)
    before = ledger.standing(provider).public
    ledger.settle(member(10), provider, False, 10)
    ledger.settle(member(36), member(10), True, 10)
    standing = ledger.standing(provider, votes=True)
    assert [vote.rater[0] for vote in standing.votes] == [10, *range(36, 10, -1), *range(9, 4, -1)]
    assert [vote.good for vote in standing.votes[:2]] == [False, True]
    assert all(vote.credence == credence(ledger.rep(vote.rater)) for vote in standing.votes)
    assert ledger.standing(provider).public == public_score(standing.rep, standing.votes) < before


def test_eigentrust_passes_trust_on_and_beta_only_counts():
    def scores(policy):
        make, ledger = set_up(policy)
        for fan in range(10, 20):
            ledger.settle(member(fan), member(1), True, 1)
        ledger.settle(member(1), member(2), True, 1)
        ledger.settle(member(20), member(3), True, 1)
        return [make(Knowledge(Experience(b""))).score(ledger.standing(member(n))) for n in (2, 3, 4)]

    eigentrust, beta = scores("eigentrust"), scores("beta")
    assert eigentrust[0] > eigentrust[1] > eigentrust[2]
    assert beta == [2 / 3, 2 / 3, 1 / 2]


def test_gini():
    assert (gini([5, 5, 5, 5]), gini([0, 0, 0, 8]), gini([])) == (0, 0.75, 0)


@pytest.mark.parametrize("policy", [*POLICIES, *BASELINES])
def test_every_policy_runs_and_those_that_learn_beat_chance(policy):
    share = measured("small-lan", policy, requests=200, as_shipped=False)["bad_share"]
    assert (0.1 < share < 0.6) if policy in ("random", "kazaa") else share < 0.2


def test_a_seed_repeats_and_another_differs():
    changes = {"sources": ["votes", "acquaintances", "agents"], "requests": 100}
    first, again, other = (measured("small-lan", "blend", seed, **changes) for seed in (1, 1, 2))
    assert first == again != other


def test_db_heaps_the_load_on_a_few_and_ida_spreads_it():
    db, ida = (measured("polluters", policy, peers=60, files=60, requests=900) for policy in ("db", "ida"))
    assert db["load_gini"] > ida["load_gini"] + 0.15


def test_credibility_sorts_the_liars():
    metrics = measured("liars", "mda", **SMALL | {"groups.G.share": 1})
    assert metrics["cb_G"] > metrics["cb_M1"] > metrics["cb_M2"]


def test_a_ring_captures_mda_and_not_blend():
    mda, blind, blend = (bad("colluders", policy, as_shipped=False) for policy in ("mda", "random", "blend"))
    assert mda > blind > 2 * blend


def test_whitewashers_are_new_to_the_ledger():
    network = Network(SCENARIOS["whitewashers"].parameters(**SMALL, as_shipped=False), "random", 1)
    first = {peer: peer.id for peer in network.peers}
    for _ in range(3000):
        network.step()
    assert all((peer.id == first[peer]) == peer.group.honest for peer in network.peers)
    assert network.members == {peer.id: peer for peer in network.peers}


def test_sybils_bury_a_complaint_but_the_totals_keep_it():
    network = Network(SCENARIOS["sybils"].parameters(**SMALL), "random", 1)
    victim, colluder = network.peers[0], network.peers[-1]
    network.finish(victim, colluder, 0, good=False)
    standing = network.ledger.standing(colluder.id, votes=True)
    assert [vote.good for vote in standing.votes] == [True] * MAX_VOTES
    assert standing.rep.size.uploaded_bad == network.files.sizes[0]


def test_cbsd_starves_free_riders_and_late_joiners_and_fair_lets_the_late_in():
    changes = {"peers": 60, "requests": 2400, "groups.late.share": 0.2}
    cbsd, fair = (measured("free-riders", "mda", service=name, **changes) for name in ("cbsd", "fair"))
    assert cbsd["served_giver"] > 2 * cbsd["served_rider"]
    assert fair["served_late"] > cbsd["served_late"]


def test_a_peer_asks_only_for_what_it_lacks_until_it_has_everything():
    network = Network(SCENARIOS["liars"].parameters(**SMALL | {"zipf": 5}), "random", 1)
    peer, chance = network.peers[0], Random(0)
    for _ in range(100 - len(peer.files)):
        file = network.files.wanted_by(peer, chance)
        assert file not in peer.files
        network.files.give(peer, file)
    assert network.files.wanted_by(peer, chance) is None


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "limit"),
    [("liars", 0.05), ("whitewashers", 0.05), ("colluders", 0.2), ("sly-colluders", 0.2), ("sybils", 0.35)],
)
def test_blend_alone_at_full_size(scenario, limit):
    assert measured(scenario, "blend", as_shipped=False)["bad_share"] < limit
