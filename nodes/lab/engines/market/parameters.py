"""The parameters of a simulated network. These defaults are section 7.2's."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import Field, StrictBool, model_validator

from nodes.lab.base import Parameters
from protocols.contribution import Service
from protocols.rep import Measure
from protocols.rules import Rules
from protocols.selection import Source

Chance = Annotated[float, Field(ge=0, le=1)]
Positive = Annotated[int, Field(ge=1)]
Whole = Annotated[int, Field(ge=0)]
Megabytes = Annotated[float, Field(ge=0.001, le=10**9)]

MEGABYTE = 10**6
ACCIDENTS = 0.05  # of its uploads or verdicts, which may be wrong in an honest peer
SHIPPED_RULES = Rules()
_SHIPPED = {  # what `as_shipped` makes of the parameters that are not given
    "earned_roles": SHIPPED_RULES.roles == "earned",
    "service": SHIPPED_RULES.service,
    "allowance_mb": SHIPPED_RULES.allowance / MEGABYTE,
    "sources": list(get_args(Source)),
}


class Group(Parameters):
    """Peers who behave alike."""

    share: Annotated[float, Field(ge=0)]  # of the peers, against the other groups' shares
    bad: Chance = 0.01  # that an upload is
    lie: Chance = 0.0  # that a verdict is turned round
    offers: Chance = 1.0  # that it answers a search
    uploads_once: bool = False  # it answers every search until it has uploaded a file
    late: bool = False  # it joins half way through
    identity_life: Whole = 0  # requests in the network between new identities; 0 keeps the first
    ring: Literal["none", "condemns", "sly"] = "none"  # it praises its ring, and how it rates outsiders
    joins_as: Literal["publisher", "searcher"] = "publisher"  # under `earned_roles`

    @property
    def honest(self) -> bool:
        return max(self.bad, self.lie) <= ACCIDENTS and self.ring == "none"

    @property
    def pollutes(self) -> bool:
        return self.bad > ACCIDENTS

    @property
    def may_found(self) -> bool:
        """Whether its peers can be the admins."""
        return self.honest and not self.late and not self.identity_life


class Market(Parameters):
    peers: Annotated[int, Field(ge=2, le=10**6)] = 1000
    files: Annotated[int, Field(ge=1, le=10**6)] = 1000
    requests: Positive = 30_000
    groups: Mapping[str, Group] = {
        "G": Group(share=0.4, lie=0.01),
        "M1": Group(share=0.3, bad=0.5, lie=0.5),
        "M2": Group(share=0.3, bad=0.9, lie=0.9),
    }
    files_each: tuple[Whole, Whole] = (30, 30)  # the fewest and the most that a peer starts with
    owners_each: Whole = 0  # if given, each file starts with this many owners instead
    size_mb: tuple[Megabytes, Megabytes] = (10, 150)
    zipf: Annotated[float, Field(ge=0, le=10)] = 1.0
    found: Chance = 0.4  # that a search finds an owner
    counted: Literal["all", "honest"] = "all"  # whose downloads are measured
    measure: Measure = "size"
    as_shipped: StrictBool = False  # a daemon's defaults, and its one complaint for each file
    earned_roles: bool = False
    admins: Whole = 3  # under `earned_roles`, this many of the honest peers
    # Whom a policy may ask. Unless given, one that reads the ledger's votes asks nobody else.
    sources: tuple[Source, ...] | None = None
    learns: bool = True  # whether `blend` keeps a peer's own experience
    agents: Positive = 20
    service: Service = "nosd"
    allowance_mb: Megabytes = 70
    explore: bool | None = None  # unless given, only under `fair`
    # What a ring does besides its own downloads.
    fakes: Annotated[float, Field(ge=0, le=100)] = 1.0  # faked transfers for each request in the network
    cell: Whole = 0  # it fakes them within cells of this many members; 0 is the whole ring
    buries: Whole = 0  # further faked transfers that answer each bad verdict on a member
    sybils: Whole = 0  # identities of each member, which do nothing but praise it
    # Each member uploads good files for this share of the run, and so earns real praise first.
    patience: Chance = 0.0

    @property
    def explores(self) -> bool:
        return self.service == "fair" if self.explore is None else self.explore

    def turned_off(self) -> list[str]:
        asked = self.sources if self.sources is not None else ("votes",)
        is_on = {
            "roles": self.earned_roles,
            "service by contribution": self.service != "nosd",
            "exploration": self.explores,
            "the limit of one complaint for each file": self.as_shipped,
            **{f"blend's {source}": source in asked for source in get_args(Source)},
        }
        return [name for name, on in is_on.items() if not on]

    @model_validator(mode="before")
    @classmethod
    def _with_shipped_defaults(cls, given: dict[str, Any]) -> dict[str, Any]:
        if not given.get("as_shipped", cls.model_fields["as_shipped"].default):
            return given
        return _SHIPPED | given

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        if not sum(group.share for group in self.groups.values() if not group.late):
            raise ValueError("give a share above 0 to a group that is not late")
        if self.files_each[0] > self.files_each[1] or self.size_mb[0] > self.size_mb[1]:
            raise ValueError("write files_each and size_mb as [least, most]")
        if self.owners_each >= self.peers:
            raise ValueError("keep owners_each under peers, or nobody lacks a file")
        if not self.owners_each and self.files_each[0] >= self.files:
            raise ValueError("keep files_each under files, or nobody lacks a file")
        return self
