"""A testbed's plan as a scenario, once for each engine."""

import asyncio
from collections.abc import Sequence
from typing import Self

from pydantic import ConfigDict, model_validator

from nodes.lab.base import Outcome, Parameters, Plot, Scenario
from nodes.lab.engines.planned import run_planned, unmodelled
from nodes.testbed.plan import Plan
from nodes.testbed.schedule import Served, bad_share, measures, of_the_honest

POINTS = 30  # on a curve


class Runnable(Plan, Parameters):
    model_config = ConfigDict(strict=True)

    def turned_off(self) -> list[str]:
        return ["sharing onward", "fetching from several providers at once"]

    @model_validator(mode="after")
    def _leaves_someone_to_ask(self) -> Self:
        if self.owners >= len(self.members):
            raise ValueError(f"keep owners under the {len(self.members)} nodes, or nobody lacks a file")
        return self


class Simulated(Runnable):
    @model_validator(mode="after")
    def _is_modelled(self) -> Self:
        if missing := ", ".join(dict.fromkeys(unmodelled(self))):
            raise ValueError(f"the lab cannot run {missing}; use `kith testbed run`")
        return self


def _outcome(plan: Plan, served: Sequence[Served]) -> Outcome:
    marks = sorted({max(1, round(len(served) * (point + 1) / POINTS)) for point in range(POINTS)})
    curve = [(float(mark), bad_share(of_the_honest(plan, served[:mark]))) for mark in marks]
    plot = Plot("Bad uploads", "requests", "share of bytes so far", {"": curve})
    return Outcome(metrics=measures(plan, served), plots=[plot])


def _in_the_lab(plan: Simulated, policy: str, seed: int) -> Outcome:
    return _outcome(plan, run_planned(plan, policy, seed))


def _on_processes(plan: Runnable, policy: str, seed: int) -> Outcome:
    from nodes.testbed.live import run_live

    return _outcome(plan, asyncio.run(run_live(plan, policy, seed)))


IN_THE_LAB = Scenario("plan", "in the lab.", Simulated, ("flow",), _in_the_lab)
ON_PROCESSES = Scenario("testbed", "on real processes.", Runnable, ("flow",), _on_processes)
