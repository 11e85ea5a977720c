import json

import pytest

from kith.models import Rep
from nodes.testbed.compose import PLAN_VARIABLE, compose_file
from nodes.testbed.plan import Plan
from nodes.testbed.view import caught
from overlay.errors import LocalError

HONEST = dict.fromkeys(Rep.model_fields, 0) | {
    "uploaded_good": 9,
    "files_downloaded_good": 9,
    "ab": 1,
    "cb": 1,
}


@pytest.mark.parametrize(
    ("score", "record", "measures"),
    [
        (0.9, {}, []),
        (None, {"uploaded_good": 0, "files_downloaded_good": 1}, []),
        (0.1, {"ab": -1}, ["bad files", "low score"]),
        (0.9, {"cb": 0.1}, ["false verdicts"]),
        (0.75, {"uploaded_good": 0}, ["gives nothing"]),
    ],
)
def test_each_cheat_is_shown_by_its_own_measure(score, record, measures):
    assert caught(score, Rep(**HONEST | record)) == measures


def test_a_compose_file_carries_the_plan_and_refuses_a_clash_of_names():
    plan = Plan.model_validate({"settings": {"check": ["sh", "-c", "test -s $0"]}})
    given = json.loads(compose_file(plan))["services"]["liar"]["environment"][PLAN_VARIABLE]
    assert "$$0" in given and Plan.model_validate_json(given.replace("$$", "$")) == plan
    with pytest.raises(LocalError, match="would be called view"):
        compose_file(Plan.model_validate({"nodes": {"view": {}}}))
