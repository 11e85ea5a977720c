"""Starting and ending other programs."""

import os
import shlex
import signal
import subprocess
import sys
from contextlib import suppress
from typing import Any


def apart() -> dict[str, Any]:
    """Options of `Popen` for a program that our terminal, and its Ctrl-C, do not reach."""
    if sys.platform == "win32":
        return {"creationflags": subprocess.CREATE_NO_WINDOW | subprocess.CREATE_NEW_PROCESS_GROUP}
    return {"start_new_session": True}


def kill_with_its_children(pid: int) -> None:
    """One that was started `apart`."""
    if sys.platform == "win32":
        import psutil

        with suppress(psutil.Error):
            parent = psutil.Process(pid)
            for process in (parent, *parent.children(recursive=True)):
                with suppress(psutil.Error):
                    process.kill()
    else:
        with suppress(ProcessLookupError, PermissionError):  # the second is macOS's word for one that ended
            os.killpg(pid, signal.SIGKILL)


def split_command(text: str) -> list[str]:
    """As this system's users write one. Raises `ValueError`."""
    words = shlex.shlex(text, posix=True)
    words.whitespace_split, words.commenters = True, ""
    if sys.platform == "win32":
        words.escape, words.quotes = "", '"'
    return list(words)


def reads_arguments_as_code(program: str) -> bool:
    """Windows' shells do, so a file named `a&b` would run `b`. Batch files run in one."""
    name = os.path.basename(program).lower()
    shells = ("cmd.exe", "powershell.exe")
    return sys.platform == "win32" and (name in shells or name.endswith((".bat", ".cmd")))
