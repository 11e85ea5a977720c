"""The `sim` command."""

import os
import shutil
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from kith.locate import typed_path
from nodes.cli.options import JsonOption
from nodes.cli.output import note, progress_bar, report, say, table
from overlay.errors import LocalError

if TYPE_CHECKING:
    from nodes.lab.base import Outcome
    from nodes.lab.reports.summary import Result, Summary
    from nodes.lab.running.plan import Experiment, Run

SEEDS = 3
REPORT = Path("kith-report.html")

app = typer.Typer()


def _option(*names: str, metavar: str | None = None, help: str, **limits: Any) -> Any:
    if metavar in ("FILE", "DIR"):
        limits["callback"] = lambda given: given and typed_path(given)
    return typer.Option(*names, metavar=metavar, help=help, show_default=False, **limits)


PolicyOption = Annotated[
    list[str] | None, _option(metavar="P", help="A name or module:Class; repeat it to compare several.")
]
SeedOption = Annotated[int, _option(metavar="FIRST", min=0, help="The first seed; 1.")]
SetOption = Annotated[
    list[str] | None, _option("--set", metavar="NAME=VALUE", help="Change a parameter; repeatable.")
]
SweepOption = Annotated[
    list[str] | None, _option(metavar="NAME=A,B,C", help="Run with each of these values; repeatable.")
]
CsvOption = Annotated[Path | None, _option(metavar="FILE", help="Write a line for each run.")]
HtmlOption = Annotated[Path | None, _option(metavar="FILE", help="Write a report with plots.")]


