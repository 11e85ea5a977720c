"""Attacks that the papers do not try, on a daemon's defaults. All but `small-lan` use section 7.2's files."""

from collections.abc import Mapping
from typing import Literal

from pydantic import Field, StrictBool

from nodes.lab.base import Scenario
from nodes.lab.engines.market.measures import simulate
from nodes.lab.engines.market.parameters import Chance, Group, Market, Positive, Whole
from nodes.lab.scenarios.mekouar import REDUCED
from protocols.standing import MAX_VOTES

POLICIES = ("random", "mda", "blend", "oracle")


class Attack(Market):
    as_shipped: StrictBool = True


class Slanderers(Attack):
    groups: Mapping[str, Group] = {
        "G": Group(share=0.4, lie=0.01),
        "S": Group(share=0.3, lie=0.9),
        "M2": Group(share=0.3, bad=0.9, lie=0.9),
    }


class Whitewashers(Attack):
    groups: Mapping[str, Group] = {
        "G": Group(share=0.4, lie=0.01),
        "M1": Group(share=0.3, bad=0.5, lie=0.5, identity_life=3000),
        "M2": Group(share=0.3, bad=0.9, lie=0.9, identity_life=3000),
    }


class Colluders(Attack):
    groups: Mapping[str, Group] = {
        "G": Group(share=0.7, lie=0.01),
        "ring": Group(share=0.3, bad=1, ring="condemns"),
    }
    counted: Literal["all", "honest"] = "honest"


class SlyColluders(Colluders):
    groups: Mapping[str, Group] = {
        "G": Group(share=0.7, lie=0.01),
        "ring": Group(share=0.3, bad=1, ring="sly"),
    }


class Insiders(SlyColluders):
    """A cell just fills a list of votes, so that what a victim learns of one says nothing of the others."""

    cell: Whole = MAX_VOTES + 1
    buries: Whole = MAX_VOTES
    patience: Chance = 1 / 3


class Sybils(SlyColluders):
    sybils: Whole = MAX_VOTES
    buries: Whole = MAX_VOTES


class SmallLan(Attack):
    peers: int = Field(default=12, ge=2, le=10**6)
    files: int = Field(default=200, ge=1, le=10**6)
    requests: Positive = 300
    groups: Mapping[str, Group] = {"G": Group(share=0.75, bad=0), "M": Group(share=0.25, bad=1, lie=1)}
    admins: Whole = 1
    owners_each: Whole = 3
    zipf: float = Field(default=0, ge=0, le=10)
    found: Chance = 1
    counted: Literal["all", "honest"] = "honest"


_SHORT_LIVES = {f"groups.{kind}.identity_life": 600 for kind in ("M1", "M2")}

SCENARIOS = tuple(
    Scenario(name, about, parameters, POLICIES, simulate, reduced=reduced)
    for name, about, parameters, reduced in (
        ("slanderers", "Half of the liars send good files.", Slanderers, REDUCED),
        ("whitewashers", "The liars keep taking new identities.", Whitewashers, REDUCED | _SHORT_LIVES),
        ("colluders", "A ring fakes transfers to praise itself, and condemns the rest.", Colluders, REDUCED),
        ("sly-colluders", "A ring praises itself, and rates the rest truthfully.", SlyColluders, REDUCED),
        ("insiders", "A ring that knows blend earns praise first, and buries complaints.", Insiders, REDUCED),
        ("sybils", "Each colluder fills its list of votes with identities of its own.", Sybils, REDUCED),
        ("small-lan", "Twelve peers, of whom three always cheat and lie.", SmallLan, {}),
    )
)
