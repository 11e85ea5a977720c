"""Syncthing's side of the folder. Before it starts, it is set to speak only to its twin, on loopback."""

import json
import secrets
import socket
import subprocess
import tempfile
import time
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from bench import work

WAIT_S = 300
POLL_S = 0.05
CONFIG = """<configuration version="36">
  <folder id="tree" path="{tree}" type="{kind}" rescanIntervalS="0" fsWatcherEnabled="false">
    <device id="{us.id}"/><device id="{twin.id}"/><paused>{paused}</paused>
  </folder>
  <device id="{us.id}"><address>tcp://127.0.0.1:{us.port}</address></device>
  <device id="{twin.id}"><address>tcp://127.0.0.1:{twin.port}</address></device>
  <gui enabled="true" tls="false"><address>127.0.0.1:{us.api_port}</address><apikey>{us.key}</apikey></gui>
  <options>
    <listenAddress>tcp://127.0.0.1:{us.port}</listenAddress>
    <globalAnnounceEnabled>false</globalAnnounceEnabled>
    <localAnnounceEnabled>false</localAnnounceEnabled>
    <announceLANAddresses>false</announceLANAddresses>
    <relaysEnabled>false</relaysEnabled>
    <natEnabled>false</natEnabled>
    <stunKeepaliveStartS>0</stunKeepaliveStartS>
    <urAccepted>-1</urAccepted>
    <crashReportingEnabled>false</crashReportingEnabled>
    <autoUpgradeIntervalH>0</autoUpgradeIntervalH>
    <startBrowser>false</startBrowser>
    <setLowPriority>false</setLowPriority>
    <reconnectionIntervalS>5</reconnectionIntervalS>
  </options>
</configuration>"""


class Device:
    def __init__(self, home: Path) -> None:
        self.home, self.key = home, secrets.token_hex()
        self.port, self.api_port = _free_port(), _free_port()
        generate = ["syncthing", "generate", f"--home={home}", "--no-default-folder", "--skip-port-probing"]
        subprocess.run(generate, check=True, capture_output=True)
        self.id = ElementTree.parse(home / "config.xml").findall("device")[0].attrib["id"]

    @contextmanager
    def running(self, twin: "Device", tree: Path, sends: bool) -> Iterator[None]:
        kind, paused = ("sendonly", "false") if sends else ("receiveonly", "true")
        config = CONFIG.format(us=self, twin=twin, tree=tree, kind=kind, paused=paused)
        (self.home / "config.xml").write_text(config)
        serve = ["syncthing", "serve", f"--home={self.home}", "--no-browser", "--no-restart", "--no-upgrade"]
        with subprocess.Popen(serve, stdout=subprocess.DEVNULL) as process:
            try:
                yield
            finally:
                process.terminate()

    def ask(self, route: str, change: object = None) -> Any:
        request = urllib.request.Request(
            f"http://127.0.0.1:{self.api_port}/rest/{route}",
            data=None if change is None else json.dumps(change).encode(),
            headers={"X-API-Key": self.key},
            method="GET" if change is None else "PATCH",
        )
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as answer:
            return json.loads(answer.read() or "null")

    def holds(self, files: int) -> bool:
        status = self.ask("db/status?folder=tree")
        return status["state"] == "idle" and status["localFiles"] == files

    def is_linked_to(self, twin: "Device") -> bool:
        return self.ask("system/connections")["connections"][twin.id]["connected"]


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def _until(condition: Callable[[], bool]) -> None:
    deadline = time.monotonic() + WAIT_S
    while time.monotonic() < deadline:
        with suppress(OSError):  # it is not listening yet
            if condition():
                return
        time.sleep(POLL_S)
    raise TimeoutError("Syncthing did not get there")


def folder(scratch: Path) -> dict[str, float]:
    """From when the receiver's folder is unpaused. The sender has hashed, and the two are connected."""
    source = work.library(scratch)
    files = len(work.files_in(source))
    with tempfile.TemporaryDirectory(dir=scratch) as own:
        sender, receiver, copy = Device(Path(own, "a")), Device(Path(own, "b")), Path(own, "copy")
        with sender.running(receiver, source, sends=True), receiver.running(sender, copy, sends=False):
            _until(lambda: sender.holds(files) and receiver.is_linked_to(sender))
            began = time.perf_counter()
            receiver.ask("config/folders/tree", {"paused": False})
            _until(lambda: receiver.holds(files))
            seconds = time.perf_counter() - began
        work.check_copy(source, copy)
    (source / ".stfolder").rmdir()
    return {"folder": seconds}
