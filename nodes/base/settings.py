"""Settings: flags, then `KITH_*` variables, then `config.toml` in the node's folder."""

import difflib
import os
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from platformdirs import user_downloads_path
from pydantic import AfterValidator, BeforeValidator, Field, ValidationError
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from kith.locate import typed_path
from nodes.base import saved_text, units
from overlay.contact import Address
from overlay.errors import LocalError
from overlay.onion.wire import MAX_RELAYS
from overlay.system.programs import reads_arguments_as_code, split_command
from protocols.rep import Measure

DEFAULT_POLICY = "flow"
CONFIG_FILE = "config.toml"
MIN_RATE = 50_000  # bytes a second; any slower and a provider would give up between two chunks
_PREFIX = "KITH_"


def _address(value: object) -> Address:
    return value if isinstance(value, Address) else Address.parse(str(value))


def _host(value: str) -> str:
    try:
        address = Address(host=value.strip("[]"), port=0)
    except ValueError:
        raise ValueError("expected a host name or an IP address") from None
    if address.is_wildcard or address.host.count(":") == 1:
        raise ValueError("expected a host that others can call, without a port")
    return address.host


def _policy(name: str) -> str:
    if name == DEFAULT_POLICY:
        return name  # looking it up would load numpy, which `init` and `join` do not need
    from nodes.base.policies import UnknownPolicy, find_policy

    try:
        find_policy(name)
    except UnknownPolicy as error:
        raise ValueError(error.cause) from None
    return name


def _command(value: object) -> object:
    words = split_command(value) if isinstance(value, str) else value
    if isinstance(words, list) and words:
        if not (program := shutil.which(os.path.expanduser(str(words[0])))):
            raise ValueError(f"there is no program {words[0]!r}; install it or give its full path")
        if reads_arguments_as_code(program):
            raise ValueError(f"{words[0]!r} would run a file's name as a command; name the checker itself")
    return words


def _per_second(value: object) -> object:
    return units.parse_size(value.removesuffix("/s")) if isinstance(value, str) else value


def _folders(value: object) -> object:
    return [part for part in value.split(os.pathsep) if part] if isinstance(value, str) else value


Listen = Annotated[Address, NoDecode, BeforeValidator(_address)]
Rate = Annotated[int, BeforeValidator(_per_second), Field(ge=MIN_RATE)]
Folder = Annotated[Path, AfterValidator(lambda path: typed_path(path).absolute())]


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix=_PREFIX, env_ignore_empty=True, frozen=True, allow_inf_nan=False, str_strip_whitespace=True
    )

    listen: Listen = Address(host="0.0.0.0", port=7447)
    control: Listen = Address(host="127.0.0.1", port=0)
    advertise: Annotated[str, AfterValidator(_host)] | None = None
    share: Annotated[list[Folder], NoDecode, BeforeValidator(_folders)] = []
    downloads: Folder = Field(default_factory=lambda: user_downloads_path() / "Kith")
    share_onward: bool = True
    check: Annotated[list[str], NoDecode, BeforeValidator(_command)] = []
    check_timeout: Annotated[float, Field(gt=0)] = 600
    policy: Annotated[str, AfterValidator(_policy)] = DEFAULT_POLICY
    measure: Measure = "size"
    min_score: float | None = None
    max_providers: Annotated[int, Field(ge=1, le=16)] = 4
    ask_deadline: Annotated[float, Field(gt=0, le=30)] = 1
    share_opinions: bool = True
    sort_literal: bool = False
    agent: bool = False
    relay: bool = True
    onion_relays: Annotated[int, Field(ge=2, le=MAX_RELAYS)] = 2
    agent_threshold: Annotated[float, Field(ge=0, le=1)] = 0.6
    report_delay: Annotated[float, Field(ge=0)] = 10
    private_verdicts: bool = False
    patience: Annotated[float, Field(ge=0)] = 60
    min_credibility: Annotated[float, Field(ge=0, le=1)] = 0
    min_contribution: float | None = None
    max_wait: Annotated[float, Field(ge=0)] = 3600
    upload_slots: Annotated[int, Field(ge=1, le=256)] = 8
    upload_limit: Rate | None = None
    download_limit: Rate | None = None
    max_peers: Annotated[int, Field(ge=0, le=1000)] = 500
    discovery: bool = True
    log_level: Literal["debug", "info", "warning", "error"] = "info"


def load_settings(home: Path, flags: Mapping[str, Any]) -> Settings:
    given = {name: value for name, value in flags.items() if value is not None}
    from_environment = {
        name.upper().removeprefix(_PREFIX).lower()
        for name, value in os.environ.items()
        if value and name.upper().startswith(_PREFIX)
    }
    saved = {name: value for name, value in _read(home / CONFIG_FILE).items() if name not in from_environment}
    try:
        return Settings(**{**saved, **given})
    except ValidationError as error:
        problem = error.errors()[0]
        name = str(problem["loc"][0])
        if name in given:
            where = f"--{name.replace('_', '-')}"
        elif name in from_environment:
            where = f"{_PREFIX}{name.upper()}"
        else:
            where = f"{name} in {home / CONFIG_FILE}"
        cause = problem["msg"].removeprefix("Value error, ").replace("Input should be", "expected")
        raise LocalError(f"{where} cannot be {problem['input']!r}: {cause}") from None


def _read(path: Path) -> dict[str, Any]:
    table = saved_text.read_toml(path) if os.path.lexists(path) else {}
    saved = {name.replace("-", "_"): value for name, value in table.items()}
    for name in saved.keys() - Settings.model_fields.keys():
        near = difflib.get_close_matches(name, Settings.model_fields, n=1)
        remedy = (
            f"did you mean {near[0]}?" if near else f"the settings are {', '.join(Settings.model_fields)}"
        )
        raise LocalError(f"{path} has an unknown setting {name!r}; {remedy}")
    return _anchored(saved, path.parent)


def _anchored(saved: dict[str, Any], home: Path) -> dict[str, Any]:
    """A relative path in the file starts at the file, wherever the daemon is started."""

    def anchor(value: object) -> object:
        if isinstance(value, list):
            return [anchor(each) for each in value]
        return home / typed_path(value.strip()) if isinstance(value, str) else value

    if isinstance(saved.get("share"), str):
        saved["share"] = [saved["share"]]
    return {name: anchor(value) if name in ("share", "downloads") else value for name, value in saved.items()}
