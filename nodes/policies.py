"""Finding a policy by name: a built-in one, an entry point, or `module:Class`. For the lab and the daemon."""

import importlib
import inspect
import os
import sys
from collections.abc import Iterable
from functools import cache
from importlib.metadata import entry_points

from overlay.errors import LocalError
from protocols.selection import POLICIES, Policy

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
    if not all(part.isidentifier() for part in (*module.split("."), attribute)):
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
    # No supernode has its code, so none can score by it.
    return type(found.__name__, (found,), {"is_public": False, "__module__": module})


def search_here() -> None:
    """Let a policy's module lie in the current folder. It comes last, so it shadows nothing."""
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
