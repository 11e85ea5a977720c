"""The network's settings: an admin changes them once, and every node derives the same."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from overlay.codec import Count, Fraction
from protocols.contribution import Service
from protocols.earning import PAPER, Terms
from protocols.roles import Role

_FOR_ONE_ADMIN = ("service", "allowance", "wait")  # the others bear on roles or admins

Changes = dict[str, int | float | str]


def takes_a_majority(changes: Changes) -> bool:
    return any(name not in _FOR_ONE_ADMIN for name in changes)


def by_level(changes: Changes) -> tuple[Changes, Changes]:
    """What a node of the first level is told, and what only later ones are. Its `earned` is our `paper`."""
    newer = {name: value for name, value in changes.items() if name == "absence" or value == "paper"}
    first = {
        name: "earned" if name in newer else value for name, value in changes.items() if name != "absence"
    }
    return first, newer


class Rules(BaseModel):
    model_config = ConfigDict(strict=True, frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    service: Service = "fair"
    allowance: Count = 10 * 2**30
    wait: Annotated[int, Field(ge=1, le=3600)] = 30
    roles: Literal["earned", "paper", "fixed"] = "earned"
    absence: Annotated[Count, Field(ge=1)] = 14 * 86_400  # seconds unseen, until an admin is not counted
    grace: Count = 86_400  # seconds for which a ticket may stay unrated
    sudden: Fraction = 0.2  # a change of ratio that admins are told of
    newbie: Terms = PAPER["newbie"]
    searcher: Terms = PAPER["searcher"]
    publisher: Terms = PAPER["publisher"]
    admin: Terms = PAPER["admin"]

    def terms(self, role: Role) -> Terms:
        terms: Terms = getattr(self, role)
        return terms

    def flat(self) -> dict[str, Any]:
        """By the names that people use, such as `publisher.threshold`."""
        flat: dict[str, Any] = {}
        for name, value in self.model_dump().items():
            if isinstance(value, dict):
                flat |= {f"{name}.{key}": each for key, each in value.items()}
            else:
                flat[name] = value
        return flat

    def changed(self, changes: Mapping[str, object]) -> "Rules":
        """Raises `ValueError`, which says what is wrong."""
        nested = self.model_dump()
        for name, value in changes.items():
            if name not in self.flat():
                raise ValueError(f"there is no network setting {name!r}; `kith network` lists them")
            group, _, key = name.rpartition(".")
            (nested[group] if group else nested)[key] = value
        try:
            return Rules.model_validate(nested)
        except ValidationError as error:
            problem = error.errors()[0]
        cause = problem["msg"].replace("Input should be", "expected")
        raise ValueError(f"for {'.'.join(map(str, problem['loc']))}, {cause}")
