"""The experiments of Mekouar, Iraqi and Boutaba: sections 7.1 and 7.2 of one paper, and 5 of the other."""

from collections.abc import Mapping
from functools import partial

from nodes.lab.base import Scenario
from nodes.lab.engines.market.measures import simulate
from nodes.lab.engines.market.parameters import Chance, Group, Market, Positive, Whole

REDUCED = {"peers": 200, "files": 200, "requests": 6000}


class Polluters(Market):
    groups: Mapping[str, Group] = {"good": Group(share=0.5, bad=0), "malicious": Group(share=0.5, bad=0.8)}
    files_each: tuple[Whole, Whole] = (1, 1)
    found: Chance = 0.8


class FreeRiders(Market):
    requests: Positive = 90_000
    groups: Mapping[str, Group] = {
        "once": Group(share=0.25, offers=0.05, uploads_once=True),
        "rider": Group(share=0.24, offers=0.05),
        "bad_rider": Group(share=0.21, offers=0.05, bad=0.9),
        "bad_giver": Group(share=0.09, bad=0.9),
        "giver": Group(share=0.21),
        "late": Group(share=0, late=True),
    }
    files_each: tuple[Whole, Whole] = (1, 45)


SCENARIOS = (
    Scenario(
        "polluters",
        "Half of the peers send bad files, and nobody lies (Mekouar et al., section 7.1).",
        Polluters,
        ("random", "kazaa", "db", "ida", "blend", "flow"),
        simulate,
        reduced=REDUCED,
    ),
    Scenario(
        "liars",
        "Six peers in ten send bad files and lie about others' (Mekouar et al., section 7.2).",
        Market,
        ("random", "kazaa", "ida", "mda", "blend", "flow"),
        simulate,
        reduced=REDUCED,
    ),
    Scenario(
        "free-riders",
        "Seven peers in ten seldom share, under each service policy (Mekouar et al., on free riders).",
        FreeRiders,
        ("mda",),
        partial(simulate, service=True),
        rows=[{"service": service} for service in ("nosd", "rbsd", "cbsd", "fair")],
        reduced={"peers": 200, "requests": 18_000},
    ),
)
