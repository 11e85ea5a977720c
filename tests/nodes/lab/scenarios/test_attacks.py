import pytest

from nodes.lab.engines.market.network import Network
from nodes.lab.running.plan import plan
from nodes.lab.scenarios import SCENARIOS, attacks
from protocols.proposals import SMALL_NETWORK
from protocols.rules import Rules
from tests.nodes.lab.engines.test_market import SMALL, measured

ATTACKS = [scenario.name for scenario in attacks.SCENARIOS]


def parameters(scenario, **changes):
    (experiment,) = plan(scenario, {}, changes, (), range(1), False)
    return experiment.rows[0][1]


def network(scenario, **changes):
    return Network(SCENARIOS[scenario].parameters(**SMALL | changes), "random", 1)


def complain(world, raters, provider):
    for rater in raters:
        world.ledger.settle(rater.id, provider.id, False, 10)
    world.roles.review()


def assert_spares_the_honest(metrics):
    assert metrics["honest_demoted"] <= 0.005
    assert metrics["honest_proposed"] <= 0.05


def test_attacks_run_a_daemons_defaults_and_the_papers_only_when_asked():
    shipped = [
        *map(parameters, ATTACKS),
        *(parameters(each, as_shipped=True) for each in ("liars", "polluters")),
    ]
    for market in shipped:
        assert market.turned_off() == []
        assert (market.service, round(market.allowance_mb * 10**6)) == (Rules().service, Rules().allowance)
        assert market.admins == (1 if market.peers == 12 else 3)
    assert parameters("colluders", as_shipped=False).turned_off() == parameters("liars").turned_off() != []
    assert parameters("colluders", service="nosd").turned_off() == ["service by contribution", "exploration"]


def test_complaints_propose_and_only_an_admins_demotes():
    world = network("slanderers")
    admin, other_admin, _, *others = world.peers
    raters, suspect = others[:8], others[-1]
    for rater in raters:
        world.ledger.settle(admin.id, rater.id, True, 10)
    complain(world, others[8:30], suspect)
    assert not world.roles.proposed, "nobody vouches for these"
    complain(world, raters, suspect)
    assert (world.roles.proposed, suspect.role) == ({suspect}, "publisher")
    complain(world, [admin], suspect)
    assert (world.roles.demoted, suspect.role) == ({suspect}, "searcher")
    complain(world, [admin, *raters], other_admin)
    assert (other_admin in world.roles.proposed, other_admin.role) == (True, "admin")


@pytest.mark.parametrize(("peers", "role"), [(SMALL_NETWORK, "searcher"), (SMALL_NETWORK + 1, "publisher")])
def test_raters_of_no_weight_second_an_admin_only_in_a_small_network(peers, role):
    world = network("slanderers", peers=peers)
    victim = world.peers[5]
    complain(world, [world.peers[0], *world.peers[-2:]], victim)
    assert victim.role == role


def test_a_demoted_colluder_uploads_nothing_more_and_never_earns_its_role_back():
    world = network("sly-colluders")
    colluder = world.peers[-1]
    complain(world, world.peers[:3], colluder)
    for _ in range(900):
        world.step()
    assert colluder.got_good + colluder.got_bad > 0
    assert (colluder.role, world.ledger.rep(colluder.id).size.uploaded_good, colluder.load) == (
        "searcher",
        0,
        0,
    )


def test_a_new_identity_escapes_a_demotion():
    world = network("whitewashers")
    cheat = world.peers[-1]
    complain(world, world.peers[:3], cheat)
    assert cheat.role == "searcher"
    first = cheat.id
    while cheat.id == first:  # within its `identity_life`
        world.step()
    assert cheat.role == "publisher"


def test_a_tight_allowance_shows_as_refused_requests():
    usual, tight = (measured("small-lan", "mda", **changes) for changes in ({}, {"allowance_mb": 70}))
    assert usual["honest_refused"] == 0 < tight["honest_refused"]


@pytest.mark.parametrize(
    "scenario", ["slanderers", "whitewashers", "colluders", "insiders", "sybils", "small-lan"]
)
def test_a_small_network_demotes_polluters_and_spares_the_honest(scenario):
    metrics = measured(scenario, "random", **{} if scenario == "small-lan" else SMALL)
    assert_spares_the_honest(metrics)
    assert metrics["polluters_demoted"] > 0


@pytest.mark.slow
@pytest.mark.timeout(600)
@pytest.mark.parametrize("scenario", ATTACKS)
def test_at_full_size_the_honest_are_spared(scenario):
    assert_spares_the_honest(measured(scenario, "flow"))
