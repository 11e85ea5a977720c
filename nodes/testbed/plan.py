"""Who is in a testbed. The default is the one that `docker compose up` starts."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError

from nodes.base import saved_text
from nodes.base.settings import Settings
from nodes.testbed.cheats import parse_misbehaviours
from overlay.errors import LocalError
from protocols.rules import Rules

MAX_NODES = 200
# The workload fetches the same files again and again, so downloads are not shared onward.
SETTINGS = {
    "check": ["sh", "-c", '! grep -q "^JUNK" "$0"'],
    "share_onward": False,
    "patience": 5,
    "max_wait": 5,
}


def _known_misbehaviours(misbehave: list[str]) -> list[str]:
    try:
        parse_misbehaviours(misbehave)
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
    Rules().changed(rules)
    return rules


NodeSettings = Annotated[dict[str, Any], AfterValidator(_valid_settings)]


class Group(BaseModel):
    model_config = ConfigDict(strict=True, extra="forbid")

    count: Annotated[int, Field(ge=0, le=MAX_NODES)] = 1
    supernode: bool = False
    misbehave: Annotated[list[str], AfterValidator(_known_misbehaviours)] = []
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
    nodes: dict[Annotated[str, Field(pattern=r"^[a-z][a-z-]{0,24}$")], Group] = GROUPS


def read_plan(path: Path | None) -> Plan:
    try:
        return Plan.model_validate(saved_text.read_toml(path) if path else {})
    except ValidationError as error:
        raise LocalError(f"{path}: {_cause(error)}") from None


def _cause(error: ValidationError) -> str:
    problem = error.errors()[0]
    cause = "there is no such key" if problem["type"] == "extra_forbidden" else problem["msg"]
    cause = cause.removeprefix("Value error, ").replace("Input should be", "expected")
    return f"{'.'.join(map(str, problem['loc']))}: {cause}"
