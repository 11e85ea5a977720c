"""Kith for programs. The names here are the public ones; the modules that hold them are not.

They load on first use, so that importing `kith` costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from kith import models
    from kith.client import Client
    from kith.cluster import Cluster
    from kith.errors import Error, NotRunning
    from kith.node import Node

__all__ = ["Client", "Cluster", "Error", "Node", "NotRunning", "models"]

_HOMES = {"Client": "client", "Cluster": "cluster", "Error": "errors", "Node": "node", "NotRunning": "errors"}


def __getattr__(name: str) -> object:
    if name == "models":
        return import_module("kith.models")
    if name in _HOMES:
        return getattr(import_module(f"kith.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'kith' has no attribute {name!r}")
