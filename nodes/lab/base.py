"""What all of the lab stands on. A run depends on its parameters, its policy and its seed alone."""

import gc
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib.util import find_spec
from typing import Any, Generic, Literal, NamedTuple, TypeVar

from pydantic import BaseModel, ConfigDict
from pydantic.dataclasses import dataclass as validated

from overlay.errors import LocalError


class Parameters(BaseModel):
    """A scenario's defaults are its paper's."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def turned_off(self) -> list[str]:
        """What a daemon does by default, and a run with these parameters does not."""
        return ["all but the rule that the paper studies"]


P = TypeVar("P", bound=Parameters)


@validated
class Plot:
    """Runs whose plots have one title are drawn together."""

    title: str
    x_label: str
    y_label: str
    series: dict[str, list[tuple[float, float]]]
    kind: Literal["line", "scatter"] = "line"


class Outcome(BaseModel):
    metrics: dict[str, float]  # averaged over seeds; shares are in 0..1
    plots: list[Plot] = []


class Baseline(NamedTuple):
    policy: str
    compare: Callable[[Outcome, Outcome], dict[str, float]]  # more metrics, from a run and this policy's


@dataclass(frozen=True)
class Scenario(Generic[P]):
    name: str
    about: str
    parameters: type[P]
    policies: Sequence[str]  # those that are run unless others are asked for
    run: Callable[[P, str, int], Outcome]  # parameters, policy, seed
    # The rows of the paper's tables, as changes to the parameters. A row is left out if the user has
    # given one of its parameters another value.
    rows: Sequence[Mapping[str, Any]] = ({},)
    reduced: Mapping[str, Any] = field(default_factory=dict)  # for `kith sim all` without `--full`
    baseline: Baseline | None = None


@contextmanager
def without_collection() -> Iterator[None]:
    """A run keeps millions of tuples and makes no cycles, so looking for cycles only costs time."""
    enabled = gc.isenabled()
    gc.collect()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def require(package: str, purpose: str, extra: str = "lab") -> None:
    if find_spec(package) is None:
        raise LocalError(f"{purpose} needs {package}; in Kith's folder, run `pip install '.[{extra}]'`")
