from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

import nodes.daemon  # noqa: F401  (it imports every message)
from overlay.errors import Refused
from overlay.messages import KINDS
from overlay.router import Router
from protocols import earning
from protocols.earning import PAPER, Count, move
from protocols.roles import BANNED
from protocols.rules import Rules
from tests.world import World

ANYONE = {"member.join", "member.offer", "member.acts"}
NEWBIE = ANYONE | {
    "member.apply",
    "member.pending",
    "session.heartbeat",
    "session.still-here",
    "session.detach",
    "session.ping",
    "session.dial",
}
SEARCHER = NEWBIE | {
    *(
        "catalogue.search",
        "standing.ask",
        "standing.votes",
        "standing.complaints",
        "standing.evidence",
        "session.present",
        "sort.ask",
    ),
    *("ticket.ask", "ticket.settle", "onion.pass", "onion.confirm", "service.call"),
    *(
        "transfer.open",
        "transfer.hashes",
        "transfer.chunk",
        "transfer.files",
        "folder.browse",
        "folder.list",
        "transfer.close",
    ),
}
PUBLISHER = SEARCHER | {"offers.update"}
ADMIN = PUBLISHER | {"member.order", "standing.export"}
SUPERNODE = {"ledger.pull", "catalogue.search-here"}


async def test_every_role_against_every_kind():
    kinds = {kind for kind in KINDS if not kind.startswith("test.")}
    assert kinds == ADMIN | SUPERNODE, "a new kind needs a place in this table"
    world = World()
    banned = world.admit("banned")
    world.decree("remove", banned)
    expected = {
        bytes(32): ANYONE,
        banned.id: ANYONE,
        world.admit("newbie", "newbie").id: NEWBIE,
        world.admit("searcher", "searcher").id: SEARCHER,
        world.admit("publisher").id: PUBLISHER,
        world.admit("supernode", "searcher", supernode=True).id: SEARCHER | SUPERNODE,
        world.admin("admin").id: ADMIN,
    }
    roster = world.roster

    class Gate:
        async def admit(self, sender, needs):
            roster.require(sender, needs)

    for sender, allowed in expected.items():
        for kind in kinds:
            with pytest.raises(Refused) as caught:  # past the gate, this router has no handler
                await Router(Gate()).receive(sender, kind, b"")
            assert (caught.value.reason == "unknown-kind") == (kind in allowed), (
                roster.name_of(sender),
                kind,
            )
            assert caught.value.reason != "role" or f"role {KINDS[kind].needs}" in str(caught.value)


def test_the_papers_table_1_and_what_is_really_tolerated():
    roles = [PAPER[role] for role in ("admin", "publisher", "searcher", "newbie")]
    assert [earning.slander_that_lowers_reputation(terms) for terms in roles] == pytest.approx(
        [0.35, 0.28, 0.25, 0.21]
    )
    for terms in roles:
        honest = earning.ratio(terms, Count())
        limit = earning.slander_that_costs_the_role(terms, honest)
        for slander, kept in ((limit - 0.005, True), (limit + 0.005, False)):
            good = round(10**6 * (1 - slander) * honest)
            assert earning.holds(terms, earning.ratio(terms, Count(good, 10**6 - good))) == kept


@given(st.sampled_from(["searcher", "publisher", "admin"]), st.integers(0, 99), st.integers(2, 500))
def test_one_slanderer_demotes_nobody(role, good, members):
    moved = move(role, PAPER[role], Count(min(good, members - 2), 1), members)
    assert moved is None or (role, moved.to) == ("searcher", "publisher")


@pytest.mark.parametrize(
    ("role", "count", "members", "to"),
    [
        ("searcher", Count(19, 0), 100, None),
        ("searcher", Count(20, 0), 100, "publisher"),
        ("searcher", Count(17, 3), 100, None),  # past 0.75, but braked
        ("searcher", Count(3, 0), 10, "publisher"),
        ("searcher", Count(2, 0), 3, None),
        ("searcher", Count(5, 15), 100, None),
        ("searcher", Count(4, 16), 100, BANNED),
        ("publisher", Count(0, 17), 100, None),  # under 0.6, but braked
        ("publisher", Count(0, 18), 100, "searcher"),
        ("publisher", Count(0, 3), 10, "searcher"),
        ("publisher", Count(100, 0), 100, None),
        ("admin", Count(0, 50), 100, "publisher"),
        ("newbie", Count(0, 100), 100, None),
    ],
)
def test_what_votes_decide(role, count, members, to):
    moved = move(role, PAPER[role], count, members)
    assert (moved and moved.to) == to


def test_an_honest_searcher_is_almost_never_banned():
    """Its votes are good five times in seven, as its initial ones are, and it is never promoted away."""
    chance, terms = Random(0), PAPER["searcher"].model_copy(update={"upper": 1.0})
    banned = 0
    for _ in range(1000):
        good = 0
        for total in range(1, 101):
            good += chance.random() < 5 / 7
            if move("searcher", terms, Count(good, total - good), 10):
                banned += 1
                break
    assert banned <= 5


def test_a_roles_terms_are_network_settings():
    assert Rules().changed({"publisher.threshold": 0.5}).terms("publisher").threshold == 0.5
    for changes in ({"publisher.threshold": 2.0}, {"publisher.nothing": 1}, {"publisher": 1}):
        with pytest.raises(ValueError, match="publisher"):
            Rules().changed(changes)
