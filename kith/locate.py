"""From a node's folder to its running daemon. Imports little, since every command starts here."""

import json
import os
import re
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from kith.errors import Error, NotRunning

MEMBERSHIP_FILE = "node.json"
ADDRESS_FILE = "control.json"
TOKEN_FILE = "control.token"
ANSWER_WAIT_S = 90  # longer than any call waits for the network


class Control(NamedTuple):
    address: str
    token: str
    pid: int


def typed_path(given: str | os.PathLike[str]) -> Path:
    """A path as people type, paste and drop it. One that exists as it stands is left so."""
    text = os.fspath(given)
    if os.path.lexists(text) and not text.startswith("~"):
        return Path(text)
    text = text.strip().strip("\ufeff\u200b\u202a\u202c")
    if quoted := re.fullmatch("[\"'`“‘](.+)[\"'`”’]/?", text):
        text = quoted[1]
    if url := re.fullmatch("file:(?://(?:localhost)?)?(/(?!/).*)", text, re.IGNORECASE):
        path = unquote(url[1], errors="surrogateescape")
        return Path(path[1:] if os.path.splitdrive(path[1:])[0] else path)
    if not os.path.lexists(text) and os.sep != "\\":
        text = re.sub(r"\\([ ()&'])", r"\1", text)  # as a terminal writes a folder that is dropped on it
    return Path(os.path.expanduser(text) if "\0" not in text else text)


def home_folder(given: str | os.PathLike[str] | None = None) -> Path:
    if chosen := given or os.environ.get("KITH_HOME"):
        return typed_path(chosen).absolute()
    return usual_home()


def usual_home() -> Path:
    from platformdirs import user_data_path

    return user_data_path("kith", appauthor=False)


def find_control(home: Path) -> Control:
    try:
        found = json.loads((home / ADDRESS_FILE).read_bytes())
        return Control(found["address"], (home / TOKEN_FILE).read_text().strip(), found["pid"])
    except PermissionError:
        raise Error(f"{home} belongs to another user; run this as its owner, or give --home") from None
    except (OSError, ValueError, KeyError, TypeError):
        raise not_running(home) from None


def not_running(home: Path) -> NotRunning:
    if not (home / MEMBERSHIP_FILE).exists():
        return NotRunning(no_node(home))
    return NotRunning(f"the daemon of {home} is not running; start it with `kith run`")


def no_node(home: Path) -> str:
    return f"there is no node in {home}; make one with `kith init NETWORK` or `kith join INVITE`"


def already_running(home: Path) -> str:
    return f"a kith daemon is already running in {home}; `kith stop` it, or give another --home"


def no_answer(control: Control) -> Error:
    return Error(f"the daemon (process {control.pid}) does not answer; restart it")


def older_daemon() -> Error:
    """It lacks a route, as after an upgrade with no restart."""
    return Error("the running daemon is an older Kith; `kith stop` it and start it again", "older-daemon")


def too_long() -> Error:
    """The daemon's HTTP parser refuses such a request, and not in JSON."""
    return Error("that is too long to ask; give fewer words", "bad-request")
