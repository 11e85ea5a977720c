"""When the words of a `get` mean several things: all of them, or the one that the person picks."""

import sys
from typing import Any

from kith.errors import Error
from nodes.base.units import size
from nodes.cli.daemon_link import Daemon
from nodes.cli.output import note
from protocols.text import ids_in
from protocols.words import Words

CHOICES_SHOWN = 20


def several_meant(daemon: Daemon, text: str, provider: str | None) -> list[str]:
    """Each of several ids, or each match of a pattern. None if one thing is asked for."""
    if len(ids := ids_in(text)) > 1:
        return ids
    if not Words(text).is_a_pattern:
        return []
    found = daemon.get("choices", what=text, provider=provider)
    if not found["all"]:
        return []
    for warning in found["warnings"]:
        note(f"kith: {warning}")
    return list(dict.fromkeys(each["path"] for each in found["choices"]))


def ask_which(daemon: Daemon, text: str, provider: str | None) -> dict[str, Any] | None:
    """What to `get` instead, if there is a choice and somebody at a terminal makes it."""
    if not (sys.stdin and sys.stdin.isatty() and sys.stderr.isatty()):
        return None
    try:
        choices = daemon.get("choices", what=text, provider=provider)["choices"]
    except Error:
        return None
    if not 1 < len(choices) <= CHOICES_SHOWN:
        return None
    numbered = {str(number): each for number, each in enumerate(choices, start=1)}
    for number, each in numbered.items():
        facts = f"  {size(each['size'])}  {each['id'][:12]}" if each["id"] else ""
        note(f"{number:>3}  {each['path']}{facts}  from {each['provider_name']}")
    note(f"Which one? Type a number from 1 to {len(choices)}, or just Enter for none.")
    chosen = numbered.get(sys.stdin.readline().strip().rstrip("."))
    if chosen is None:
        raise Error("none was chosen, so nothing was fetched")
    return (
        {"what": chosen["id"]} if chosen["id"] else {"what": chosen["path"], "provider": chosen["provider"]}
    )
