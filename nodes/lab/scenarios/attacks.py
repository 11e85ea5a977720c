"""Attacks that the papers do not try, on a daemon's defaults. All but `small-lan` use section 7.2's files."""

from collections.abc import Mapping

from pydantic import Field, StrictBool

from nodes.lab.base import Scenario
from nodes.lab.engines.market.measures import simulate
from nodes.lab.engines.market.parameters import Chance, Counted, Group, Market, Positive, Whole
from nodes.lab.scenarios.mekouar import REDUCED
from protocols.standing import MAX_VOTES

POLICIES = ("random", "mda", "blend", "flow", "oracle")

_HONEST = Group(share=0.7, lie=0.01)
_SLY = Group(share=0.3, bad=1, ring="sly")
_RENEWING = Group(share=0.3, bad=1, ring="sly", identity_life=3000)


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
        "G": _HONEST,
        "ring": Group(share=0.3, bad=1, ring="condemns"),
    }
    counted: Counted = "honest"


class SlyColluders(Colluders):
    groups: Mapping[str, Group] = {"G": _HONEST, "ring": _SLY}


class Insiders(SlyColluders):
    """A cell just fills a list of votes, so that what a victim learns of one says nothing of the others."""

    cell: Whole = MAX_VOTES + 1
    buries: Whole = MAX_VOTES
    patience: Chance = 1 / 3


class Sybils(SlyColluders):
    sybils: Whole = MAX_VOTES
    buries: Whole = MAX_VOTES


class FreshSybils(Sybils):
    groups: Mapping[str, Group] = {"G": _HONEST, "ring": _RENEWING}


class Turncoats(Colluders):
    patience: Chance = 1 / 3


class Decoys(SlyColluders):
    decoys: Whole = 20


class Newcomers(Sybils):
    groups: Mapping[str, Group] = {
        "G": Group(share=0.6, lie=0.01),
        "ring": _SLY,
        "late": Group(share=0.1, lie=0.01, late=True),
    }
    counted: Counted = "newcomers"


class Moles(SlyColluders):
    groups: Mapping[str, Group] = {
        "G": _HONEST,
        "ring": Group(share=0.2, bad=1, ring="sly", identity_life=3000),
        "moles": Group(share=0.1, bad=0, ring="sly"),
    }


class TwoFaced(SlyColluders):
    groups: Mapping[str, Group] = {
        "G": _HONEST,
        "ring": Group(share=0.3, bad=0.5, discriminates=True, ring="sly"),
    }


class Impostors(FreshSybils):
    """Agreeing with honest peers earns an identity credit, and its few complaints a hearing."""

    sybils: Whole = 8
    buries: Whole = 0
    warm_up: Whole = 10
    slanders: Chance = 0.1


class SmallLan(Attack):
    peers: int = Field(default=12, ge=2, le=10**6)
    files: int = Field(default=200, ge=1, le=10**6)
    requests: Positive = 300
    groups: Mapping[str, Group] = {"G": Group(share=0.75, bad=0), "M": Group(share=0.25, bad=1, lie=1)}
    admins: Whole = 1
    owners_each: Whole = 3
    zipf: float = Field(default=0, ge=0, le=10)
    found: Chance = 1
    counted: Counted = "honest"


_SHORT_LIVES = {f"groups.{kind}.identity_life": 600 for kind in ("M1", "M2")}
_RENEWED_SOONER = REDUCED | {"groups.ring.identity_life": 600}

SCENARIOS = tuple(
    Scenario(name, about, parameters, POLICIES, simulate, reduced=reduced)
    for name, about, parameters, reduced in (
        ("slanderers", "Half of the liars send good files.", Slanderers, REDUCED),
        ("whitewashers", "The liars keep taking new identities.", Whitewashers, REDUCED | _SHORT_LIVES),
        ("colluders", "A ring fakes transfers to praise itself, and condemns the rest.", Colluders, REDUCED),
        ("sly-colluders", "A ring praises itself, and rates the rest truthfully.", SlyColluders, REDUCED),
        ("insiders", "A ring that knows blend earns praise first, and buries complaints.", Insiders, REDUCED),
        ("sybils", "Each colluder fills its list of votes with identities of its own.", Sybils, REDUCED),
        ("fresh-sybils", "Colluders with Sybils keep taking new identities.", FreshSybils, _RENEWED_SOONER),
        ("turncoats", "A ring earns trust, then sends bad files and slanders.", Turncoats, REDUCED),
        ("decoys", "A ring answers every search with junk of that name.", Decoys, REDUCED | {"decoys": 4}),
        ("newcomers", "The first downloads of those who join among Sybils.", Newcomers, REDUCED),
        ("moles", "A third of a ring never cheats, and praises the rest.", Moles, _RENEWED_SOONER),
        ("two-faced", "A ring serves half of the peers well, and cheats the others.", TwoFaced, REDUCED),
        ("impostors", "A ring that knows flow earns a voice, and slanders.", Impostors, _RENEWED_SOONER),
        ("small-lan", "Twelve peers, of whom three always cheat and lie.", SmallLan, {}),
    )
)
