from collections import Counter
from random import Random

import pytest

from nodes.lab.engines.recommendations import Recommendations
from nodes.lab.engines.sort_network import Network
from nodes.lab.engines.sort_workload import SortParameters, Workload
from nodes.lab.scenarios.sort import SCENARIOS, prevented, run
from nodes.testbed.attackers import UNFAIRLY_LOW
from overlay.errors import LocalError
from protocols.sort.circle import KNOWN_S, Circle, Heard, Inquiry, Interaction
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


@pytest.mark.parametrize("knowing", [0.1, 0.5, 0.9])
def test_the_lab_asks_and_hears_those_whom_a_daemons_waves_would(knowing):
    chance, mine, recommendations = Random(1), Circle(), Recommendations({})
    others, subjects = [bytes([n]) for n in range(40)], [b"one", b"two"]
    known = {other: [each for each in subjects if chance.random() < knowing] for other in others}
    for other in others:
        recommendations.interact(b"me", mine, other, GOOD)
        for subject in known[other]:
            recommendations.interact(other, Circle(), subject, GOOD)
    inquiry, asked = Inquiry(subjects, mine.recommenders()), 0
    while wave := inquiry.next_wave():
        asked += len(wave)
        for other in wave:
            inquiry.take(other, dict.fromkeys(known[other], Heard(other, UNFAIRLY_LOW)))
    recommendations.ask(b"me", mine, subjects, others, 0)
    assert recommendations.questions == asked
    for subject, answers in inquiry.answers.items():
        assert [each.recommender for each in mine.heard[subject]] == [each.recommender for each in answers]


def test_an_answer_serves_as_long_as_in_a_daemon_unless_told_otherwise():
    assert small().cycles_cached(answered=True) * small().cycle_s == KNOWN_S
    brief, lasting = (run(small(requests=500, cache_cycles=n), "sort", 1).metrics for n in (None, 30_000))
    assert lasting["recommendations"] < brief["recommendations"] / 1.5


@pytest.mark.parametrize("punished", [False, True])
def test_a_cut_transfer_costs_no_trust_unless_asked(punished):
    network = Network(small(malicious=0, cycles=200, session_cycles=2, punish_cuts=punished), "sort-local", 1)
    for search in network.workload.searches():
        network.serve(search)
    known = [each for peer in network.peers for each in peer.policy.knowledge.circle.acquaintances.values()]
    assert (min(each.satisfaction for one in known for each in one.service) == 0) == punished


def test_reputations_are_plotted_by_downloaders_with_the_victims_apart():
    outcome = run(small(manner="discriminatory", collaborate=True), "sort", 1)
    assert set(outcome.plots[-1].series) == {"attackers", "good", "victims"}
    naive = run(small(), "sort", 1).metrics
    assert naive["reputation_attackers"] == 0 < naive["reputation_good"]


def test_a_policy_that_needs_agents_is_refused():
    with pytest.raises(LocalError, match="has no agents"):
        run(small(), "hirep", 1)
