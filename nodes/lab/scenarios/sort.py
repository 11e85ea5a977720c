"""Tables 2 to 5 of Can and Bhargava: sixteen attackers, as a tenth and as a half of the network."""

from collections import defaultdict
from itertools import groupby
from statistics import fmean

from nodes.lab.base import Baseline, Outcome, Plot, Scenario, without_collection
from nodes.lab.engines.sort_network import FLOOD, NO_TRUST, Network
from nodes.lab.engines.sort_workload import SortParameters
from nodes.testbed.attackers import MANNERS
from overlay.identity import NodeId

POINTS = 30  # of a curve


def _reputations(network: Network) -> dict[str, list[tuple[float, float]]]:
    """Figures 3 and 5: for each provider, its downloaders and the mean reputation that they give it."""
    held: defaultdict[NodeId, list[float]] = defaultdict(list)
    for peer in network.peers:
        circle = peer.policy.knowledge.circle
        for provider in circle.acquaintances:
            held[provider].append(circle.reputation(provider))
    victims = network.common_victims()
    groups: defaultdict[str, list[tuple[float, float]]] = defaultdict(list)
    for peer in network.peers:
        if values := held.get(peer.id):
            group = "attackers" if peer.attacker else "victims" if peer.id in victims else "good"
            groups[group].append((len(values), fmean(values)))
    return dict(sorted(groups.items()))


def run(given: SortParameters, policy: str, seed: int) -> Outcome:
    attacks, misleading = [(0.0, 0.0)], [(0.0, 0.0)]
    with without_collection():
        network = Network(given, policy, seed)
        counts, recommendations = network.counts, network.recommendations
        step = given.cycles / POINTS
        for point, searches in groupby(network.workload.searches(), key=lambda search: search.cycle // step):
            for search in searches:
                network.serve(search)
            attacks.append(((point + 1) * step, counts.attacks))
            misleading.append(((point + 1) * step, recommendations.misleading))
    got = [(each.good_bytes, each.bad_bytes) for each in network.peers if each.good_bytes + each.bad_bytes]
    outcome = Outcome(
        metrics={
            "attacks": counts.attacks,
            "bad_share": sum(bad for _, bad in got) / max(1, sum(good + bad for good, bad in got)),
            "satisfaction": sum((good - bad) / (good + bad) for good, bad in got) / max(1, len(got)),
            "declined_share": counts.declined / max(1, counts.offered),
            "misleading": recommendations.misleading,
            "recommendations": recommendations.received,
            "messages": recommendations.questions + recommendations.replies,
        },
        plots=[
            Plot("Inauthentic files", "cycle", "so far", {"total": attacks}),
            Plot("Misleading recommendations", "cycle", "so far", {"total": misleading}),
        ],
    )
    if recommendations.received:
        groups = _reputations(network)
        outcome.plots.append(
            Plot("Reputation at the end", "downloaders", "mean reputation", groups, "scatter")
        )
        for group, points in groups.items():
            outcome.metrics[f"reputation_{group}"] = fmean(reputation for _, reputation in points)
    return outcome


def prevented(outcome: Outcome, without_trust: Outcome) -> dict[str, float]:
    expected = without_trust.metrics["attacks"]
    return {"prevented_share": 1 - outcome.metrics["attacks"] / expected if expected else 0.0}


SCENARIOS = [
    Scenario(
        name="sort",
        about="SORT's sixteen attackers, as 10% and 50% of the network (Can and Bhargava, tables 2 to 5).",
        parameters=SortParameters,
        policies=(NO_TRUST, "sort-local", "sort", FLOOD, "blend", "flow"),
        run=run,
        rows=[
            {"collaborate": collaborate, "pseudospoof": pseudospoof, "malicious": malicious, "manner": manner}
            for collaborate in (False, True)
            for pseudospoof in (False, True)
            for malicious in (0.1, 0.5)
            for manner in MANNERS
        ],
        # As at full size, a search finds 2.4 owners and a peer makes 3 or 4 requests for each provider that
        # matters. Libraries are capped low, or one of them would decide a run.
        reduced={"peers": 50, "files": 58, "largest_library": 30, "requests": 4500},
        baseline=Baseline(NO_TRUST, prevented),
    )
]
