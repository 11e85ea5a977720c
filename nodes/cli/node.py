"""Commands that make, start and stop a node."""

import os
import sys
import time
from pathlib import Path
from typing import Annotated, Any

import typer

from kith.errors import Error, NotRunning
from kith.locate import find_control, home_folder
from nodes.base.units import plural, size
from nodes.cli.daemon_link import POLL_S, Daemon
from nodes.cli.options import HomeOption, JsonOption, NameOption
from nodes.cli.output import note, report, say

STOP_WAIT_S = 15
MAX_INVITE_BYTES = 2**16

app = typer.Typer()


@app.command()
def init(
    network: Annotated[str, typer.Argument(help="A name for the network.")],
    name: NameOption = None,
    home: HomeOption = None,
    as_json: JsonOption = False,
) -> None:
    """Found a network. This node is its first admin and supernode."""
    from nodes import enrol
    from nodes.base.home import Home

    folder = Home(home_folder(home))
    membership = enrol.found(folder, network, name)
    _welcome("Founded", folder.identity().id, membership, as_json)


@app.command()
def join(
    invite: Annotated[
        list[str], typer.Argument(metavar="INVITE|-", help="What `kith invite` printed; - reads stdin.")
    ],
    name: NameOption = None,
    home: HomeOption = None,
    as_json: JsonOption = False,
) -> None:
    """Join a network. The next `kith run` is a member."""
    import asyncio

    from nodes import enrol
    from nodes.base import saved_text
    from nodes.base.home import Home
    from nodes.base.settings import load_settings

    text = " ".join(invite)
    if os.path.isfile(text):
        raise Error(f"{text} is a file; give its content with `kith join - < {text}`")
    if invite == ["-"]:
        if sys.stdin.isatty():
            note("Paste the invite, then press Enter and Ctrl-D.")
        try:
            text = saved_text.decode(sys.stdin.buffer.read(MAX_INVITE_BYTES))
        except UnicodeDecodeError:
            raise Error("the invite is not Unicode text; save it as UTF-8, or paste it") from None
    folder = Home(home_folder(home))
    membership = asyncio.run(enrol.join(folder, load_settings(folder.folder, {}), text, name))
    _welcome("Joined", folder.identity().id, membership, as_json)


def _welcome(verb: str, node: bytes, membership: Any, as_json: bool) -> None:
    result = {"id": node.hex(), "name": membership.name, "network": membership.network_name}
    text = f"{verb} {membership.network_name} as {membership.name}. Start the node with `kith run`."
    report(result, as_json, lambda _: say(text))


@app.command()
def run(
    listen: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="For other nodes; 0.0.0.0:7447.")
    ] = None,
    control: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="For commands; 127.0.0.1:0.")
    ] = None,
    advertise: Annotated[str | None, typer.Option(metavar="HOST", help="Where others should call.")] = None,
    share: Annotated[
        list[Path] | None, typer.Option(metavar="DIR", help="Share a folder; repeatable.")
    ] = None,
    policy: Annotated[str | None, typer.Option(metavar="NAME", help="How to choose providers; flow.")] = None,
    check: Annotated[
        str | None, typer.Option(metavar="CMD", help="Judges each download: 0 good, 1 bad.")
    ] = None,
    agent: Annotated[bool, typer.Option("--agent", help="Also serve as a hiREP reputation agent.")] = False,
    home: HomeOption = None,
) -> None:
    """Run the daemon, until Ctrl-C or `kith stop`."""
    from nodes import daemon
    from nodes.base.home import Home
    from nodes.base.settings import load_settings
    from overlay import logs

    folder = Home(home_folder(home))
    flags = {"listen": listen, "control": control, "advertise": advertise, "policy": policy, "check": check}
    settings = load_settings(folder.folder, {**flags, "share": share or None, "agent": agent or None})
    logs.configure(settings.log_level)
    daemon.run_loop(daemon.serve(folder, settings))


@app.command()
def status(home: HomeOption = None, as_json: JsonOption = False) -> None:
    """Show who this node is, and whether it is ready."""
    report(Daemon(home).get("status"), as_json, _show_status)


def _show_status(node: dict[str, Any]) -> None:
    role = node["role"] or "not a member"
    duties = f"{role} and supernode" if node["is_supernode"] else role
    say(f"{node['name']} ({node['id'][:12]}) in {node['network']}: {duties}")
    say(f"  state     {'ready, attached to ' + node['supernode_name'] if node['ready'] else 'not ready'}")
    if prospects := node["prospects"]:
        say(f"  may       {'; '.join(prospects['allows'])}")
        if prospects["missing"]:
            say(f"  next role {prospects['next_role']}, which takes {prospects['missing']}")
    say(f"  address   {', '.join(node['addresses'])}")
    say(f"  offering  {plural(node['files'], 'file')}")
    say(f"  policy    {node['policy']}")
    hirep = node["hirep"]
    state = f"asking {plural(hirep['agents'], 'agent')}" if hirep["active"] else f"silent: {hirep['why_not']}"
    say(f"  hirep     {state}; this node is an agent" if hirep["is_agent"] else f"  hirep     {state}")
    if rep := node["rep"]:
        say(f"  traffic   {size(rep['uploaded_good'])} given, {size(rep['downloaded'])} taken")
        say(f"  service   {rep['service']:.0%} of requests at once")
    if node["queued_verdicts"]:
        say(f"  queued    {plural(node['queued_verdicts'], 'verdict')}")
    for warning in node["warnings"]:
        say(f"  warning   {warning}")


@app.command()
def ui(home: HomeOption = None, as_json: JsonOption = False) -> None:
    """Open this node's dashboard in a browser."""
    import webbrowser

    daemon = Daemon(home)
    daemon.get("status")
    control = find_control(daemon.home)
    url = f"http://{control.address}/ui/#token={control.token}"
    report({"url": url}, as_json, lambda _: say(url))
    if not as_json and sys.stdout.isatty():
        # Through a private file, since other users can read the browser's command line.
        opener = daemon.home / "dashboard.html"
        opener.touch(0o600)
        opener.write_text(f'<meta http-equiv="refresh" content="0;url={url}">')
        webbrowser.open(opener.as_uri())


@app.command()
def doctor(home: HomeOption = None, as_json: JsonOption = False) -> None:
    """Check the port, the address, the clock and the disks, and say how to mend them."""
    checks = Daemon(home).get("doctor")
    report(checks, as_json, _show_checks)
    if problems := [check for check in checks if check["state"] == "problem"]:
        raise Error(f"{problems[0]['detail']}; {problems[0]['remedy']}")


def _show_checks(checks: list[dict[str, Any]]) -> None:
    for check in checks:
        say(f"{check['state']:<8} {check['name']:<14} {check['detail']}")
        if check["remedy"]:
            say(f"{'':<23} remedy: {check['remedy']}")


@app.command()
def stop(home: HomeOption = None, as_json: JsonOption = False) -> None:
    """Stop the daemon, and wait until it has."""
    daemon = Daemon(home)
    try:
        stopping = daemon.post("stop")
    except NotRunning as error:
        raise NotRunning(str(error).removesuffix("; start it with `kith run`")) from None
    deadline = time.monotonic() + STOP_WAIT_S
    while daemon.is_alive():
        if time.monotonic() > deadline:
            remedy = f"end process {stopping['pid']} by hand"
            raise Error(f"the daemon has not stopped after {STOP_WAIT_S} s; {remedy}")
        time.sleep(POLL_S)
    report(stopping, as_json, lambda _: say("Stopped."))
