import pytest

from nodes.lab.scenarios.roles import RolesParameters, run
from overlay.errors import LocalError


def emulate(policy, role, **changes):
    return run(RolesParameters(**{"role": role, "minutes": 1500, "live_peers": 10, **changes}), policy, 1)


@pytest.mark.parametrize(
    ("role", "printed"), [("admin", 0.35), ("publisher", 0.28), ("searcher", 0.25), ("newbie", 0.21)]
)
def test_the_emulation_finds_the_derived_rate_and_the_formula_gives_the_papers(role, printed):
    metrics = emulate("braked", role).metrics
    assert metrics["table_1_share"] == pytest.approx(printed)
    assert metrics["tolerated_share"] == pytest.approx(metrics["derived_share"], abs=0.02)


def test_an_honest_admin_gets_four_good_votes_in_five():
    assert emulate("unbraked", "admin").metrics["derived_share"] == pytest.approx(1 - 0.6 / 0.8)


def test_the_brake_lets_an_admin_bear_more():
    braked, unbraked = (emulate(policy, "admin").metrics for policy in ("braked", "unbraked"))
    assert braked["tolerated_share"] > unbraked["tolerated_share"] + 0.07


def test_a_bad_publisher_falls_under_the_live_rule_and_a_good_one_stays():
    assert emulate("braked", "publisher", honest=0.3).metrics["live_falls_unslandered_share"] == 1
    assert emulate("braked", "publisher", honest=0.98).metrics["live_falls_slandered_share"] == 0


def test_slander_lowers_the_curve_of_reputation():
    series = emulate("braked", "admin").plots[0].series
    ends = [series[f"{rate}% slander"][-1] for rate in (0, 20, 35)]
    assert [minute for minute, _ in ends] == pytest.approx([1500] * 3)
    assert ends[0][1] > ends[1][1] > series["least that keeps the role"][-1][1] > ends[2][1]


def test_a_policy_for_choosing_providers_is_refused():
    with pytest.raises(LocalError, match="use braked or unbraked"):
        emulate("blend", "admin")
