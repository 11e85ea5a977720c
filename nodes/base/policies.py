"""Finding a policy by name: a built-in one, an entry point, or `module:Class`. For the lab and the daemon."""

import importlib
import inspect
import math
import os
import sys
import traceback
from collections.abc import Callable, Iterable
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path

from overlay.errors import LocalError
from protocols.selection import POLICIES, Policy
from protocols.standing import Standing

ENTRY_POINTS = "kith.policies"


class UnknownPolicy(LocalError):
    def __init__(self, name: str, cause: str) -> None:
        super().__init__(f"there is no policy {name!r}: {cause}")
        self.name, self.cause = name, cause

    def __reduce__(self) -> tuple[type["UnknownPolicy"], tuple[str, str]]:
        return UnknownPolicy, (self.name, self.cause)


def find_policy(name: str, others: Iterable[str] = ()) -> type[Policy]:
    """`others` are further names that the caller accepts, to be listed if this one is unknown."""
    if name in POLICIES:
        return POLICIES[name]
    if ":" in name:
        return _load(name, name)
    installed = {each.name: each.value for each in entry_points(group=ENTRY_POINTS)}
    if name not in installed:
        names = ", ".join([*POLICIES, *others, *installed])
        raise UnknownPolicy(name, f"expected one of {names}, or module:Class")
    return _load(name, installed[name])


@cache
def _load(name: str, path: str) -> type[Policy]:
    module, _, attribute = (part.strip() for part in path.partition(":"))
    if module.endswith(".py") or not all(part.isidentifier() for part in (*module.split("."), attribute)):
        raise UnknownPolicy(name, "write it as module:Class, without a folder or .py")
    try:
        found = getattr(importlib.import_module(module), attribute, None)
    except Exception as error:  # noqa: BLE001 - the user's own code, which may raise anything
        if isinstance(error, ModuleNotFoundError) and f"{module}.".startswith(f"{error.name}."):
            raise UnknownPolicy(name, f"install {module}, or put its folder on PYTHONPATH") from None
        raise UnknownPolicy(name, f"mend {module}, whose import raised {error!r}") from None
    if not (isinstance(found, type) and issubclass(found, Policy)):
        raise UnknownPolicy(name, f"make {attribute} in {module} a subclass of protocols.selection.Policy")
    if inspect.isabstract(found):
        raise UnknownPolicy(name, f"give {attribute} a method score(self, standing)")
    score = _guarded(name, found.score)
    # No supernode has its code, so none can score by it.
    return type(found.__name__, (found,), {"is_public": False, "__module__": module, "score": score})


def _guarded(name: str, score: Callable[[Policy, Standing], float]) -> Callable[[Policy, Standing], float]:
    def guarded(policy: Policy, standing: Standing) -> float:
        try:
            if not math.isfinite(result := score(policy, standing)):
                raise ValueError(f"a score of {result}")
        except Exception as error:  # noqa: BLE001
            raise blame(name, error) from None
        return result

    return guarded


def blame(name: str, error: Exception) -> LocalError:
    """For what a user's own policy raised."""
    ours = tuple(str(Path(__file__).parents[2] / package) + os.sep for package in ("nodes", "protocols"))
    theirs = (
        each for each in traceback.extract_tb(error.__traceback__) if not each.filename.startswith(ours)
    )
    remedy = next(
        (f"see {frame.filename}, line {frame.lineno}" for frame in theirs),
        "check that `score` returns a number, and that the class is made as `Policy` is",
    )
    return LocalError(f"the policy {name} raised {error!r}; {remedy}")


def search_here() -> None:
    """Let a policy's module lie in the current folder. It comes last, so it shadows nothing."""
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
