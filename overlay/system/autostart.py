"""A program that starts when its user logs in: a systemd unit, a launchd agent or a Windows task.

Only a service that was written here is ever replaced or removed.
"""

import os
import plistlib
import re
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from xml.sax.saxutils import escape

from platformdirs import user_config_path

from overlay.errors import LocalError
from overlay.system.files import cause_of

MARK = "Written by `kith autostart`"
SCHEDULER_WAIT_S = 30

_UNIT = """\
# {mark}
[Unit]
Description=Kith file sharing

[Service]
ExecStart={command}
Restart=on-failure
RestartSec=30

[Install]
WantedBy=default.target
"""
_TASK = """\
<?xml version="1.0" encoding="UTF-16"?>
<Task version="1.2" xmlns="http://schemas.microsoft.com/windows/2004/02/mit/task">
  <RegistrationInfo><Description>{mark}</Description></RegistrationInfo>
  <Triggers><LogonTrigger><UserId>{user}</UserId></LogonTrigger></Triggers>
  <Principals>
    <Principal id="Owner"><UserId>{user}</UserId><LogonType>InteractiveToken</LogonType></Principal>
  </Principals>
  <Settings>
    <DisallowStartIfOnBatteries>false</DisallowStartIfOnBatteries>
    <StopIfGoingOnBatteries>false</StopIfGoingOnBatteries>
    <ExecutionTimeLimit>PT0S</ExecutionTimeLimit>
    <Priority>5</Priority>
  </Settings>
  <Actions Context="Owner">
    <Exec><Command>{program}</Command><Arguments>{arguments}</Arguments></Exec>
  </Actions>
</Task>
"""


def service_file(name: str) -> Path:
    if sys.platform == "win32":
        return user_config_path("kith-tasks", appauthor=False) / f"{name}.xml"
    if sys.platform == "darwin":
        return Path.home() / "Library" / "LaunchAgents" / f"{name}.plist"
    return user_config_path() / "systemd" / "user" / f"{name}.service"


def turn_on(name: str, python_arguments: Sequence[str]) -> None:
    file = _ours(name)
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        if sys.platform == "win32":
            file.write_text(_task(python_arguments), encoding="utf-16")
            _schedule(file, "/Create", "/TN", name, "/XML", str(file), "/F")
        elif sys.platform == "darwin":
            file.write_bytes(_agent(name, [sys.executable, *python_arguments]))
        else:
            file.write_bytes(os.fsencode(_unit([sys.executable, *python_arguments])))
            _wanted(file).parent.mkdir(exist_ok=True)  # from here on, what `systemctl enable` does
            _wanted(file).unlink(missing_ok=True)
            _wanted(file).symlink_to(file)
    except OSError as error:
        raise LocalError(f"cannot write {file}: {cause_of(error)}") from None


def turn_off(name: str) -> bool:
    """Whether it was on."""
    if not (file := _ours(name)).exists():
        return False
    try:
        if sys.platform == "win32":
            _schedule(file, "/Delete", "/TN", name, "/F")
        _wanted(file).unlink(missing_ok=True)
        file.unlink()
    except OSError as error:
        raise LocalError(f"cannot remove {file}: {cause_of(error)}") from None
    return True


def _ours(name: str) -> Path:
    file = service_file(name)
    if file.is_file() and MARK.encode() not in file.read_bytes().replace(b"\0", b""):  # which undoes UTF-16
        raise LocalError(f"{file} was written by hand, so it is left alone; move it away first")
    return file


def _wanted(unit: Path) -> Path:
    return unit.parent / "default.target.wants" / unit.name


def _unit(command: Sequence[str]) -> str:
    def escaped(word: str) -> str:
        return re.sub(r'[\\"\x00-\x1f]', lambda found: f"\\x{ord(found[0]):02x}", word).replace("%", "%%")

    program, *arguments = map(escaped, command)
    words = [program, *(each.replace("$", "$$") for each in arguments)]
    return _UNIT.format(mark=MARK, command=" ".join(f'"{word}"' for word in words))


def _agent(name: str, command: Sequence[str]) -> bytes:
    again_after_a_failure = {"KeepAlive": {"SuccessfulExit": False}, "ThrottleInterval": 30}
    return plistlib.dumps(
        {"Label": name, "Comment": MARK, "ProgramArguments": command, "RunAtLoad": True}
        | again_after_a_failure
    )


def _task(python_arguments: Sequence[str]) -> str:
    windowless = Path(sys.executable).with_name("pythonw.exe")
    return _TASK.format(
        mark=MARK,
        user=escape(f"{os.environ['USERDOMAIN']}\\{os.environ['USERNAME']}"),
        program=escape(str(windowless) if windowless.exists() else sys.executable),
        arguments=escape(subprocess.list2cmdline(python_arguments)),
    )


def _schedule(file: Path, *arguments: str) -> None:
    with tempfile.TemporaryFile("w+", errors="replace") as said:  # a service that it starts would hold a pipe
        try:
            command = ["schtasks", *arguments]
            done = subprocess.run(
                command, stdin=subprocess.DEVNULL, stdout=said, stderr=said, timeout=SCHEDULER_WAIT_S
            )
            said.seek(0)
            trouble = done.returncode and f"refused: {' '.join(said.read().split())}"
        except subprocess.TimeoutExpired:
            trouble = f"has not answered in {SCHEDULER_WAIT_S} s"
    if trouble:
        file.unlink()
        raise LocalError(f"the Task Scheduler {trouble}")
