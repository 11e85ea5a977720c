"""From what the user asked for to a list of runs. Every parameter is checked before the first run starts."""

import difflib
import math
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

from pydantic import ValidationError

from nodes.lab.base import Parameters, Scenario
from nodes.lab.scenarios import SCENARIOS, check_policy, chooses_providers, find_scenario
from overlay.errors import LocalError

Changes = dict[str, Any]  # by dotted name, such as groups.M1.bad
Sweeps = Mapping[str, Sequence[Any]]  # the values of each

MAX_POINTS = 1000  # of all sweeps together


class Run(NamedTuple):
    scenario: str
    parameters: str  # as JSON
    policy: str
    seed: int


@dataclass(frozen=True)
class Experiment:
    scenario: Scenario[Any]
    changes: Changes  # from the defaults, in every row
    rows: Sequence[tuple[Changes, Parameters]]
    policies: Sequence[str]
    seeds: range
    swept: Sequence[str] = ()

    def run(self, parameters: Parameters, policy: str, seed: int) -> Run:
        return Run(self.scenario.name, parameters.model_dump_json(), policy, seed)

    def runs(self) -> Iterator[Run]:
        baseline = self.scenario.baseline
        policies = [*self.policies, baseline.policy] if baseline else self.policies
        for _, parameters in self.rows:
            for policy in dict.fromkeys(policies):
                yield from (self.run(parameters, policy, seed) for seed in self.seeds)


def flattened(table: Mapping[str, Any], prefix: str = "") -> Changes:
    changes: Changes = {}
    for name, value in table.items():
        path = prefix + (name if prefix else name.replace("-", "_"))
        changes |= flattened(value, f"{path}.") if isinstance(value, dict) else {path: value}
    return changes


def parse_settings(settings: Iterable[str]) -> Changes:
    """Each is NAME=VALUE, where the value is TOML, or a word."""
    changes: Changes = {}
    for setting in settings:
        name, equals, text = (part.strip() for part in setting.partition("="))
        if not (name and equals):
            raise LocalError(f"--set cannot be {setting!r}; write it as NAME=VALUE, such as peers=200")
        changes |= flattened({name: _value(text)})
    return changes


def _value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        is_list = text.startswith("[") or "," in text
        return [each.strip() for each in text.strip("[]").split(",")] if is_list else text


def parse_sweeps(sweeps: Iterable[str]) -> Sweeps:
    """Each is NAME=A,B,C. A comma within brackets is part of its value."""
    parsed: dict[str, list[Any]] = {}
    for sweep in sweeps:
        name, _, text = (part.strip() for part in sweep.partition("="))
        texts = [each.strip() for each in re.split(r",(?![^\[]*\])", text)]
        if not (name and all(texts)):
            raise LocalError(f"--sweep cannot be {sweep!r}; write it as NAME=A,B,C, such as zipf=0,1,2")
        if (name := name.replace("-", "_")) in parsed:
            raise LocalError(f"{name} is swept twice; give all its values at once")
        parsed[name] = list(map(_value, dict.fromkeys(texts)))
    if math.prod(map(len, parsed.values())) > MAX_POINTS:
        raise LocalError(f"these sweeps make more than {MAX_POINTS:,} rows; give fewer values")
    return parsed


def points(sweeps: Sweeps) -> list[Changes]:
    """Every combination. With no sweep there is one, which changes nothing."""
    return [dict(zip(sweeps, values, strict=True)) for values in product(*sweeps.values())]


def applied(scenario: Scenario[Any], changes: Changes, base: Mapping[str, Any] | None = None) -> Parameters:
    """`base` stands in for the scenario's defaults."""
    defaults: Parameters = scenario.parameters()
    values = deepcopy(dict(base)) if base else defaults.model_dump()
    for name, value in changes.items():
        *outer, last = name.split(".")
        table = values
        for part in outer:
            if not isinstance(table := table.setdefault(part, {}), dict):
                raise LocalError(f"{part} has no parts, so there is no {name}; give {part} one value")
        table[last] = value
    given = {
        name.partition(".")[0] for name in (*changes, *(base or ()))
    }  # the other defaults may depend on these
    try:
        return type(defaults).model_validate({name: values[name] for name in values if name in given})
    except ValidationError as error:
        problem = error.errors()[0]
        name = ".".join(part for part in problem["loc"] if isinstance(part, str))
        cause = problem["msg"].removeprefix("Value error, ").replace("Input should be", "expected")
        listing = f"`kith sim {'PLAN' if base else scenario.name} --parameters` lists them"
        if problem["type"] == "extra_forbidden":
            near = difflib.get_close_matches(name, flattened(defaults.model_dump()), n=1)
            remedy = f"did you mean {near[0]}?" if near else listing
            raise LocalError(f"{scenario.name} has no parameter {name!r}; {remedy}") from None
        if problem["type"] == "missing":
            remedy = f"set it as the others are: {listing}"
            raise LocalError(f"{name} is missing or incomplete; {remedy}") from None
        what = f"{name} cannot be {problem['input']!r}" if name else "these parameters do not go together"
        raise LocalError(f"{what}: {cause}") from None


def _rows(scenario: Scenario[Any], changes: Changes) -> list[tuple[Changes, Parameters]]:
    """Those that agree with the user's values. If none does, the user's values take the rows' place."""
    given = flattened(applied(scenario, changes).model_dump())
    rows = [dict(row) for row in scenario.rows]
    for name in changes:
        agreeing = [row for row in rows if row.get(name, given.get(name)) == given.get(name)]
        if not any(name in row for row in agreeing):
            agreeing = [row | {name: given[name]} if name in row else row for row in rows]
        rows = agreeing
    distinct: dict[str, tuple[Changes, Parameters]] = {}
    for row in rows:
        parameters = applied(scenario, row | changes)
        distinct.setdefault(parameters.model_dump_json(), (row, parameters))
    return list(distinct.values())


def plan(
    name: str,
    saved: Mapping[str, Any],
    flags: Changes,
    policies: Sequence[str],
    seeds: range,
    reduced: bool,
    sweeps: Sweeps | None = None,
) -> list[Experiment]:
    """Flags outrank a file's table for the scenario, that the rest of the file, and that the reduced size.

    Under `all`, a parameter or a policy goes to the scenarios that can take it.
    """
    scenarios = list(SCENARIOS.values()) if name == "all" else [find_scenario(name)]
    common = flattened({key: value for key, value in saved.items() if key not in SCENARIOS})
    known = {field for each in scenarios for field in each.parameters.model_fields}
    experiments = []
    for scenario in scenarios:
        if not isinstance(own := saved.get(scenario.name, {}), dict):
            raise LocalError(f"{scenario.name} is a scenario; put its parameters under [{scenario.name}]")
        foreign = known - scenario.parameters.model_fields.keys()
        given = common | flattened(own) | flags
        changes = dict(scenario.reduced) if reduced else {}
        changes |= {key: value for key, value in given.items() if key.partition(".")[0] not in foreign}
        asked = policies if name != "all" or chooses_providers(scenario) else ()
        for policy in asked:
            check_policy(scenario, policy)
        chosen = list(dict.fromkeys(asked or scenario.policies))
        swept = {
            key: values
            for key, values in (sweeps or {}).items()
            if name != "all" or key.partition(".")[0] not in foreign
        }
        changes = {key: value for key, value in changes.items() if key not in swept}
        rows = [
            (row | point, parameters)
            for point in points(swept)
            for row, parameters in _rows(scenario, changes | point)
        ]
        experiments.append(Experiment(scenario, changes, rows, chosen, seeds, list(swept)))
    return experiments
