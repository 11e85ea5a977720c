"""Each pair is run in turn, several times, so that both sides meet the same machine."""

import argparse
import json
import os
import platform
import statistics
import sys
import tempfile
from collections.abc import Callable
from importlib import import_module
from pathlib import Path

from bench import scale, work
from nodes.cli.output import note, table

Figures = dict[str, float]

UNITS = {
    "messages": "a second, 64 in flight; ours gain from batching",
    "unbatched": "a second, 64 in flight, each in an envelope of its own",
    "latency": "ms",
    "transfer": "MB/s",
    "delayed": "MB/s, with a round trip of 20 ms",
    "swarm": "MB/s, from three providers",
    "onion": "ms, from no onion or circuit",
    "warm onion": "ms, on one that is built",
    "warm": "ms, ours on one that is built, and theirs from no circuit",
    "folder": "s, beside Syncthing",
    "folder, rsync": "s, beside a local rsync",
    "ledger": "bytes for each file of the folder",
}
RATIOS = ("messages", "unbatched", "latency", "transfer", "onion", "warm", "folder")
PEERS = {"messages": "ipv8", "onion": "ipv8", "transfer": "torrent", "folder": "syncthing"}
PEERS |= {"delayed": "torrent", "swarm": "torrent"}
OURS, THEIRS = 0, 1


def _measures(name: str) -> list[tuple[int, Callable[[Path], Figures]]]:
    """A peer's library is loaded only if it is to run."""
    ours, theirs = import_module("bench.kith_side"), import_module(f"bench.{PEERS[name]}_side")
    measures = [(OURS, getattr(ours, name)), (THEIRS, getattr(theirs, name))]
    return [*measures, (THEIRS, work.rsync)] if name == "folder" else measures


def compare(rounds: int, only: list[str], as_json: bool) -> None:
    runs: dict[str, tuple[list[float], list[float]]] = {}
    with tempfile.TemporaryDirectory(prefix="kith-bench-") as temporary:
        folder = Path(temporary)
        for number in range(rounds):
            for name in only or PEERS:
                note(f"round {number + 1} of {rounds}: {name}")
                for side, measure in _measures(name):
                    for figure, value in measure(folder).items():
                        runs.setdefault(figure, ([], []))[side].append(value)
    ratios = {
        name: statistics.median(ours) / statistics.median(theirs)
        for name, (ours, theirs) in runs.items()
        if theirs
    }
    if as_json:
        figures = {
            name: {"unit": UNITS[name], "kith": ours, "peer": theirs} for name, (ours, theirs) in runs.items()
        }
        chosen = {name: ratios[name] for name in RATIOS if name in ratios}
        print(json.dumps({"ratios": chosen, "runs": figures, "machine": _machine()}, indent=2))
        return
    rows = (
        [name, *map(_spread, sides), f"{ratios[name]:.2f}" if name in ratios else "", UNITS[name]]
        for name, sides in runs.items()
    )
    table(["", ">kith", ">peer", ">ratio", "unit"], rows)
    print(f"Medians of {rounds} runs, with the lowest and the highest. {_machine()}.")


def _spread(values: list[float]) -> str:
    if not values:
        return ""
    digits = 0 if min(values) >= 100 else 2
    return f"{statistics.median(values):,.{digits}f} ({min(values):,.{digits}f} to {max(values):,.{digits}f})"


def _machine() -> str:
    return f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}"


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/bench")
    parser.add_argument("suite", nargs="?", choices=["compare", "scale"], default="compare")
    parser.add_argument("--json", action="store_true")
    parser.add_argument("--rounds", type=int, default=3)
    names = list(dict.fromkeys([*PEERS, *scale.MEASURES]))
    parser.add_argument("--only", action="append", choices=names, default=[], help="repeatable")
    parser.add_argument("--size", type=float, default=1, help="for scale: a fraction of the full sizes")
    given = parser.parse_args()
    if not set(given.only) <= set(scale.MEASURES if given.suite == "scale" else PEERS):
        sys.exit(f"--only {' '.join(given.only)} is not all part of the suite {given.suite}")
    if given.suite == "scale":
        scale.run(given.only, given.size, given.json)
    else:
        compare(given.rounds, given.only, given.json)


if __name__ == "__main__":
    main()
