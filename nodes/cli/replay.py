"""The `replay` command."""

from dataclasses import asdict
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from kith.locate import typed_path
from nodes.cli.options import JsonOption
from nodes.cli.output import note, progress_bar, report, say, table

app = typer.Typer()


class Dates(StrEnum):
    dmy = "dmy"
    mdy = "mdy"
    ymd = "ymd"


class Mark(StrEnum):
    point = "point"
    comma = "comma"


def _fraction(value: float) -> float:
    if not 0 < value <= 1:
        raise typer.BadParameter("give a fraction above 0 and at most 1, such as 0.2")
    return value


@app.command()
def replay(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE",
            help="A table of rater, target, rating, time.",
            readable=False,
            callback=lambda given: typed_path(given),
        ),
    ],
    policies: Annotated[
        list[str] | None,
        typer.Option("--policy", metavar="P", help="Repeatable; by default flow, blend, mda, ida, db, beta."),
    ] = None,
    score_last: Annotated[
        float,
        typer.Option(metavar="FRACTION", callback=_fraction, help="Learn from all, and score only the end."),
    ] = 1.0,
    ask_around: Annotated[
        bool, typer.Option("--ask-around", help="Give flow and blend SORT's recommendations too.")
    ] = False,
    columns: Annotated[
        str | None,
        typer.Option(metavar="A,B,C,D", help="Headings or numbers of the rater, target, rating and time."),
    ] = None,
    dates: Annotated[Dates | None, typer.Option(help="How to read a date such as 03/04/2021.")] = None,
    decimal: Annotated[Mark | None, typer.Option(help="The decimal mark in a time such as 1,234.")] = None,
    encoding: Annotated[str | None, typer.Option(metavar="NAME", help="The file's, such as cp1251.")] = None,
    exact_names: Annotated[
        bool, typer.Option("--exact-names", help="Keep apart names that differ only in case or spacing.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Score policies on real ratings: how well does each foresee the bad ones?"""

    from nodes.base.policies import search_here
    from nodes.lab.replay import scoring
    from nodes.lab.replay.ratings import Hints, read_ratings
    from overlay.errors import LocalError

    search_here()
    names = list(dict.fromkeys(policies or scoring.POLICIES))
    for name in names:
        scoring.check(name)
    hints = Hints(
        columns, dates.value if dates else None, decimal.value if decimal else None, encoding, exact_names
    )
    read = read_ratings(file, hints, note)
    ratings = scoring.usable(read)
    if not ratings:
        raise LocalError(f"{file}: every rating is 0 or of the rater itself; check --columns")
    with progress_bar() as bar:
        advance = partial(bar.advance, bar.add_task("Replaying", total=len(ratings) * len(names)))
        results = [scoring.replay(ratings, name, score_last, ask_around, advance) for name in names]
    if results[0].auc is None:
        kind = "good" if results[0].bad else "bad"
        note(f"None of the scored ratings is {kind}, so there is no AUC. Good is above 0, and bad below.")
    summary = {"ratings": len(read), "skipped": len(read) - len(ratings)}
    report({**summary, "results": [asdict(each) for each in results]}, as_json, _show)


def _show(outcome: dict[str, Any]) -> None:
    first = outcome["results"][0]
    skipped = f" Skipped, as 0 or of the rater itself: {outcome['skipped']:,}." if outcome["skipped"] else ""
    say(f"Ratings: {outcome['ratings']:,}. Scored: {first['scored']:,}, {first['bad']:,} bad.{skipped}")
    figures = ("auc", "average_precision", "public_auc")
    rows = [[each["policy"], *(_cell(each[name]) for name in figures)] for each in outcome["results"]]
    table(["policy", ">auc", ">average precision", ">public auc"], rows)


def _cell(figure: float | None) -> str:
    return "-" if figure is None else f"{figure:.3f}"
