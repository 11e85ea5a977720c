import json
from random import Random

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nodes.testbed.attackers import MANNERS, UNFAIRLY_HIGH, UNFAIRLY_LOW, Offender
from protocols.blend import Experience
from protocols.selection import POLICIES, Knowledge
from protocols.sort import metrics
from protocols.sort.circle import (
    MAX_ACQUAINTANCES,
    Acquaintance,
    Circle,
    Heard,
    Inquiry,
    Interaction,
    Reputation,
)
from protocols.sort.messages import Recommendations
from protocols.sort.metrics import ETA_MAX, RH_MAX, SH_MAX, Claim, Estimate
from protocols.standing import Standing
from tests.support import outside

FAIR = Claim(0.5, 0.9, 0.1, 5, 2)
units = st.floats(0, 1)
claims = st.builds(Claim, units, units, units, st.integers(1, SH_MAX), st.integers(0, ETA_MAX))


def node(name):
    return name.encode().ljust(32, b" ")


def _claim(rec):
    return Claim(*(rec[field] for field in Claim._fields))


def _trust(limit):
    return lambda history, r, literal=False: metrics.trust(
        *metrics.beliefs(history, literal), len(history), limit, r
    )


def _algorithm1(rt, knows, known_bad=(), eta_max=ETA_MAX):
    circle = Circle()
    for name, trust in rt.items():
        circle.acquaintances[name] = Acquaintance([Interaction(1, 1, 0, inauthentic=name in known_bad)])
        circle.reputations[name] = Reputation(trust)
        circle.derive(name)
    inquiry, asked = Inquiry(["subject"], circle.recommenders(), eta_max), []
    while wave := inquiry.next_wave():
        asked += wave
        for name in wave:
            inquiry.take(name, {"subject": Heard(name, FAIR)} if name in knows else {})
    return {"asked": asked, "answered": [each.recommender for each in inquiry.answers["subject"]]}


def _select(candidates):
    by_id = {node(each["id"]): each for each in candidates}

    class Given(Circle):
        def rank(self, peer, with_reputation=True):
            each = by_id[peer]
            return each["st"], each["sh"], each["cb"] - each["ib"] / 2, each["cb"], each["bw"]

    circle = Given(
        acquaintances={peer: Acquaintance(known_bad=each["known_bad"]) for peer, each in by_id.items()}
    )
    policy = POLICIES["sort"](Knowledge(Experience(b""), circle))
    allowed = [Standing.unknown(peer) for peer in by_id if not policy.avoids(peer)]
    return sorted(by_id[peer]["id"] for peer in policy.select(allowed, Random(0), None))


OURS = {
    "beliefs": lambda history, literal=False: list(metrics.beliefs(history, literal)),
    "service_trust": _trust(SH_MAX),
    "recommendation_trust": _trust(RH_MAX),
    "append": lambda history, s, w, limit: metrics.appended(history, [s, w], limit),
    "algorithm1": _algorithm1,
    "reputation": lambda recs: metrics.reputation([(rec["rt"], _claim(rec)) for rec in recs])._asdict(),
    "rate_recommendation": lambda rec, est: list(metrics.rate(_claim(rec), Estimate(r=0, eta=0, **est))),
    "select": _select,
    "satisfaction": lambda ave_bw, agr_bw, online, offline, ok=True: metrics.satisfaction(
        ave_bw, agr_bw, online, offline, ok
    ),
    "weight": lambda size_mb, uploaders, uploaders_max: metrics.weight(
        size_mb * 1e6, uploaders, uploaders_max
    ),
}


def test_an_independent_prototypes_values():
    cases = json.loads(outside("vectors/sort.json").read_text())["cases"]
    assert {case["function"] for case in cases} == OURS.keys()
    for case in cases:
        exact = case["function"] in ("append", "algorithm1", "select")
        expected = case["expected"] if exact else pytest.approx(case["expected"], abs=1e-9)
        assert OURS[case["function"]](**case["input"]) == expected, case["note"]


def test_ties_in_service_trust_go_to_the_longer_history_and_then_the_wider_link():
    circle = Circle(bandwidths={node("wide"): 2, node("narrow"): 1})
    policy = POLICIES["sort"](Knowledge(Experience(b""), circle))
    standings = [Standing.unknown(node(name)) for name in ("narrow", "wide", "tried")]
    assert policy.select(standings, Random(0), None) == [node("wide")]
    circle.interact(node("tried"), Interaction(0.0, 1, 0))
    assert policy.select(standings, Random(0), None) == [node("tried")]