@app.command()
def sim(
    scenario: Annotated[
        str | None,
        typer.Argument(
            metavar="SCENARIO", help="A name, all, or a plan's file. Without one, they are listed."
        ),
    ] = None,
    policy: PolicyOption = None,
    seeds: Annotated[
        int | None, _option(metavar="N", min=1, max=10_000, help=f"Runs of each; {SEEDS}, or 1 for all.")
    ] = None,
    seed: SeedOption = 1,
    settings: SetOption = None,
    sweep: SweepOption = None,
    peers: Annotated[int | None, _option(metavar="N", help="Short for --set peers=N.")] = None,
    requests: Annotated[int | None, _option(metavar="N", help="Short for --set requests=N.")] = None,
    config: Annotated[Path | None, _option(metavar="FILE", help="Parameters, in TOML.")] = None,
    parameters: Annotated[
        bool, _option("--parameters", help="List the parameters, and run nothing.")
    ] = False,
    reduced: Annotated[
        bool | None, _option("--reduced/--full", help="The size; full, but reduced for all.")
    ] = None,
    csv: CsvOption = None,
    html: Annotated[
        Path | None, _option(metavar="FILE", help=f"Write a report with plots; {REPORT} for all.")
    ] = None,
    jobs: Annotated[int | None, _option(metavar="N", min=1, help="Processes; one for each core.")] = None,
    scheduler: Annotated[str | None, _option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    keep: Annotated[
        Path | None, _option(metavar="DIR", help="Keep finished runs here, and reuse them.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Simulate a paper's experiment or an attack, with the rules that the daemon runs."""
    from nodes.base.policies import search_here
    from nodes.base.saved_text import read_toml
    from nodes.lab.running.plan import flattened, parse_settings, parse_sweeps, plan
    from nodes.lab.running.plan_files import from_plan_file
    from nodes.lab.scenarios import SCENARIOS

    if scenario is None:
        return _list_scenarios(as_json)
    search_here()
    everything = scenario == "all"
    sizes = {name: value for name, value in (("peers", peers), ("requests", requests)) if value is not None}
    seeds = seeds or (1 if everything else SEEDS)
    saved, flags = read_toml(config) if config else {}, parse_settings(settings or ()) | sizes
    drawn, sweeps = range(seed, seed + seeds), parse_sweeps(sweep or ())
    if not everything and scenario not in SCENARIOS and _is_a_path(scenario):
        if reduced:
            raise LocalError("a plan has no reduced size; give --requests")
        changes = flattened(saved) | flags
        experiments = [from_plan_file(typed_path(scenario), changes, policy or (), drawn, sweeps, live=False)]
    else:
        is_reduced = everything if reduced is None else reduced
        experiments = plan(scenario, saved, flags, policy or (), drawn, is_reduced, sweeps)
    if parameters:
        return _list_parameters(experiments, as_json)
    html = html or (REPORT if everything else None)
    check_outputs(csv, html)
    return present(experiments, _run_all(experiments, jobs, scheduler, keep), csv, html, as_json)


def _is_a_path(text: str) -> bool:
    return text.endswith(".toml") or os.path.basename(text) != text or os.path.isfile(text)


def check_outputs(csv: Path | None, html: Path | None) -> None:
    from nodes.lab.base import require

    if html:
        require("matplotlib", "the HTML report")
    for path in filter(None, (csv, html)):
        _check_writable(path)


def present(
    experiments: Sequence["Experiment"],
    outcomes: dict["Run", "Outcome"],
    csv: Path | None,
    html: Path | None,
    as_json: bool,
) -> None:
    from nodes.lab.reports.summary import Summary, as_csv

    summaries = [Summary(experiment, outcomes) for experiment in experiments]
    if csv:
        _write(csv, as_csv(summaries))
    if html:
        from nodes.lab.reports.html import as_html

        _write(html, as_html(summaries))
    each = [summary.as_json() for summary in summaries]
    results = [result for one in each for result in one["results"]]
    whole = {"scenario": "all", "results": results, "scenarios": each} if len(each) > 1 else each[0]
    return report(whole, as_json, lambda _: _show(summaries))


def _run_all(
    experiments: Sequence["Experiment"], jobs: int | None, scheduler: str | None, keep: Path | None
) -> dict["Run", "Outcome"]:
    from platformdirs import user_cache_path
    from rich.progress import BarColumn, MofNCompleteColumn, TimeElapsedColumn, TimeRemainingColumn

    from nodes.lab.running.saved_runs import SavedRuns
    from nodes.lab.running.workers import in_pool, on_cluster

    runs = list(dict.fromkeys(run for experiment in experiments for run in experiment.runs()))
    saved, saving = SavedRuns(keep or user_cache_path("kith") / "lab"), True
    outcomes = {run: outcome for run in runs if (outcome := saved.get(run))}
    if outcomes:
        note(f"Resuming: {len(outcomes):,} of {len(runs):,} runs are already done.")
    left = [run for run in runs if run not in outcomes]
    columns = ("runs", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), TimeRemainingColumn())
    bar = progress_bar(*columns, speed_over_s=3600)
    try:
        with bar, closing(on_cluster(left, scheduler) if scheduler else in_pool(left, jobs)) as finished:
            task = bar.add_task("", total=len(runs), completed=len(outcomes))
            for run, outcome in finished:
                outcomes[run] = outcome
                bar.advance(task)
                try:
                    if saving:
                        saved.put(run, outcome)
                except OSError as error:
                    saving = False
                    note(f"Cannot write in {saved.folder}: {error.strerror}. To resume, give --keep another.")
    except KeyboardInterrupt:
        note(f"Stopped after {len(outcomes):,} of {len(runs):,} runs. The same command resumes.")
        raise typer.Exit(130) from None
    if keep is None:
        saved.discard(runs)
    return outcomes


def _check_writable(path: Path) -> None:
    """Before the runs, which may take hours."""
    if os.path.isdir(path):
        raise LocalError(f"{path} is a folder; name a file")
    existing = path if os.path.exists(path) else path.parent
    if not os.path.isdir(path.parent) or not os.access(existing, os.W_OK):
        remedy = "name a file in a folder that exists, and that you may write in"
        raise LocalError(f"cannot write {path}; {remedy}")


def _write(path: Path, text: str) -> None:
    try:
        path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise LocalError(f"cannot write {path}: {error.strerror}; name another file") from None
    note(f"Wrote {path}")


def _list_scenarios(as_json: bool) -> None:
    from nodes.lab.scenarios import SCENARIOS

    listed = [
        {"name": each.name, "about": each.about, "policies": each.policies} for each in SCENARIOS.values()
    ]
    lines = [[each.name, each.about] for each in SCENARIOS.values()]
    report(listed, as_json, lambda _: table(["scenario", "about"], lines))


def _list_parameters(experiments: Sequence["Experiment"], as_json: bool) -> None:
    from nodes.lab.reports.summary import written
    from nodes.lab.running.plan import flattened

    values = {each.scenario.name: each.rows[0][1].model_dump(mode="json") for each in experiments}
    lines = []
    for scenario in (each.scenario for each in experiments):
        meanings = {name: field.description for name, field in scenario.parameters.model_fields.items()}
        for name, value in flattened(values[scenario.name]).items():
            shown = "" if value is None else written(value)
            lines.append([scenario.name, name, shown, meanings.get(name) or ""])
    report(values, as_json, lambda _: table(["scenario", "parameter", "value", ""], lines))


def _show(summaries: Sequence["Summary"]) -> None:
    for place, summary in enumerate(summaries):
        if place:
            say()
        say(f"{summary.experiment.scenario.name}: {summary.experiment.scenario.about}")
        say(summary.conditions)
        if len(summaries) == 1 or not summary.overall:
            _show_table(summary, summary.results)
        if summary.overall:
            say()
            say(f"Mean of the {len(summary.experiment.rows)} rows:")
            _show_table(summary, summary.overall)


def _show_table(summary: "Summary", results: Sequence["Result"]) -> None:
    """Columns that do not fit the terminal go to a further table."""
    keys, headings, lines = summary.grid(results)
    widths = [2 + max(map(len, column)) for column in zip(headings, *lines, strict=True)]
    room = shutil.get_terminal_size((120, 0)).columns - sum(widths[:keys])
    parts: list[list[int]] = [[]]
    for column in range(keys, len(headings)):
        if parts[-1] and sum(widths[each] for each in (*parts[-1], column)) > room:
            parts.append([])
        parts[-1].append(column)
    for part in parts:
        say()
        table(
            [*headings[:keys], *(f">{headings[each]}" for each in part)],
            ([*line[:keys], *(line[each] for each in part)] for line in lines),
        )
