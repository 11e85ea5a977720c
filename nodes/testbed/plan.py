"""Who is in a testbed, and what they ask for. The default is the one that `docker compose up` starts."""

import re
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from nodes.base import saved_text
from nodes.base.policies import search_here
from nodes.base.settings import Settings
from nodes.base.units import parse_size
from nodes.testbed.misbehaviour import Misbehaviour
from overlay.errors import LocalError
from protocols.rules import Rules

MAX_NODES = 200
MAX_FILE_BYTES = 10**8
FOUNDER = "founder"
# The workload fetches the same files again and again, so downloads are not shared onward.
SETTINGS = {
    "check": ["sh", "-c", '! grep -q "^JUNK" "$0"'],
    "share_onward": False,
    "patience": 5,
    "max_wait": 5,
}


def _known_misbehaviours(misbehave: list[str]) -> list[str]:
    try:
        Misbehaviour(misbehave)
    except LocalError as error:
        raise ValueError(str(error)) from None
    return misbehave


def _valid_settings(settings: dict[str, Any]) -> dict[str, Any]:
    try:
        Settings(**settings)
    except ValidationError as error:
        raise ValueError(_cause(error)) from None
    return settings


def _valid_rules(rules: dict[str, Any]) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in rules.items():
        flat |= (
            {f"{name}.{key}": each for key, each in value.items()}
            if isinstance(value, dict)
            else {name: value}
        )
    if isinstance(flat.get("allowance"), str):
        flat["allowance"] = parse_size(flat["allowance"])
    Rules().changed(flat)
    return flat


def _listed(value: object) -> object:
    return [value] if isinstance(value, str) else value


def _size_range(value: object) -> object:
    """One size stands for both the least and the most."""
    sizes = value if isinstance(value, list) else [value, value]
    return [parse_size(each) if isinstance(each, str) else each for each in sizes]


def _valid_names(nodes: dict[str, "Group"]) -> dict[str, "Group"]:
    for name in nodes:
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_-]{0,24}", name):
            raise ValueError(
                f"a group cannot be called {name!r}; give a letter, and up to 24 letters, digits, - or _"
            )
    if len({name.lower() for name in nodes}) < len(nodes):
        raise ValueError("two groups' names differ only in case; rename one")
    return nodes


NodeSettings = Annotated[dict[str, Any], AfterValidator(_valid_settings)]


class Group(BaseModel):
    model_config = ConfigDict(strict=True, extra="forbid")

    count: Annotated[int, Field(ge=0, le=MAX_NODES)] = 1
    supernode: bool = False
    misbehave: Annotated[list[str], BeforeValidator(_listed), AfterValidator(_known_misbehaviours)] = []
    settings: NodeSettings = {}


GROUPS = {
    "supernode": Group(supernode=True),
    "agent": Group(count=3, settings={"agent": True}),
    "honest": Group(count=4),
    "polluter": Group(misbehave=["corrupt"]),
    "liar": Group(misbehave=["lie"]),
    "free-rider": Group(misbehave=["free-ride"]),
    "colluder": Group(count=2, misbehave=["collude"]),
}


class Plan(BaseModel):
    """There is always a founder besides."""

    model_config = ConfigDict(strict=True, extra="forbid")

    rate: Annotated[float, Field(gt=0, le=100)] = 3  # downloads a second
    settings: NodeSettings = {}
    network: Annotated[dict[str, Any], AfterValidator(_valid_rules)] = {}
    nodes: Annotated[dict[str, Group], AfterValidator(_valid_names)] = GROUPS
    # The workload of a run, which has an end.
    requests: Annotated[int, Field(ge=1, le=10**7)] = 200
    files: Annotated[int, Field(ge=1, le=100_000)] = 40
    owners: Annotated[int, Field(ge=1)] = 3  # of each file
    size: Annotated[
        list[Annotated[int, Field(ge=1, le=MAX_FILE_BYTES)]],
        BeforeValidator(_size_range),
        Field(min_length=2, max_length=2),
    ] = [50_000, 50_000]
    zipf: Annotated[float, Field(ge=0, le=10)] = 1.0

    @property
    def members(self) -> dict[str, Group]:
        """By name, the founder first."""
        others = {
            f"{kind}-{n}": group for kind, group in self.nodes.items() for n in range(1, group.count + 1)
        }
        return {FOUNDER: Group(supernode=True), **others}

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        if self.size[0] > self.size[1]:
            raise ValueError("write size as [least, most]")
        return self


def read_plan(path: Path | None) -> Plan:
    search_here()
    try:
        return Plan.model_validate(saved_text.read_toml(path) if path else {})
    except ValidationError as error:
        raise LocalError(f"{path}: {_cause(error)}") from None


def _cause(error: ValidationError) -> str:
    problem = error.errors()[0]
    cause = "there is no such key" if problem["type"] == "extra_forbidden" else problem["msg"]
    cause = cause.removeprefix("Value error, ").replace("Input should be", "expected")
    return f"{'.'.join(map(str, problem['loc']))}: {cause}" if problem["loc"] else cause
