"""Commands that start and stop the daemon."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from kith.errors import Error, NotRunning
from kith.locate import already_running, home_folder, usual_home
from nodes.cli.daemon_link import POLL_S, Daemon
from nodes.cli.options import HomeOption, JsonOption
from nodes.cli.output import report, say
from overlay.errors import KithError
from overlay.system.programs import apart

STOP_WAIT_S = 15
START_WAIT_S = 120  # for it to answer at all; a large database may have to be upgraded
READY_WAIT_S = 20  # from then, for a supernode
LOG_FILE = "kith.log"
KITH = ("-P", "-m", "nodes.cli")  # Python's arguments

app = typer.Typer()


class Switch(StrEnum):
    on = "on"
    off = "off"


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
    detach: Annotated[
        bool, typer.Option("--detach", help="Run in the background, and return once the node is ready.")
    ] = False,
    log: Annotated[Path | None, typer.Option(metavar="FILE", help="Log there, and not on stderr.")] = None,
    home: HomeOption = None,
) -> None:
    """Run the daemon, until Ctrl-C or `kith stop`."""
    if detach:
        return _detach(Daemon(home), log)

    from nodes import daemon
    from nodes.base.home import Home
    from nodes.base.settings import load_settings
    from overlay import logs

    folder = Home(home_folder(home))
    flags = {"listen": listen, "control": control, "advertise": advertise, "policy": policy, "check": check}
    if log:
        folder.membership()  # whose absence says more than that of the log's folder
        logs.configure("error", log)
    try:
        settings = load_settings(folder.folder, {**flags, "share": share or None, "agent": agent or None})
        logs.configure(settings.log_level, log)
        return daemon.run_loop(daemon.serve(folder, settings))
    except KithError as error:
        if log:  # nobody may be reading stderr
            daemon.log.error(str(error))
        raise


def _detach(daemon: Daemon, log: Path | None) -> None:
    if daemon.is_alive():
        raise Error(already_running(daemon.home))
    log = log or daemon.home / LOG_FILE
    arguments = [*(each for each in sys.argv[1:] if each != "--detach"), f"--log={log}"]
    with tempfile.TemporaryFile() as complaints:
        quiet = subprocess.DEVNULL
        process = subprocess.Popen(
            [sys.executable, *KITH, *arguments], stdin=quiet, stdout=quiet, stderr=complaints, **apart()
        )
        node = _await_ready(daemon, process)
        if process.poll() is not None:
            complaints.seek(0)
            last_words = complaints.read().decode(errors="replace").strip().rpartition("\n")[2]
            raise Error(last_words.removeprefix("kith: ") or f"the daemon has ended; see {log}")
    if not (node and node["ready"]):
        cause = node["warnings"][0] if node and node["warnings"] else f"see {log}"
        raise Error(f"the daemon is running and goes on trying, but is not ready: {cause}")
    say(f"{node['name']} is running in {node['network']}.")
    say("`kith ui` opens its dashboard, and `kith stop` ends it.")


def _await_ready(daemon: Daemon, process: "subprocess.Popen[bytes]") -> Any:
    """Its last status, if it gave any."""
    node, deadline = None, time.monotonic() + START_WAIT_S
    while process.poll() is None and time.monotonic() < deadline and not (node and node["ready"]):
        time.sleep(POLL_S)
        with suppress(NotRunning):
            node = daemon.glance("status")
            deadline = min(deadline, time.monotonic() + READY_WAIT_S)
    return node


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


@app.command()
def autostart(switch: Switch, home: HomeOption = None, as_json: JsonOption = False) -> None:
    """Start the daemon whenever you log in, or no longer. It then takes its settings from config.toml."""
    from hashlib import sha256

    from nodes.base.home import Home
    from overlay.system import autostart as services

    folder = home_folder(home)
    name = "kith" if folder == usual_home() else f"kith-{sha256(os.fsencode(folder)).hexdigest()[:8]}"
    file = services.service_file(name)
    if switch == Switch.on:
        Home(folder).membership()
        services.turn_on(name, [*KITH, "run", f"--home={folder}", f"--log={folder / LOG_FILE}"])
        text = f"Kith will start whenever you log in, by {file}"
    elif services.turn_off(name):
        text = "Kith will no longer start when you log in. A daemon that is running goes on."
    else:
        text = "Kith was not set to start when you log in."
    report({"autostart": switch == Switch.on, "file": str(file)}, as_json, lambda _: say(text))
