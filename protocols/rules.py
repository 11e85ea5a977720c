"""The network's settings: an admin changes them once, and every node derives the same."""

from collections.abc import Mapping
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from overlay.codec import Count
from protocols.contribution import Service


class Rules(BaseModel):
    model_config = ConfigDict(strict=True, frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    service: Service = "fair"
    allowance: Count = 10 * 2**30
    wait: Annotated[int, Field(ge=1, le=3600)] = 30

    def changed(self, changes: Mapping[str, object]) -> "Rules":
        """Raises `ValueError`, which says what is wrong."""
        try:
            return Rules.model_validate({**self.model_dump(), **changes})
        except ValidationError as error:
            problem = error.errors()[0]
        name = problem["loc"][0]
        if problem["type"] == "extra_forbidden":
            raise ValueError(f"there is no network setting {name!r}; `kith network` lists them")
        cause = problem["msg"].replace("Input should be", "expected")
        raise ValueError(f"{name} cannot be {problem['input']!r}: {cause}")