@given(
    st.booleans(),
    st.lists(
        st.tuples(st.sampled_from("abcd"), units, units)
        | st.tuples(st.sampled_from("abcd"), st.lists(claims, max_size=4))
    ),
)
def test_every_metric_stays_in_range_and_every_history_within_bounds(literal, events):
    circle = Circle(literal)
    for name, *rest in events:
        if len(rest) == 2:
            circle.interact(name, Interaction(*rest, at=0))
        else:
            circle.hear(name, [Heard(*each) for each in zip("abcd", rest[0], strict=False)], now=0)
        for peer, known in circle.acquaintances.items():
            values = circle.rank(peer)[0], circle.recommendation_trust(peer), *circle.claim(peer)[:3]
            assert all(
                0 <= value <= 1 for value in (*values, *(x for each in known.advice for x in each[:2]))
            )
            assert len(known.service) <= SH_MAX and len(known.advice) <= RH_MAX


@given(st.dictionaries(st.text(max_size=2), units, max_size=40), st.sets(st.text(max_size=2)))
def test_algorithm_1_ends_and_asks_nobody_twice(rt, ignorant):
    result = _algorithm1(rt, rt.keys() - ignorant)
    assert len(set(result["asked"])) == len(result["asked"]) >= min(1, len(rt))
    assert len(result["answered"]) <= ETA_MAX
    assert [rt[name] for name in result["asked"]] == sorted(
        (rt[name] for name in result["asked"]), reverse=True
    )


def test_a_bad_recommendation_is_dropped_and_the_rest_stand():
    fair = FAIR._asdict()
    faults = [
        {"r": float("nan")},
        {"cb": 1.01},
        {"ib": -0.1},
        {"sh": SH_MAX + 1},
        {"sh": 0},
        {"eta": ETA_MAX + 1},
    ]
    said = [{"subject": node("x"), **fair, **fault} for fault in faults]
    said += [{"subject": node(name), **fair} for name in ("unasked", "recommender", "y")]
    answer = Recommendations.unpack(msgpack.packb({"recommendations": said}))
    inquiry = Inquiry(map(node, ["x", "y", "recommender"]), [node("recommender")])
    inquiry.take(
        node("recommender"),
        {each.subject: Heard(node("recommender"), each.claim) for each in answer.recommendations},
    )
    assert [subject for subject, heard in inquiry.answers.items() if heard] == [node("y")]


def test_a_revision_takes_its_interactions_place_and_old_ones_expire():
    circle = Circle()
    for at, ticket in enumerate([b"first", b"second"]):
        circle.interact("p", Interaction(1, 1, at, ticket))
    circle.interact("p", Interaction(0, 1, 5, b"first", inauthentic=True))
    assert [each.satisfaction for each in circle.acquaintances["p"].service] == [0, 1]
    assert circle.is_known_bad("p") and circle.recommenders() == []
    assert circle.expire(before=1) == ["p"] and not circle.is_known_bad("p")
    circle.expire(before=2)
    assert circle.claim("p") is None


def test_new_acquaintances_do_not_push_out_the_known_bad():
    circle = Circle()
    circle.interact("bad", Interaction(0, 1, 0, inauthentic=True))
    for number in range(MAX_ACQUAINTANCES + 5):
        circle.interact(number, Interaction(1, 1, 0))
    assert len(circle.acquaintances) == MAX_ACQUAINTANCES and circle.is_known_bad("bad")


def test_a_recommendation_moves_blend():
    knowledge = Knowledge(Experience(b""))
    knowledge.circle.hear(node("praised"), [Heard(node("friend"), FAIR)], 0)
    knowledge.circle.hear(node("blamed"), [Heard(node("friend"), UNFAIRLY_LOW)], 0)
    scores = [
        POLICIES["blend"](knowledge).score(Standing.unknown(node(name)))
        for name in ("blamed", "new", "praised")
    ]
    assert scores[0] < scores[1] < scores[2]


@pytest.mark.parametrize(("manner", "share"), list(zip(MANNERS, [1, 0.1, 0.2, 1 / 11], strict=True)))
def test_each_attacker_is_hostile_as_often_as_the_paper_says_and_spares_its_ring(manner, share):
    attacker, chance = Offender(manner, b"secret", ring={b"friend"}), Random(0)
    targets = [(b"%d" % cycle, cycle) for cycle in range(11_000)]
    bad = sum(attacker.sends_a_bad_file(target, cycle, chance) for target, cycle in targets)
    low = sum(
        attacker.recommends(b"asker", target, FAIR, cycle, chance) == UNFAIRLY_LOW
        for target, cycle in targets
    )
    assert (bad / 11_000, low / 11_000) == pytest.approx((share, share), abs=0.02)
    assert not any(attacker.sends_a_bad_file(b"friend", cycle, chance) for _, cycle in targets)
    assert attacker.recommends(b"asker", b"friend", FAIR, 0, chance) == UNFAIRLY_HIGH
    assert attacker.recommends(b"friend", b"other", FAIR, 0, chance) == FAIR
