"""Commands for services beyond files."""

import base64
import sys
from typing import Annotated, Any

import typer

from kith.errors import Error
from nodes.base.units import size
from nodes.cli.daemon_link import Daemon
from nodes.cli.files import providers_cell
from nodes.cli.options import HomeOption, JsonOption
from nodes.cli.output import note, report, table

app = typer.Typer()


@app.command()
def services(home: HomeOption = None, as_json: JsonOption = False) -> None:
    """List the services on offer, each with its providers ranked by their record in it."""

    def show(offered: list[dict[str, Any]]) -> None:
        if not offered:
            return note("Nobody offers a service.")
        rows = [[each["name"], providers_cell(each["providers"])] for each in offered]
        return table(["service", "providers (score)"], rows)

    report(Daemon(home).get("services"), as_json, show)


@app.command()
def call(
    service: str,
    provider: Annotated[
        str | None, typer.Option("--from", metavar="PEER", help="Ask only this peer.")
    ] = None,
    home: HomeOption = None,
    as_json: JsonOption = False,
) -> None:
    """Send stdin to a service, and write its answer to stdout."""
    from kith.calls import MAX_CALL_BYTES

    def show(answer: dict[str, Any]) -> None:
        sys.stdout.buffer.write(base64.urlsafe_b64decode(answer["data"]))
        sys.stdout.flush()
        note(f"Answered by {answer['provider_name']}. Judge it: kith rate {answer['ticket'][:12]} good|bad")

    if len(request := sys.stdin.buffer.read(MAX_CALL_BYTES + 1)) > MAX_CALL_BYTES:
        raise Error(f"a request holds at most {size(MAX_CALL_BYTES)}; share larger data as a file")
    data = base64.urlsafe_b64encode(request).decode()
    report(Daemon(home).post("call", slow=True, service=service, data=data, provider=provider), as_json, show)
