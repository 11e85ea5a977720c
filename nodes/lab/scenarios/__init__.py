"""Every scenario, by name. Each module here has one paper's, as `SCENARIOS`."""

from typing import Any

from nodes.lab.base import Scenario
from nodes.lab.engines.policies import policy_class
from nodes.lab.scenarios import attacks, hirep, mekouar, roles, sort
from overlay.errors import LocalError

_PAPERS: list[Scenario[Any]] = [*mekouar.SCENARIOS, *sort.SCENARIOS, *hirep.SCENARIOS, *roles.SCENARIOS]
SCENARIOS: dict[str, Scenario[Any]] = {each.name: each for each in (*_PAPERS, *attacks.SCENARIOS)}


def find_scenario(name: str) -> Scenario[Any]:
    if name not in SCENARIOS:
        raise LocalError(f"there is no scenario {name!r}; choose from {', '.join(SCENARIOS)}, or all")
    return SCENARIOS[name]


def chooses_providers(scenario: Scenario[Any]) -> bool:
    return scenario not in (*hirep.SCENARIOS, *roles.SCENARIOS)


def check_policy(scenario: Scenario[Any], policy: str) -> None:
    if policy not in scenario.policies and chooses_providers(scenario):
        policy_class(policy)
