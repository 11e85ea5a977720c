"""The `testbed` commands."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from nodes.cli.output import say

if TYPE_CHECKING:
    from overlay.contact import Address

ListenOption = Annotated[str, typer.Option(metavar="HOST:PORT", help="Where to serve the view.")]

app = typer.Typer()
testbed_app = typer.Typer(
    help="Run a network with cheats in it, and watch it in a browser.", no_args_is_help=True
)
app.add_typer(testbed_app, name="testbed")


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


@testbed_app.command(hidden=True)
def node(kind: str, folder: Path) -> None:
    """One node of the compose testbed."""
    from nodes.daemon import run_loop
    from nodes.testbed import hosts

    run_loop(hosts.contain(kind, folder))


@testbed_app.command(hidden=True)
def view(folder: Path, listen: ListenOption = "127.0.0.1:0") -> None:
    """The workload and the view of the compose testbed."""
    import asyncio

    from nodes.testbed import hosts

    asyncio.run(hosts.conduct(folder, _prepare(listen), _announce))
