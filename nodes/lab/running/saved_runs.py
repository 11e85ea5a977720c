"""Finished runs on disk, so that a sweep resumes. A run is reused only while the code is the same."""

import inspect
import json
import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from hashlib import sha256
from pathlib import Path

from pydantic import ValidationError

from nodes.lab.base import Outcome
from nodes.lab.engines.policies import policy_class
from nodes.lab.running.plan import Run
from nodes.lab.scenarios.plans import IN_THE_LAB
from nodes.testbed.misbehaviour import make_attacker
from overlay.errors import LocalError

_ROOT = Path(__file__).parents[3]
_CODE = ("protocols/**/*.py", "nodes/lab/**/*.py", "nodes/testbed/*.py")


@cache
def fingerprint(policy: str, *misbehave: str) -> str:
    """Of the rules, the lab, and the modules that define this policy and these attackers."""
    paths = [path for pattern in _CODE for path in sorted(_ROOT.glob(pattern))]
    kinds: list[type] = [type(make_attacker(word)) for word in misbehave]
    with suppress(LocalError):  # a name that only its scenario knows
        kinds.append(policy_class(policy))
    modules = (inspect.getmodule(each) for kind in kinds for each in kind.__mro__)
    paths += [Path(file) for each in modules if (file := getattr(each, "__file__", None))]
    ours = (path for path in paths if path.is_file() and path.name != "abc.py")
    return sha256(b"".join(path.read_bytes() for path in ours)).hexdigest()


def code_of(run: Run) -> str:
    groups = json.loads(run.parameters)["nodes"].values() if run.scenario == IN_THE_LAB.name else ()
    return fingerprint(run.policy, *(word for group in groups for word in group["misbehave"]))


@dataclass
class SavedRuns:
    folder: Path

    def _path(self, run: Run) -> Path:
        key = sha256(repr((*run, code_of(run))).encode()).hexdigest()[:32]
        return self.folder / f"{run.scenario}-{key}.json"

    def get(self, run: Run) -> Outcome | None:
        try:
            return Outcome.model_validate_json(self._path(run).read_bytes())
        except (OSError, ValidationError):
            return None

    def put(self, run: Run, outcome: Outcome) -> None:
        """Raises `OSError`."""
        self.folder.mkdir(parents=True, exist_ok=True)
        draft = self._path(run).with_suffix(f".{os.getpid()}")
        draft.write_text(outcome.model_dump_json(), encoding="utf-8")
        draft.replace(self._path(run))

    def discard(self, runs: Iterable[Run]) -> None:
        for run in runs:
            with suppress(OSError):
                self._path(run).unlink()
