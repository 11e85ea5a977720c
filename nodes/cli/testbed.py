"""The `demo` and `testbed` commands."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from nodes.cli import sim
from nodes.cli.options import JsonOption
from nodes.cli.output import figures, progress_bar, report, say, table

if TYPE_CHECKING:
    from nodes.testbed.demo import Run
    from overlay.contact import Address

BAR_CHARS = 40

ListenOption = Annotated[str, typer.Option(metavar="HOST:PORT", help="Where to serve the view.")]

app = typer.Typer()
testbed_app = typer.Typer(
    help="Run a network with cheats in it, and watch it in a browser.", no_args_is_help=True
)
app.add_typer(testbed_app, name="testbed")


@app.command()
def demo(
    seed: Annotated[
        int | None, typer.Option(metavar="N", help="Repeat the files and requests of a run.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Watch a small network of real processes find out its attackers."""
    import asyncio
    import random

    from nodes.base.settings import DEFAULT_POLICY
    from nodes.testbed.demo import run

    seed = random.randrange(10_000) if seed is None else seed
    if as_json:
        runs = [asyncio.run(run(policy, seed, lambda _: None)) for policy in (DEFAULT_POLICY, "random")]
        return report({"seed": seed, "runs": [dataclasses.asdict(each) for each in runs]}, True, print)
    say(
        f"Starting a network on this machine. Some of its members cheat; nobody is told which. (Seed {seed}.)"
    )
    trusting = asyncio.run(run(DEFAULT_POLICY, seed, _show_round))
    _show_findings(trusting)
    say()
    say("Now the same files and requests in a new network, with providers chosen by chance.")
    blind = asyncio.run(run("random", seed, _show_round))
    say()
    return say(f"Bad downloads: {_total(trusting)} with {DEFAULT_POLICY}, {_total(blind)} with random.")


def _show_round(run: "Run") -> None:
    if len(run.rounds) == 1:
        say()
        say(
            f"Downloads whose first provider sent a bad file ({run.processes} processes, policy {run.policy})"
        )
    last = run.rounds[-1]
    share = last.bad / last.downloads
    bar = "#" * round(share * BAR_CHARS)
    say(f"  round {len(run.rounds)}  {last.bad:>2} of {last.downloads}  {share:>4.0%}  {bar}".rstrip())


def _show_findings(run: "Run") -> None:
    say()
    rows = [
        [one.name, one.truth, *figures(one.score, one.ab, one.cb), one.conclusion] for one in run.findings
    ]
    table(["peer", "what it does", ">score", ">ab", ">cb", "what the network found"], rows)
    say("Score: the median of the members' own scores for it, where a stranger has 0.75.")
    say("Found: what most members believe, from their own downloads and the raters whom they trust.")
    say("AB and CB are the ledger's measures of its files and its verdicts. Early liars can invert them.")


def _total(run: "Run") -> str:
    bad, downloads = sum(each.bad for each in run.rounds), sum(each.downloads for each in run.rounds)
    return f"{bad} of {downloads} ({bad / downloads:.0%})"


def _prepare(listen: str) -> "Address":
    from overlay import logs
    from overlay.contact import Address

    logs.configure("warning")
    try:
        return Address.parse(listen)
    except ValueError as error:
        raise typer.BadParameter(str(error), param_hint="--listen") from None


def _announce(address: str) -> None:
    say(f"Watch the testbed at {address}")


@testbed_app.command()
def up(
    file: Annotated[
        Path | None, typer.Argument(help="A TOML description; without one, the usual mix.")
    ] = None,
    listen: ListenOption = "127.0.0.1:0",
) -> None:
    """Start a testbed of local processes, until Ctrl-C."""
    import asyncio

    from nodes.testbed import hosts, plan

    asyncio.run(hosts.up(plan.read_plan(file), _prepare(listen), _announce))


@testbed_app.command("run")
def run_plan(
    file: Annotated[Path, typer.Argument(metavar="PLAN", help="A plan, in TOML.")],
    policy: sim.PolicyOption = None,
    seeds: Annotated[int, typer.Option(metavar="N", min=1, max=10_000, help="Runs of each.")] = 1,
    seed: sim.SeedOption = 1,
    settings: sim.SetOption = None,
    sweep: sim.SweepOption = None,
    csv: sim.CsvOption = None,
    html: sim.HtmlOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run a plan to its end on real processes, and measure it as `kith sim` does."""
    from rich.progress import BarColumn, MofNCompleteColumn, TimeElapsedColumn

    from kith.locate import typed_path
    from nodes.lab.running.plan import parse_settings, parse_sweeps
    from nodes.lab.running.plan_files import from_plan_file
    from nodes.lab.running.workers import perform

    changes, sweeps = parse_settings(settings or ()), parse_sweeps(sweep or ())
    drawn = range(seed, seed + seeds)
    experiment = from_plan_file(typed_path(file), changes, policy or (), drawn, sweeps, live=True)
    sim.check_outputs(csv, html)
    with progress_bar("runs", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()) as bar:
        outcomes = {each: perform(each) for each in bar.track(list(experiment.runs()))}
    sim.present([experiment], outcomes, csv, html, as_json)


@testbed_app.command()
def compose(file: Annotated[Path, typer.Argument(help="A TOML description.")]) -> None:
    """Print a Compose file that runs a plan in containers. Save it beside docker-compose.yml."""
    from nodes.testbed.compose import compose_file
    from nodes.testbed.plan import read_plan

    print(compose_file(read_plan(file)))


@testbed_app.command(hidden=True)
def node(kind: str, folder: Path) -> None:
    """One node of the compose testbed."""
    from nodes.daemon import run_loop
    from nodes.testbed import hosts

    run_loop(hosts.run_node(kind, folder))


@testbed_app.command(hidden=True)
def view(folder: Path, listen: ListenOption = "127.0.0.1:0") -> None:
    """The workload and the view of the compose testbed."""
    import asyncio

    from nodes.testbed import hosts

    asyncio.run(hosts.run_view(folder, _prepare(listen), _announce))
