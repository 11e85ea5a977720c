"""Commands that show how a running node is, and change its settings."""

import os
import sys
from typing import Annotated, Any

import typer

from kith.errors import Error
from kith.locate import find_control, typed_path
from nodes.base.units import plural, size
from nodes.cli.daemon_link import Daemon
from nodes.cli.options import HomeOption, JsonOption
from nodes.cli.output import report, say, table

app = typer.Typer()
settings_app = typer.Typer()
app.add_typer(settings_app, name="settings")


@app.command()
def status(home: HomeOption = None, as_json: JsonOption = False) -> None:
    """Show who this node is, and whether it is ready."""
    report(Daemon(home).get("status"), as_json, _show_status)


def _show_status(node: dict[str, Any]) -> None:
    role = node["role"] or "not a member"
    duties = f"{role} and supernode" if node["is_supernode"] else role
    say(f"{node['name']} ({node['id'][:12]}) in {node['network']}: {duties}")
    state = f"ready; searches go through {node['supernode_name']}" if node["ready"] else "not ready"
    say(f"  state     {state}")
    if prospects := node["prospects"]:
        say(f"  may       {'; '.join(prospects['allows'])}")
        if prospects["missing"]:
            say(f"  next role {prospects['next_role']}, which takes {prospects['missing']}")
    say(f"  address   {', '.join(node['addresses'])}")
    say(f"  offering  {plural(node['files'], 'file')}")
    if rep := node["rep"]:
        say(f"  traffic   {size(rep['uploaded_good'])} given, {size(rep['downloaded'])} taken")
        if rep["service"] < 1:
            say(
                f"  waiting   {1 - rep['service']:.0%} of your requests must wait; sharing more shortens that"
            )
    agents = f", and asks {plural(node['hirep']['agents'], 'agent')}" if node["hirep"]["active"] else ""
    say(f"  trust     chooses providers by the policy {node['policy']}{agents}")
    if node["hirep"]["is_agent"]:
        say("  agent     this node collects other members' anonymous verdicts")
    if node["queued_verdicts"]:
        say(f"  queued    {plural(node['queued_verdicts'], 'verdict')}, until a supernode answers")
    for warning in node["warnings"]:
        say(f"  warning   {warning}")
    if node["ready"] and not node["warnings"]:
        say("Nothing needs your attention.")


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
        # With a pass, since other users can read the browser's command line.
        webbrowser.open(f"http://{control.address}/ui/#pass={daemon.post('pass')['pass']}")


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


@settings_app.callback(invoke_without_command=True)
def settings(context: typer.Context, home: HomeOption = None, as_json: JsonOption = False) -> None:
    """Show this node's speed limits and download folder, or change one without a restart."""

    def show(now: dict[str, Any]) -> None:
        table(["setting", "value"], ([name, _in_words(value)] for name, value in now.items()))

    if context.invoked_subcommand is None:
        report(Daemon(home).get("settings"), as_json, show)


@settings_app.command("set")
def set_setting(
    name: Annotated[str, typer.Argument(help="upload_limit, download_limit or downloads.")],
    value: Annotated[str, typer.Argument(help="Such as 2MB, off, or a folder.")],
    home: HomeOption = None,
    as_json: JsonOption = False,
) -> None:
    """Change a setting. It holds at once, and after a restart."""
    name = name.replace("-", "_")
    value = os.path.abspath(typed_path(value)) if name == "downloads" else value
    now = Daemon(home).post("settings/set", name=name, value=value)
    report(now, as_json, lambda _: say(f"{name} is now {_in_words(now[name])}"))


def _in_words(value: int | str | None) -> str:
    return f"{size(value)}/s" if isinstance(value, int) else value or "off"
