"""Packages that only the lab needs."""

from importlib.util import find_spec

from overlay.errors import LocalError


def require(package: str, purpose: str, extra: str = "lab") -> None:
    if find_spec(package) is None:
        raise LocalError(f"{purpose} needs {package}; in Kith's folder, run `pip install '.[{extra}]'`")
