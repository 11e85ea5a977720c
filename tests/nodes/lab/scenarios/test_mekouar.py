import pytest

from nodes.lab.engines.market.measures import simulate
from nodes.lab.engines.market.network import Network
from nodes.lab.engines.market.parameters import Market
from overlay.errors import LocalError

SMALL = {"peers": 40, "files": 60, "requests": 400}


def test_under_ida_the_plot_of_ab_is_the_score_by_which_peers_choose():
    market = Market(**SMALL)
    network = Network(market, "ida", 1)
    for _ in range(market.requests):
        network.step()
    scores = [peer.policy.score(network.ledger.standing(peer.id)) for peer in network.peers]
    plot = next(each for each in simulate(market, "ida", 1).plots if each.y_label == "AB")
    assert [ab for _, ab in sorted(point for points in plot.series.values() for point in points)] == scores


def test_hirep_without_agents_is_refused():
    with pytest.raises(LocalError, match="add agents to sources"):
        simulate(Market(**SMALL, sources=("votes",)), "hirep", 1)
