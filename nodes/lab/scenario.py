"""What the lab knows of an experiment. A run depends on its parameters, its policy and its seed alone."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, Literal, TypeVar

from pydantic import BaseModel, ConfigDict


class Parameters(BaseModel):
    """A scenario's defaults are its paper's."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


P = TypeVar("P", bound=Parameters)


class Plot(BaseModel):
    """Runs whose plots have one title are drawn together."""

    title: str
    x_label: str
    y_label: str
    kind: Literal["line", "scatter"] = "line"
    series: dict[str, list[tuple[float, float]]]


class Outcome(BaseModel):
    metrics: dict[str, float]  # averaged over seeds; shares are in 0..1
    plots: list[Plot] = []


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
    # For a policy's row, more metrics from the same row and seed under this other policy.
    baseline: tuple[str, Callable[[Outcome, Outcome], dict[str, float]]] | None = None
