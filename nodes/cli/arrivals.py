"""Saying what a `get` did, or would do."""

import os
from typing import Any

from nodes.base.units import plural, size
from nodes.cli.daemon_link import Daemon
from nodes.cli.output import say

CHANGES_SHOWN = 20


def show_arrival(daemon: Daemon, transfer: dict[str, Any]) -> None:
    files = [file for file in transfer["files"] if file["verdict"] != "bad"]
    if transfer.get("dry_run"):
        _show_forecast(transfer)
    elif transfer["name"].endswith("/"):
        _show_folder(transfer, files, _source(daemon, files))
    elif files:
        _show_file(transfer, files[0], _source(daemon, files))


def _source(daemon: Daemon, files: list[dict[str, Any]]) -> str:
    names = {member["id"]: member["name"] for member in daemon.get("members")}
    senders = dict.fromkeys(names.get(each, each[:12]) for file in files for each in file["providers"])
    return f" from {', '.join(senders)}" if senders else ""


def _show_file(transfer: dict[str, Any], file: dict[str, Any], source: str) -> None:
    if transfer.get("changes", {}).get("unchanged"):
        say(f"{file['path']} is already here.")
    else:
        say(f"Saved {file['path']} ({size(file['size'])}){source}")
    if not file["vouched"] and file["providers"]:
        say(f"Once you have looked at it: kith rate {file['id'][:12]} good|bad")


def _show_folder(transfer: dict[str, Any], files: list[dict[str, Any]], source: str) -> None:
    where = os.path.join(transfer.get("path") or os.path.join(transfer["folder"], transfer["name"]), "")
    changes = transfer.get("changes", {})
    happened = {change for change, count in changes.items() if count}
    if happened == {"unchanged"} and transfer["state"] == "done":
        standing = "nothing was changed" if transfer["warnings"] else "up to date"
        say(f"{where} is already here, and {standing} ({plural(len(files), 'file')}).")
    elif happened - {"new"}:
        _list_changes(transfer)
        outcome = "Updated" if happened - {"unchanged", "kept"} else "No file was changed in"
        say(f"{outcome} {where}: {_counts(changes)}.")
    elif files:
        say(f"Saved {plural(len(files), 'file')} ({size(transfer['received'])}){source} in {where}")
    elif transfer["state"] == "done":
        say(f"No file was saved in {where}")
    if transfer.get("replaced"):
        say(f"What was replaced or deleted is kept for 30 days in {transfer['replaced']}")
    if transfer.get("conflicts"):
        say("For the provider's version of a file that was left, move yours away and get the folder again.")
    if any(file["providers"] and not file["vouched"] for file in files) and happened != {"unchanged"}:
        say(f"Once you have looked at them: kith rate {transfer['id']} good|bad")


def _show_forecast(transfer: dict[str, Any]) -> None:
    where = os.path.join(transfer["path"], "") if transfer["name"].endswith("/") else transfer["path"]
    _list_changes(transfer)
    say(f"Nothing was changed. {where} would have: {_counts(transfer['changes'])}.")


def _list_changes(transfer: dict[str, Any]) -> None:
    for each in transfer["changed"][:CHANGES_SHOWN]:
        say(f"  {each['change']:8} {each['path']}")
    count = sum(transfer["changes"].values()) - transfer["changes"]["unchanged"]
    if len(transfer["changed"]) > CHANGES_SHOWN:
        say(f"  and {count - CHANGES_SHOWN:,} more")


def _counts(changes: dict[str, int]) -> str:
    return ", ".join(f"{count:,} {change}" for change, count in changes.items() if count) or "nothing"
