"""The `trace` command."""

import time
from typing import Annotated, Any

import typer

from nodes.base.units import plural
from nodes.cli.daemon_link import Daemon
from nodes.cli.options import HomeOption, JsonOption
from nodes.cli.output import report, say

app = typer.Typer()


@app.command()
def trace(
    id: Annotated[
        str | None,
        typer.Argument(help="Of a transfer, a content or a ticket; without one, the newest ended transfer."),
    ] = None,
    home: HomeOption = None,
    as_json: JsonOption = False,
) -> None:
    """Tell one download's story: who was asked, what they said, and who was chosen."""
    report(Daemon(home).get("trace", id=id), as_json, _show)


def _show(story: dict[str, Any]) -> None:
    began = story["steps"][0]["time"]
    when = time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(began))
    say(f"{story['name']} (transfer {story['id']}, {story['state']}), asked for at {when}")
    say()
    for step in story["steps"]:
        margin = f"{step['time'] - began:z8.3f} s  {step['kind']:<8}  "
        say(margin + step["text"])
        for line in step["lines"]:
            say(f"{' ' * len(margin)}  {line}")
    if story["left_out"]:
        say()
        say(f"It is a long story, so it is told without {plural(story['left_out'], 'step')}.")
    if story["error"]:
        say()
        say(f"It failed: {story['error']}")
