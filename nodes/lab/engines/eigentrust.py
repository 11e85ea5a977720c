"""EigenTrust (Kamvar, Schlosser and Garcia-Molina), as a baseline. Everyone is pre-trusted alike."""

from array import array

from nodes.lab.base import require
from overlay.identity import NodeId

RESTART = 0.15  # the paper's a: the weight of the pre-trusted peers
ITERATIONS = 30  # leaves an error under 1% of the total
REFRESH_SHARE = 0.01  # worked out again when the verdicts have grown by this much, so the cost stays linear


class EigenTrust:
    def __init__(self) -> None:
        require("numpy", "eigentrust")
        self._places: dict[NodeId, int] = {}
        self._edges: dict[tuple[int, int], int] = {}
        self._raters, self._providers, self._balances = array("q"), array("q"), array("q")
        self._verdicts = self._due = 0
        self._trust: dict[NodeId, float] = {}
        self._stranger = 0.0

    def record(self, rater: NodeId, provider: NodeId, good: bool) -> None:
        places = self._places
        pair = places.setdefault(rater, len(places)), places.setdefault(provider, len(places))
        edge = self._edges.setdefault(pair, len(self._edges))
        if edge == len(self._balances):
            self._raters.append(pair[0])
            self._providers.append(pair[1])
            self._balances.append(0)
        self._balances[edge] += 1 if good else -1
        self._verdicts += 1

    def trust(self, member: NodeId) -> float:
        """Scaled so that the mean is 1. A stranger has what one whom nobody praises has."""
        if self._verdicts > self._due:
            self._refresh()
        return self._trust.get(member, self._stranger)

    def _refresh(self) -> None:
        import numpy

        count, raters, providers = len(self._places), numpy.array(self._raters), numpy.array(self._providers)
        local = numpy.maximum(numpy.array(self._balances), 0)
        given = numpy.bincount(raters, local, count)
        shares = local / numpy.maximum(given, 1)[raters]
        trust = numpy.ones(count)
        for _ in range(ITERATIONS):
            self._stranger = RESTART + (1 - RESTART) * float(trust[given == 0].sum()) / count
            trust = self._stranger + (1 - RESTART) * numpy.bincount(providers, shares * trust[raters], count)
        self._trust = dict(zip(self._places, trust.tolist(), strict=True))
        self._due = int(self._verdicts * (1 + REFRESH_SHARE))
