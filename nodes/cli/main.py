"""The entry point. An expected failure is one line on stderr and exit status 1."""

import io
import os
import sys
from functools import partial
from typing import Annotated, Any

import typer

from kith.errors import Error
from nodes.cli import (
    downloads,
    files,
    invites,
    members,
    network,
    node,
    replay,
    running,
    services,
    shares,
    sim,
    status,
    testbed,
    trace,
    transfers,
    trust,
    votes,
)
from nodes.cli.output import note, say
from overlay.errors import KithError

app = typer.Typer(
    help="Share files on a LAN, with a network that learns whom to trust.",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for module in (
    node,
    running,
    status,
    invites,
    members,
    votes,
    network,
    shares,
    files,
    downloads,
    transfers,
    services,
    trust,
    trace,
    testbed,
    sim,
    replay,
):
    app.add_typer(module.app)


def _version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        say(f"kith {version('kithnet')}")
        raise typer.Exit


@app.callback()
def common(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Print the version.")] = False,
    home: Annotated[str | None, typer.Option("--home", hidden=True)] = None,  # only completion finds it here
) -> None:
    pass


def _common_options_last(arguments: list[str]) -> list[str]:
    """`--home` and `--json` may stand anywhere, though it is the innermost command that reads them."""
    end = arguments.index("--") if "--" in arguments else len(arguments)
    words, common = iter(arguments[:end]), []
    rest = []
    for word in words:
        if word == "--json" or word.startswith("--home="):
            common.append(word)
        elif word == "--home":
            common += [word, *filter(None, [next(words, None)])]
        else:
            rest.append(word)
    return [*rest, *common, *arguments[end:]] if rest else arguments[end:]


def _without_types(command: Any) -> Any:
    """Help shows a parameter's choices and placeholder, and not Python's name for its type."""
    for each in command.get_params(typer.Context(command, **app.info.context_settings or {})):
        if hasattr(each, "display_type"):  # an older Typer shows none
            each.display_type_rich = partial(_placeholder, each)
    for inner in getattr(command, "commands", {}).values():
        _without_types(inner)
    return command


def _placeholder(parameter: Any, ctx: object) -> str:
    if "|" in (choices := str(parameter.display_type(ctx))):
        return choices.strip("<>")
    is_bare = parameter.param_type_name == "argument" or parameter.is_flag
    return "" if is_bare else str(parameter.metavar or parameter.name.upper())


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal cannot show is no failure.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        command = _without_types(typer.main.get_command(app))
        command(_common_options_last(sys.argv[1:]), prog_name="kith", windows_expand_args=False)
    except (Error, KithError) as error:
        note(f"kith: {error}")
        sys.exit(1)
    except BrokenPipeError:  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
