"""Running a simulated network, and what is measured of it. Shares of downloads are by bytes."""

from collections.abc import Callable, Iterable, Sequence
from statistics import median

from nodes.lab.base import Outcome, Plot, without_collection
from nodes.lab.engines.market.network import Download, Network
from nodes.lab.engines.market.parameters import Market
from nodes.lab.engines.market.peers import Peer
from protocols.contribution import contribution
from protocols.rep import authentic_behaviour, credibility, ida_behaviour, weighted_behaviour
from protocols.standing import Standing

POINTS = 30  # on a curve
LATE_SHARE = 1 / 6  # of the requests, at the end
VIEWERS, VIEWED = 200, 10  # honest peers, drawn to see what each of the first thinks of that many others
FIRST_DOWNLOADS = 3  # for which a late joiner is a newcomer


def _mean(values: Iterable[float]) -> float:
    listed = list(values)
    return sum(listed) / len(listed) if listed else 0.0


def gini(values: Sequence[float]) -> float:
    """0 when all are equal, and near 1 when one has everything."""
    count, total = len(values), sum(values)
    ranked = sum((2 * rank - count + 1) * value for rank, value in enumerate(sorted(values)))
    return ranked / (count * total) if total else 0.0


def _is_counted(market: Market, peer: Peer) -> bool:
    if market.counted == "newcomers":
        return peer.group.honest and peer.group.late
    return market.counted == "all" or peer.group.honest


def _counts(market: Market, download: Download) -> bool:
    """Asked just after the download."""
    is_early = download.downloader.downloads <= FIRST_DOWNLOADS
    return _is_counted(market, download.downloader) and (is_early or market.counted != "newcomers")


def _share(part: float, whole: float) -> float:
    return part / whole if whole else 0.0


def _satisfaction(peers: Sequence[Peer]) -> float:
    served = [each for each in peers if each.got_good + each.got_bad]
    return _mean((each.got_good - each.got_bad) / (each.got_good + each.got_bad) for each in served)


class Accidents:
    """After an honest provider sends an honest peer a bad file: the requests until one chooses it again."""

    def __init__(self) -> None:
        self._since: dict[Peer, int] = {}
        self._waits: list[int] = []

    def see(self, download: Download, now: int) -> None:
        if download.provider.group.honest and download.downloader.group.honest:
            if download.provider in self._since:
                self._waits.append(now - self._since.pop(download.provider))
            if not download.good:
                self._since[download.provider] = now

    def metrics(self, now: int) -> dict[str, float]:
        """One that is never chosen again has waited until the end."""
        waits = [*self._waits, *(now - since for since in self._since.values())]
        if not waits:
            return {}
        return {"accident_wait": median(waits), "accident_forgiven": len(self._waits) / len(waits)}


def _honest_shunned(network: Network) -> float:
    """How often an honest peer avoids another, or scores it under a stranger by more than a tie."""
    honest = [each for each in network.peers if each.group.honest]
    shunned = []
    for _ in range(VIEWERS if len(honest) > 1 else 0):
        peer, *others = network.chance.sample(honest, min(len(honest), 1 + VIEWED))
        least = peer.policy.score(Standing.unknown(bytes(32))) - peer.policy.margin
        for standing in network.ask_around(peer, [other.id for other in others]):
            shunned.append(peer.policy.avoids(standing.subject) or peer.policy.score(standing) < least)
    return _mean(shunned)


def _costs(network: Network) -> dict[str, float]:
    """What the defences take from honest peers, and from those who send bad files."""
    if network.roles is None:
        return {}
    network.roles.review()
    demoted, proposed = network.roles.demoted, network.roles.proposed
    honest = [each for each in network.peers if each.group.honest]
    polluters = [each for each in network.peers if each.group.pollutes]
    asked, served = sum(each.asked for each in honest), sum(each.served for each in honest)
    return {
        "honest_demoted": _mean(each in demoted for each in honest),
        "honest_proposed": _mean(each in proposed for each in honest),
        "honest_refused": _share(asked - served, asked),
        "polluters_demoted": _mean(each in demoted for each in polluters),
        "polluters_proposed": _mean(each in proposed for each in polluters),
    }


def _by_peer(network: Network, policy: str, service: bool) -> dict[str, tuple[str, Callable[[Peer], float]]]:
    rep, total = network.ledger.rep, sum(each.load for each in network.peers)
    measures: dict[str, tuple[str, Callable[[Peer], float]]] = {
        "load": ("Load share", lambda peer: _share(peer.load, total))
    }
    if service:
        measures["served"] = "Requests served", lambda peer: _share(peer.served, peer.asked)
        measures["ctb"] = "CTB", lambda peer: contribution(rep(peer.id).size, network.allowance)
    else:
        behaviour = {"ida": ida_behaviour, "ida-weighted": weighted_behaviour}.get(
            policy, authentic_behaviour
        )
        measures["ab"] = "AB", lambda peer: behaviour(rep(peer.id).size)
        measures["cb"] = "CB", lambda peer: credibility(rep(peer.id))
    return measures


@without_collection()
def simulate(market: Market, policy: str, seed: int, service: bool = False) -> Outcome:
    """With `service`, each peer is measured by what it is served, and not by AB and CB."""
    network, accidents = Network(market, policy, seed), Accidents()
    counted = [each for each in network.peers if _is_counted(market, each)]
    bad = total = 0  # bytes
    marks = {round(market.requests * (point + 1) / POINTS) for point in range(POINTS)}
    late_from, early = int(market.requests * (1 - LATE_SHARE)), (0, 0)
    bad_curve: list[tuple[float, float]] = []
    satisfaction_curve: list[tuple[float, float]] = []
    for request in range(1, market.requests + 1):
        if download := network.step():
            accidents.see(download, request)
            if _counts(market, download):
                total += download.size
                bad += 0 if download.good else download.size
        if request == late_from:
            early = bad, total
        if request in marks:
            bad_curve.append((request, _share(bad, total)))
            satisfaction_curve.append((request, _satisfaction(counted)))
    metrics = {
        "bad_share": _share(bad, total),
        **_costs(network),
        "satisfaction": _satisfaction(counted),
        "late_bad_share": _share(bad - early[0], total - early[1]),
        "declined": network.declined / market.requests,
        "honest_shunned": _honest_shunned(network),
        "load_gini": gini([each.load for each in network.peers if each.group.honest]),
        **accidents.metrics(network.now),
    }
    plots = [
        Plot("Bad uploads", "requests", "share of bytes so far", {"": bad_curve}),
        Plot("Satisfaction", "requests", "mean over peers", {"": satisfaction_curve}),
    ]
    for key, (title, measure) in _by_peer(network, policy, service).items():
        series: dict[str, list[tuple[float, float]]] = {}
        for number, peer in enumerate(network.peers, start=1):
            series.setdefault(peer.kind, []).append((number, measure(peer)))
        for kind, points in series.items():
            values = [value for _, value in points]
            metrics[f"{key}_{kind}"] = sum(values) if key == "load" else _mean(values)
        plots.append(Plot(f"{title} by peer", "peer", title, series, kind="scatter"))
    return Outcome(metrics=metrics, plots=plots)
