from random import Random

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nodes.agent import reports as limits
from nodes.agent.reports import Reports
from overlay.errors import Forged, Malformed
from overlay.identity import Identity
from overlay.signed import Signed
from protocols.hirep.messages import (
    MAX_TOKENS,
    MAX_TTL,
    Letter,
    Report,
    Seeking,
    Succession,
    ancestors,
    open_letter,
    pass_on,
)
from protocols.hirep.panel import Answer, Panel, by_best_rank
from protocols.hirep.tally import Voice, trust_value

SUBJECT, HOUR = b"s" * 32, 3600
BLANK = Signed(key=bytes(32), body=b"", signature=bytes(64))


def report(good, serial=1):
    return Report(subject=SUBJECT, good=good, examined=False, serial=serial)


def test_only_an_agents_best_rank_counts():
    honest = {"good": 1.0, "fair": 0.8, "poor": 0.1}
    slander = [{"fair": 1.0, "poor": 0.5, "good": 0.0}] * 10
    order = by_best_rank([honest, *slander], 3, Random(0))
    assert set(order[:2]) == {"good", "fair"} and order[2] == "poor"


def test_the_estimate_follows_expertise_and_an_evicted_agent_stays_out():
    panel = Panel()
    for agent in ("good", "poor", "ignorant"):
        panel.admit(agent)
    panel.hear(SUBJECT, [Answer("good", 0.9), Answer("poor", 0.1), Answer("ignorant", None)])
    estimates = []
    for _ in range(5):  # 0.9 ** 5 is the first power under 0.6
        estimates.append(panel.estimate(SUBJECT))
        for agent, value, _ in panel.knowing(SUBJECT):
            panel.grade(agent, value, good=True)
    assert estimates == sorted(estimates) and estimates[0] == 0.5 and panel.estimate(SUBJECT) == 0.9
    panel.rename("poor", "heir")
    assert not panel.admit("heir")
    assert panel.trusted == {"good": 1, "ignorant": 1}


@pytest.mark.parametrize(
    ("old", "new", "merged"),
    [
        ("backup", "trusted", "trusted"),
        ("trusted", "backup", "trusted"),
        ("trusted", "trusted", "trusted"),
        ("backup", "backup", "backup"),
        ("evicted", "backup", "evicted"),
        ("backup", "evicted", "evicted"),
        ("evicted", "trusted", "evicted"),
    ],
)
def test_an_agent_met_under_both_its_names_becomes_one(old, new, merged):
    panel = Panel()
    getattr(panel, old)[b"old"], getattr(panel, new)[b"new"] = 0.7, 1.0
    panel.rename(b"old", b"new")
    assert panel == Panel(**{merged: {b"new": 0.7}})


def test_an_agent_comes_back_from_the_backup_cache_with_its_own_expertise():
    panel = Panel()
    panel.admit("agent")
    panel.grade("agent", 0.1, good=True)
    panel.move_to_backup("agent")
    assert panel.trusted == {} and panel.admit("agent") and panel.trusted == {"agent": 0.9}


@given(st.integers(0, 2**63 - 1), st.integers(0, 2**63 - 1), st.randoms(use_true_random=True))
def test_a_list_request_is_bounded_however_it_is_inflated(tokens, ttl, chance):
    travelling, answers, messages = [Seeking(nonce=bytes(16), tokens=tokens, ttl=ttl, onion=BLANK)], 0, 0
    while travelling:
        seeking = travelling.pop()
        answered = bool(seeking.tokens) and chance.random() < 0.7
        travelling += pass_on(seeking, answered)
        answers, messages = answers + answered, messages + 1
    assert answers <= min(tokens, MAX_TOKENS) and messages <= MAX_TOKENS * MAX_TTL


def test_a_lone_new_voice_counts_and_a_burst_of_new_ones_moves_little():
    assert trust_value([Voice(False, first_seen=0)], now=0) == 0
    established = [Voice(True, first_seen=0), Voice(True, first_seen=HOUR)]
    burst = [Voice(False, first_seen=2 * HOUR)] * 250
    assert trust_value(established + burst, now=2 * HOUR + 60) > 0.9
    assert trust_value([Voice(True, 0, 9, 10), Voice(False, 0, 1, 10)], now=HOUR) > 0.8


@pytest.mark.parametrize("order", [(1, 2), (2, 1), (2, 1, 1, 2)])
def test_a_revised_report_wins_in_any_order_and_a_pseudonym_has_one_voice(tmp_path, order):
    reports = Reports(tmp_path / "agent.db")
    voter, other = (reports.meet(Identity.generate().key, [], now=0) for _ in range(2))
    reports.record(other, report(True), now=0)
    for serial in order:
        reports.record(voter, report(good=serial == 1, serial=serial), now=0)
    assert Reports(tmp_path / "agent.db").value(SUBJECT, now=0).value == 0.5


def test_rotation_keeps_standing_but_only_with_the_old_keys_word(tmp_path):
    reports, (old, new, thief) = Reports(tmp_path / "agent.db"), (Identity.generate() for _ in range(3))
    voter, succession = reports.meet(old.key, [], now=0), Succession(heir=new.id).signed_by(old)
    with pytest.raises(Forged):
        ancestors(thief.id, [succession])
    assert (
        reports.meet(new.key, ancestors(new.id, [succession]), now=1)
        == voter
        != reports.meet(old.key, [], now=2)
    )


def test_a_flood_of_voters_pushes_out_only_itself(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_VOTERS", 20)
    monkeypatch.setattr(limits, "MAX_VOICES", 5)
    reports = Reports(tmp_path / "agent.db")
    reports.record(reports.meet(Identity.generate().key, [], now=0), report(True), now=0)
    for _ in range(50):
        reports.record(reports.meet(Identity.generate().key, [], now=HOUR), report(False), now=HOUR)
    assert [reports.db.value(f"SELECT count(*) FROM {table}") for table in ("voters", "voices")] == [20, 5]
    assert reports.value(SUBJECT, now=HOUR).value > 0.99


def test_a_letter_must_be_its_signers_for_us_and_in_range():
    victim, forger, agent = (Identity.generate() for _ in range(3))
    letter = Letter(to=agent.id, nonce=bytes(16), reports=(report(False),))
    assert open_letter(letter.signed_by(victim), [agent.id]) == (letter, None)
    with pytest.raises(Forged):
        open_letter(letter.signed_by(forger).model_copy(update={"key": victim.key}), [agent.id])
    with pytest.raises(Forged):
        open_letter(letter.signed_by(victim), [forger.id])
    for value in (1.5, float("nan")):
        with pytest.raises(Malformed):
            Letter.unpack(
                msgpack.packb(
                    {"to": agent.id, "nonce": bytes(16), "values": [{"subject": SUBJECT, "value": value}]}
                )
            )
