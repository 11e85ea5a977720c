import json
from itertools import product

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

from nodes.cli.replay import app
from nodes.lab.replay.ratings import Rating, read_ratings
from nodes.lab.replay.scoring import Scored, auc, average_precision, replay, usable
from overlay.errors import LocalError
from tests.support import outside


@settings(max_examples=40, deadline=None)
@given(st.lists(st.builds(Scored, st.sampled_from([0.0, 0.5, 0.7, 1.0]), st.booleans()), max_size=20))
def test_auc_is_the_share_of_pairs_in_the_right_order(scored):
    pairs = list(product([s for s, good in scored if not good], [s for s, good in scored if good]))
    wins = sum((bad < good) + (bad == good) / 2 for bad, good in pairs)
    assert auc(scored) == (pytest.approx(wins / len(pairs)) if pairs else None)


def test_average_precision_counts_a_tie_as_one_step():
    scored = [Scored(0, False), Scored(1, True), Scored(1, False), Scored(2, True)]
    assert average_precision(scored) == pytest.approx((1 + 2 / 3) / 2)


def two_rounds(second_time):
    return [
        Rating("a", "cheat", -1, 1),
        Rating("a", "honest", 1, 1),
        Rating("b", "cheat", -1, second_time),
        Rating("b", "honest", 1, second_time),
    ]


@pytest.mark.parametrize("policy", ["db", "ida", "mda", "beta", "blend", "flow"])
def test_no_rating_is_learned_before_those_of_its_time_are_scored(policy):
    assert replay(two_rounds(1), policy).auc == 0.5
    assert replay(two_rounds(2), policy).auc == 0.875
    assert replay(two_rounds(2), policy, score_last=0.5).auc == 1


def test_a_personal_policy_scores_from_the_raters_view():
    """Two camps disagree about every target, so only knowing one's own camp foresees a rating."""
    ratings = []
    for target in range(30):
        raters = [*range(6)][target % 6 :] + [*range(6)][: target % 6]
        for rater in raters:
            ratings.append(Rating(f"r{rater}", f"t{target}", (-1) ** (rater + target // 6), len(ratings)))
    result = replay(ratings, "blend", score_last=0.5)
    assert result.auc > 0.8 > 0.6 > result.public_auc


def test_sort_hears_from_acquaintances_and_sort_local_does_not():
    steps = [("a", "friend", 1), ("friend", "honest", 1), ("friend", "cheat", -1)]
    steps += [("a", "honest", 1), ("a", "cheat", -1)]
    ratings = [Rating(*step, time) for time, step in enumerate(steps)]
    assert replay(ratings, "sort", 0.4).auc == 1
    assert replay(ratings, "sort-local", 0.4).auc == 0.5


@pytest.mark.parametrize("policy", ["oracle", "hirep", "nonesuch"])
def test_a_policy_that_cannot_be_replayed_says_so(policy):
    with pytest.raises(LocalError, match=policy):
        replay(two_rounds(2), policy)


def test_the_command_reads_an_exported_ledger(tmp_path):
    a, b, c, d = (each * 32 for each in ("0a", "1e", "12", "d4"))
    path = tmp_path / "ledger.csv"
    path.write_text(f"rater,target,rating,time\n{a},{c},-1,1\n{a},{a},1,2\n{b},{d},1,3\n{b},{c},-1,4\n")
    printed = json.loads(CliRunner().invoke(app, [str(path), "--policy", "mda", "--json"]).stdout)
    assert (printed["ratings"], printed["skipped"]) == (4, 1)
    assert [(each["policy"], each["auc"]) for each in printed["results"]] == [("mda", 0.75)]
    assert "0.750" in CliRunner().invoke(app, [str(path)]).stdout
    assert CliRunner().invoke(app, [str(path), "--score-last", "nan"]).exit_code == 2


def test_ratings_that_are_all_good_have_no_auc(tmp_path):
    (tmp_path / "good.csv").write_text("a,b,1,1\nb,a,1,2\n")
    result = CliRunner().invoke(app, [str(tmp_path / "good.csv"), "--json"])
    assert {each["auc"] for each in json.loads(result.stdout)["results"]} == {None}
    assert "None of the scored ratings is bad" in result.stderr


@pytest.fixture(scope="module")
def real():
    return usable(read_ratings(outside("data/bitcoin-otc.csv")))


@pytest.mark.parametrize(
    ("policy", "expected"),
    [
        ("mda", 0.713),
        pytest.param("db", 0.656, marks=pytest.mark.slow),
        pytest.param("ida", 0.729, marks=pytest.mark.slow),
        pytest.param("beta", 0.714, marks=pytest.mark.slow),
    ],
)
def test_real_ratings_give_what_a_separate_prototype_measured(real, policy, expected):
    assert replay(real, policy).auc == pytest.approx(expected, abs=0.001)


@pytest.mark.slow
def test_blend_foresees_real_bad_ratings(real):
    result = replay(real, "blend")
    assert round(result.auc, 3) >= 0.875
    assert round(result.public_auc, 3) >= 0.792
