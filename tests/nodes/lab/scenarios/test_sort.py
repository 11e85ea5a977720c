from collections import Counter

import pytest

from nodes.lab.engines.recommendations import Recommendations
from nodes.lab.engines.sort_network import Network
from nodes.lab.engines.sort_workload import SortParameters, Workload
from nodes.lab.scenarios.sort import SCENARIOS, prevented, run
from nodes.testbed.attackers import UNFAIRLY_LOW
from protocols.sort.circle import Circle, Interaction
from protocols.sort.metrics import ETA_MAX

GOOD, BAD = Interaction(1, 1, 0), Interaction(0, 1, 0, inauthentic=True)


def small(**changes):
    return SortParameters(**{"peers": 50, "files": 400, "requests": 1200, "malicious": 0.3, **changes})


def share_prevented(given, policy):
    return prevented(run(given, policy, 1), run(given, "no-trust", 1))["prevented_share"]


def test_the_rows_are_sixteen_attackers_at_two_shares():
    rows = {SortParameters(**row) for row in SCENARIOS[0].rows}
    assert Counter(row.malicious for row in rows) == {0.1: 16, 0.5: 16}


def test_a_seed_decides_a_run():
    given = small(manner="hypocritical", collaborate=True, pseudospoof=True, requests=400)
    assert run(given, "blend", 1) == run(given, "blend", 1) != run(given, "blend", 2)


def test_a_search_finds_online_owners_of_a_file_that_the_requester_lacks():
    workload, found = Workload(small(), 1), 0
    for search in workload.searches():
        assert search.requester in workload.online - set(workload.owners[search.file])
        assert set(search.found) <= workload.online & set(workload.owners[search.file])
        found += len(search.found)
    assert found


@pytest.mark.parametrize("policy", ["sort-local", "sort", "sort-flood", "blend", "flow", "oracle", "beta"])
def test_trust_prevents_naive_attacks(policy):
    assert share_prevented(small(), policy) > 0.4


def test_new_identities_undo_what_a_peer_has_learned():
    kept, changed = (share_prevented(small(pseudospoof=each), "sort-local") for each in (False, True))
    assert changed < kept - 0.2


def test_a_naive_attacker_misleads_only_in_a_flood():
    asked, flooded = (run(small(), policy, 1).metrics for policy in ("sort", "sort-flood"))
    assert asked["misleading"] < flooded["misleading"] / 100
    assert 0 < asked["recommendations"] < flooded["recommendations"]


def test_a_team_spares_its_own_across_changes_of_identity():
    metrics = run(small(malicious=1, collaborate=True, pseudospoof=True), "sort", 1).metrics
    assert (metrics["attacks"], metrics["misleading"], metrics["satisfaction"]) == (0, 0, 1)


def test_no_provider_serves_more_than_its_slots():
    network, most = Network(small(slots=2, cycles=100), "no-trust", 1), 0
    for search in network.workload.searches():
        network.serve(search)
        most = max(most, *(peer.uploads for peer in network.peers))
    assert most == 2


def test_only_enough_online_acquaintances_in_good_standing_are_heard():
    me, mine = b"me", Circle()
    others = [bytes([n]) for n in range(ETA_MAX + 5)]
    cheat, absent, liar, *_ = others
    recommendations = Recommendations({liar: lambda *_: UNFAIRLY_LOW})
    for other in others:
        recommendations.interact(other, Circle(), b"subject", GOOD)
        recommendations.interact(me, mine, other, BAD if other == cheat else GOOD)
    recommendations.ask(me, mine, [b"subject"], set(others) - {absent}, 0)
    said = {heard.recommender: heard.claim.cb for heard in mine.heard[b"subject"]}
    assert len(said) == recommendations.received == ETA_MAX
    assert not {cheat, absent} & set(said)
    assert (said[liar], recommendations.misleading) == (0, 1)
