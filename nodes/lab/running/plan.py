"""From what the user asked for to a list of runs. Every parameter is checked before the first run starts."""

import difflib
import tomllib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from pydantic import ValidationError

from nodes.lab.base import Parameters, Scenario
from nodes.lab.scenarios import SCENARIOS, check_policy, chooses_providers, find_scenario
from overlay.errors import LocalError

Changes = dict[str, Any]  # by dotted name, such as groups.M1.bad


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
        try:
            value = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            is_list = text.startswith("[") or "," in text
            value = [each.strip() for each in text.strip("[]").split(",")] if is_list else text
        changes |= flattened({name: value})
    return changes


def _applied(scenario: Scenario[Any], changes: Changes) -> Parameters:
    defaults: Parameters = scenario.parameters()
    values = defaults.model_dump()
    for name, value in changes.items():
        *outer, last = name.split(".")
        table = values
        for part in outer:
            if not isinstance(table := table.setdefault(part, {}), dict):
                raise LocalError(f"{part} has no parts, so there is no {name}; give {part} one value")
        table[last] = value
    given = {name.partition(".")[0] for name in changes}  # the other defaults may depend on these
    try:
        return type(defaults).model_validate({name: values[name] for name in values if name in given})
    except ValidationError as error:
        problem = error.errors()[0]
        name = ".".join(part for part in problem["loc"] if isinstance(part, str))
        cause = problem["msg"].removeprefix("Value error, ").replace("Input should be", "expected")
        listing = f"`kith sim {scenario.name} --parameters` lists them"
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
    given = flattened(_applied(scenario, changes).model_dump())
    rows = [dict(row) for row in scenario.rows]
    for name in changes:
        agreeing = [row for row in rows if row.get(name, given.get(name)) == given.get(name)]
        if not any(name in row for row in agreeing):
            agreeing = [row | {name: given[name]} if name in row else row for row in rows]
        rows = agreeing
    distinct: dict[str, tuple[Changes, Parameters]] = {}
    for row in rows:
        parameters = _applied(scenario, row | changes)
        distinct.setdefault(parameters.model_dump_json(), (row, parameters))
    return list(distinct.values())


def plan(
    name: str, saved: Mapping[str, Any], flags: Changes, policies: Sequence[str], seeds: range, reduced: bool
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
        experiments.append(Experiment(scenario, changes, _rows(scenario, changes), chosen, seeds))
    return experiments
