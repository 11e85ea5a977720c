"""Means and spreads over seeds. A spread is the sample standard deviation, and 0 for one seed."""

import csv
import io
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean, stdev
from typing import Any

from nodes.lab.base import Outcome, Plot
from nodes.lab.running.plan import Changes, Experiment, Run

# Words in a metric's name.
PERCENTAGES = (
    "share",
    "prevented",
    "declined",
    "shunned",
    "forgiven",
    "served",
    "refused",
    "proposed",
    "demoted",
)


@dataclass(frozen=True)
class Result:
    """One policy in one row."""

    row: Changes
    policy: str
    by_seed: Mapping[int, Mapping[str, float]]
    plots: Sequence[Sequence[Plot]]  # of each seed

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(name for metrics in self.by_seed.values() for name in metrics))

    def values(self, name: str) -> list[float]:
        """From the seeds that have it: a run without an accident has no wait after one."""
        return [metrics[name] for metrics in self.by_seed.values() if name in metrics]

    def mean(self, name: str) -> float:
        return fmean(self.values(name))

    def spread(self, name: str) -> float:
        values = self.values(name)
        return stdev(values) if len(values) > 1 else 0.0

    def cell(self, name: str) -> str:
        if not self.values(name):
            return ""
        mean, spread = self.mean(name), self.spread(name)
        if any(word in PERCENTAGES for word in name.split("_")):
            mean, spread, places, unit = 100 * mean, 100 * spread, 1, "%"
        else:
            places, unit = _decimal_places(mean), ""
        text = f"{mean:z,.{places}f}{unit}"
        return f"{text} ± {spread:,.{places}f}" if len(self.by_seed) > 1 else text


def _decimal_places(value: float) -> int:
    if abs(value) >= 100:
        return 0
    return 1 if abs(value) >= 10 else 3


def written(value: object) -> str:
    """As `--set` takes it."""
    if isinstance(value, list | tuple):
        return f"[{','.join(map(written, value))}]"
    return str(value).lower() if isinstance(value, bool) else str(value)


def label(changes: Changes) -> str:
    return " ".join(f"{name}={written(value)}" for name, value in changes.items())


def _without(table: Mapping[str, Any], names: Container[str], prefix: str = "") -> dict[str, Any]:
    return {
        name: _without(value, names, f"{prefix}{name}.") if isinstance(value, dict) else value
        for name, value in table.items()
        if prefix + name not in names
    }


class Summary:
    def __init__(self, experiment: Experiment, outcomes: Mapping[Run, Outcome]) -> None:
        self.experiment = experiment
        self.results = list(self._results(outcomes))
        has_overall = len(experiment.rows) > 1 and experiment.scenario.baseline and not experiment.swept
        self.overall = list(self._overall()) if has_overall else []

    def _results(self, outcomes: Mapping[Run, Outcome]) -> Iterator[Result]:
        experiment, baseline = self.experiment, self.experiment.scenario.baseline
        varied = dict.fromkeys(name for row, _ in experiment.rows for name in row)
        for changes, parameters in experiment.rows:
            row = {
                name: changes[name] if name in experiment.swept else getattr(parameters, name)
                for name in varied
            }
            for policy in experiment.policies:
                by_seed, plots = {}, []
                for seed in experiment.seeds:
                    outcome = outcomes[experiment.run(parameters, policy, seed)]
                    gained = {}
                    if baseline:
                        other = outcomes[experiment.run(parameters, baseline.policy, seed)]
                        gained = baseline.compare(outcome, other)
                    by_seed[seed] = gained | outcome.metrics
                    plots.append(outcome.plots)
                yield Result(row, policy, by_seed, plots)

    def _overall(self) -> Iterator[Result]:
        """Each policy's mean over the rows, seed by seed."""
        for policy in self.experiment.policies:
            by_seed = {}
            for seed in self.experiment.seeds:
                rows = [each.by_seed[seed] for each in self.results if each.policy == policy]
                names = dict.fromkeys(name for row in rows for name in row)
                by_seed[seed] = {name: fmean(row[name] for row in rows if name in row) for name in names}
            yield Result({}, policy, by_seed, ())

    @property
    def conditions(self) -> str:
        seeds, changes = self.experiment.seeds, self.experiment.changes
        first, last = seeds[0], seeds[-1]
        which = f"Seed {first}" if first == last else f"Mean ± deviation of seeds {first} to {last}"
        size = f"{which}, with {label(changes)}." if changes else f"{which}, at full size."
        return f"{size} Turned off: {', '.join(self.turned_off)}." if self.turned_off else size

    @property
    def turned_off(self) -> list[str]:
        """In every row."""
        first, *others = (parameters.turned_off() for _, parameters in self.experiment.rows)
        return [name for name in first if all(name in other for other in others)]

    def grid(self, results: Sequence[Result]) -> tuple[int, list[str], list[list[str]]]:
        """The number of columns that name a line, the headings, and the lines."""
        keys = list(dict.fromkeys(name for each in results for name in each.row))
        names = list(dict.fromkeys(name for each in results for name in each.names))
        lines = [
            [*(written(each.row.get(key, "")) for key in keys), each.policy, *map(each.cell, names)]
            for each in results
        ]
        return len(keys) + 1, [*keys, "policy", *names], lines

    def as_json(self) -> dict[str, Any]:
        experiment = self.experiment
        shared = experiment.rows[0][1].model_dump(mode="json")
        varied = {name for row, _ in experiment.rows for name in row}
        if len(experiment.rows) > 1:
            shared = _without(shared, varied)
        return {
            "scenario": experiment.scenario.name,
            "seeds": list(experiment.seeds),
            "parameters": shared,
            "turned_off": self.turned_off,
            "results": [self._entry(each) for each in self.results],
            "overall": [self._entry(each) for each in self.overall],
        }

    def _entry(self, result: Result) -> dict[str, Any]:
        return {
            "scenario": self.experiment.scenario.name,
            "policy": result.policy,
            "row": result.row,
            **{name: result.mean(name) for name in result.names},
            "spread": {name: result.spread(name) for name in result.names},
            "runs": [{"seed": seed, **metrics} for seed, metrics in result.by_seed.items()],
        }


def as_csv(summaries: Sequence[Summary]) -> str:
    """One line for each run."""
    lines = [
        {"scenario": summary.experiment.scenario.name, "policy": result.policy, "seed": seed}
        | {name: written(value) for name, value in result.row.items()}
        | dict(metrics)
        for summary in summaries
        for result in summary.results
        for seed, metrics in result.by_seed.items()
    ]
    text = io.StringIO()
    columns = list(dict.fromkeys(name for line in lines for name in line))
    writer = csv.DictWriter(text, columns, lineterminator="\n")
    writer.writeheader()
    writer.writerows(lines)
    return text.getvalue()
