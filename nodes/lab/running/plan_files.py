"""From a testbed's plan file to an experiment, on either engine."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from nodes.base.policies import find_policy
from nodes.lab.base import Scenario
from nodes.lab.engines.policies import policy_class
from nodes.lab.running.plan import Changes, Experiment, Sweeps, applied, points
from nodes.lab.scenarios.plans import IN_THE_LAB, ON_PROCESSES
from nodes.testbed.plan import Plan, read_plan
from overlay.errors import LocalError


def _as_the_plan_spells(plan: Plan, name: str) -> str:
    """A misspelt group would be a new one, of honest nodes."""
    if name == "settings.policy":
        raise LocalError("give policies with --policy, which may be repeated")
    table, _, rest = name.partition(".")
    if table != "nodes" or not rest:
        return name
    group, dot, key = rest.partition(".")
    for known in plan.nodes:
        if known.replace("-", "_") == group.replace("-", "_"):
            return f"nodes.{known}{dot}{key}"
    raise LocalError(f"the plan has no group {group!r}; choose from {', '.join(plan.nodes)}")


def from_plan_file(
    path: Path, flags: Changes, policies: Sequence[str], seeds: range, sweeps: Sweeps, *, live: bool
) -> Experiment:
    plan = read_plan(path)
    scenario: Scenario[Any] = ON_PROCESSES if live else IN_THE_LAB
    chosen = list(dict.fromkeys(policies or [plan.settings.get("policy", scenario.policies[0])]))
    for policy in chosen:
        if live:
            find_policy(policy)
        else:
            policy_class(policy)
    swept = {_as_the_plan_spells(plan, name): values for name, values in sweeps.items()}
    changes = {_as_the_plan_spells(plan, name): value for name, value in flags.items() if name not in sweeps}
    rows = [(point, applied(scenario, changes | point, plan.model_dump())) for point in points(swept)]
    scenario = replace(scenario, about=f"{path.name}, {scenario.about}")
    return Experiment(scenario, changes, rows, chosen, seeds, list(swept))
