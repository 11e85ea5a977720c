"""The `demo` command."""

import dataclasses
from typing import TYPE_CHECKING, Annotated

import typer

from nodes.cli.options import JsonOption
from nodes.cli.output import report, say, table

if TYPE_CHECKING:
    from nodes.testbed.demo import Run

BAR_CHARS = 40

app = typer.Typer()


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

    from nodes.testbed.demo import run

    seed = random.randrange(10_000) if seed is None else seed
    if as_json:
        runs = [asyncio.run(run(policy, seed, lambda _: None)) for policy in ("blend", "random")]
        return report({"seed": seed, "runs": [dataclasses.asdict(each) for each in runs]}, True, print)
    say(
        f"Starting a network on this machine. Some of its members cheat; nobody is told which. (Seed {seed}.)"
    )
    trusting = asyncio.run(run("blend", seed, _show_round))
    _show_findings(trusting)
    say()
    say("Now the same files and requests in a new network, with providers chosen by chance.")
    blind = asyncio.run(run("random", seed, _show_round))
    say()
    return say(f"Bad downloads: {_total(trusting)} with blend, {_total(blind)} with random.")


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
    table(
        ["peer", "what it does", ">score", ">ab", ">cb", "what the network found"],
        (
            [
                each.name,
                each.truth,
                f"{each.score:z.2f}",
                f"{each.ab:z.2f}",
                f"{each.cb:z.2f}",
                each.conclusion,
            ]
            for each in run.findings
        ),
    )
    say("Score: the median of the members' own scores for it. AB: how good its files are (bad below 0).")
    say("CB: how believable its verdicts are (false below 0.5). The liars began in round 2.")


def _total(run: "Run") -> str:
    bad, downloads = sum(each.bad for each in run.rounds), sum(each.downloads for each in run.rounds)
    return f"{bad} of {downloads} ({bad / downloads:.0%})"
