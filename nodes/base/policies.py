"""Finding a policy by name: a built-in one, an entry point, or `module:Class`. For the lab and the daemon."""

import importlib
import inspect
import math
import os
import sys
import traceback
from collections.abc import Iterable
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from typing import TypeVar

from overlay.errors import LocalError
from overlay.identity import NodeId
from protocols.selection import POLICIES, Policy
from protocols.standing import Standing

T = TypeVar("T")

ENTRY_POINTS = "kith.policies"

_CHECK_THE_POLICY = "check that `score` returns a number, and that the class is made as `Policy` is"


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


def load_class(path: str, base: type[T], otherwise: str) -> type[T]:
    """A user's subclass, from `module:Class`. Raises `ValueError`, which gives the remedy."""
    module, _, attribute = (part.strip() for part in path.partition(":"))
    if module.endswith(".py") or not all(part.isidentifier() for part in (*module.split("."), attribute)):
        raise ValueError("write it as module:Class, without a folder or .py")
    try:
        found = getattr(importlib.import_module(module), attribute, None)
    except Exception as error:  # noqa: BLE001 - the user's own code, which may raise anything
        if isinstance(error, ModuleNotFoundError) and f"{module}.".startswith(f"{error.name}."):
            raise ValueError(f"install {module}, or {otherwise}") from None
        raise ValueError(f"mend {module}, whose import raised {error!r}") from None
    if not (isinstance(found, type) and issubclass(found, base)):
        raise ValueError(f"make {attribute} in {module} a subclass of kith.extend.{base.__name__}")
    return found


@cache
def _load(name: str, path: str) -> type[Policy]:
    try:
        found = load_class(path, Policy, "put its folder on PYTHONPATH")  # type: ignore[type-abstract]
    except ValueError as error:
        raise UnknownPolicy(name, str(error)) from None
    if inspect.isabstract(found):
        raise UnknownPolicy(name, f"give {found.__name__} a method score(self, standing)")

    def score(policy: Policy, standing: Standing) -> float:
        try:
            if not math.isfinite(result := found.score(policy, standing)):
                raise ValueError(f"a score of {result}")
        except Exception as error:  # noqa: BLE001
            raise blame(name, error) from None
        return result

    def learn(policy: Policy, provider: NodeId, good: bool) -> None:
        try:
            found.learn(policy, provider, good)
        except Exception as error:  # noqa: BLE001
            raise blame(name, error, otherwise="write it as learn(self, provider, good)") from None

    # No supernode has its code, so none can score by it.
    members = {"is_public": False, "__module__": found.__module__, "score": score, "learn": learn}
    return type(found.__name__, (found,), members)


def blame(
    name: str, error: Exception, kind: str = "policy", otherwise: str = _CHECK_THE_POLICY
) -> LocalError:
    """For what a user's own class raised. `otherwise` is the remedy if none of its lines is at fault."""
    ours = tuple(str(Path(__file__).parents[2] / package) + os.sep for package in ("nodes", "protocols"))
    theirs = (
        each for each in traceback.extract_tb(error.__traceback__) if not each.filename.startswith(ours)
    )
    remedy = next((f"see {frame.filename}, line {frame.lineno}" for frame in theirs), otherwise)
    return LocalError(f"the {kind} {name} raised {error!r}; {remedy}")


def search_here() -> None:
    """Let a user's module lie in the current folder. It comes last, so it shadows nothing."""
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
