"""Adds to what later releases must keep: `python -m tests.pin_surface`. Nothing pinned is ever removed."""

import inspect
from pathlib import Path

import typer.main
from pydantic import BaseModel

import kith
from kith import calls, extend
from nodes.base.settings import Settings
from nodes.cli.main import app
from nodes.testbed.cheats import CHEATS
from protocols.rules import Rules
from protocols.selection import POLICIES, Policy

SURFACE = Path(__file__).parent / "surface.txt"


def _members(name, thing):
    yield f"python {name}"
    for member, value in inspect.getmembers(thing):
        if member == "__init__" or not (
            member.startswith("_") or hasattr(BaseModel, member) or hasattr(Exception, member)
        ):
            yield f"python {name}.{member}"
            parameters = inspect.signature(value).parameters.values() if inspect.isfunction(value) else ()
            for place, each in enumerate(parameters):
                position = "" if each.kind == each.KEYWORD_ONLY else f" at {place}"
                yield f"python {name}.{member}({each.name}{position})"


def _commands(name, command):
    yield f"command {name}"
    for parameter in command.params:
        yield from (
            f"command {name} {flag}"
            for flag in parameter.opts + parameter.secondary_opts
            if flag.startswith("-")
        )
    for inner, each in getattr(command, "commands", {}).items():
        if not each.hidden:
            yield from _commands(f"{name} {inner}", each)


def surface():
    lines = [*_commands("kith", typer.main.get_command(app))]
    for name in set(kith.__all__) - {"models", "Node"}:
        lines += _members(f"kith.{name}", getattr(kith, name))
    lines += (
        line for line in _members("kith.Node", kith.Node) if "__init__" not in line
    )  # a cluster makes them
    lines += _members("Policy", Policy)
    lines += _members("Attacker", extend.Attacker)
    lines += (f"python Situation.{name}" for name in extend.Situation.__annotations__)
    lines += (f"python kith.extend.{name}" for name in extend.__all__)
    for name, model in vars(kith.models).items():
        if inspect.isclass(model) and issubclass(model, kith.models.Result):
            lines += (f"json {name}.{field}" for field in model.model_fields)
    for call in vars(calls).values():
        if inspect.isclass(call) and hasattr(call, "route"):
            lines += (
                f"route {call.method} {call.route} {field}".strip() for field in ["", *call.model_fields]
            )
    for kind, names in {
        "setting": Settings.model_fields,
        "network": Rules().flat(),
        "policy": POLICIES,
        "misbehave": CHEATS,
    }.items():
        lines += (f"{kind} {name}" for name in names)
    return set(lines)


def pinned():
    return set(SURFACE.read_text().splitlines()) if SURFACE.exists() else set()


if __name__ == "__main__":
    SURFACE.write_text("".join(f"{line}\n" for line in sorted(pinned() | surface())))
