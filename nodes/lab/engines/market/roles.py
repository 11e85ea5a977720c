"""Roles as a supernode reviews them under `earned`, in a network whose admins never vote.

So a proposal only waits, unless an admin is among the complainers. Nobody is banned, and nobody is restored.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence

from nodes.lab.engines.market.parameters import SHIPPED_RULES, Market
from nodes.lab.engines.market.peers import Peer
from overlay.identity import NodeId
from protocols.earning import MAX_RATERS, MIN_RATERS, Count, qualifies
from protocols.proposals import Case, Latest, weigh_raters

# Weighing reads every verdict, so a supernode does it less often as they grow. Here the next one waits a
# request for each this many verdicts, or until an admin gives one.
VERDICTS_PER_REQUEST = 100


class Roles:
    def __init__(self, market: Market, peers: Sequence[Peer]) -> None:
        self.proposed: set[Peer] = set()  # this and the next at any time, under any identity
        self.demoted: set[Peer] = set()
        self._peers = {peer.id: peer for peer in peers}
        self._members = len(peers) + market.sybils * sum(peer.group.ring != "none" for peer in peers)
        self._verdicts: dict[tuple[NodeId, NodeId], Latest] = {}
        self._votes: defaultdict[NodeId, dict[NodeId, bool]] = defaultdict(dict)  # by provider, then rater
        self._complaints: Counter[NodeId] = Counter()  # among those votes
        self._vouchers: dict[NodeId, set[NodeId]] = {}  # the providers of each who may yet be promoted
        self._weighing_is_due, self._weigh_at = False, 0
        for peer in peers:
            self._admit(peer)
        founders = [each for each in peers if each.group.may_found][: market.admins]
        self._admins = {each.id for each in founders}
        for peer in founders:
            peer.role = "admin"
            self._vouchers.pop(peer.id, None)

    def _admit(self, peer: Peer) -> None:
        peer.role = peer.group.joins_as
        if peer.role == "searcher":
            self._vouchers[peer.id] = set()

    def renew(self, old: NodeId, peer: Peer) -> None:
        """Its new identity is invited as the first was. The old one stays a member."""
        self._peers[peer.id] = self._peers.pop(old)
        self._members += 1
        self._admit(peer)

    def record(self, rater: NodeId, provider: NodeId, good: bool) -> None:
        votes = self._votes[provider]
        if votes.get(rater, True) != good:
            self._complaints[provider] += -1 if good else 1
        votes[rater] = good
        self._verdicts[rater, provider] = Latest(rater, provider, good)
        self._weighing_is_due = True
        if rater in self._admins:
            self._weigh_at = 0
        if rater in self._vouchers and rater in self._peers:
            self._vouch(self._peers[rater], provider)

    def _vouch(self, searcher: Peer, provider: NodeId) -> None:
        """A provider votes for a searcher that rated its ticket, as all do here."""
        self._vouchers[searcher.id].add(provider)
        count = Count(good=min(MAX_RATERS, len(self._vouchers[searcher.id])))
        if qualifies(SHIPPED_RULES.searcher, count, self._members):
            searcher.role = "publisher"
            del self._vouchers[searcher.id]

    def review_if_due(self, now: int) -> None:
        if now >= self._weigh_at:
            self.review()
            self._weigh_at = now + len(self._verdicts) // VERDICTS_PER_REQUEST

    def review(self) -> None:
        if not self._weighing_is_due:
            return
        self._weighing_is_due = False
        weights = weigh_raters(list(self._verdicts.values()), self._admins)
        for peer in self._complained_of():
            case = Case.of(self._votes[peer.id], weights, self._admins)
            if case.proposes(SHIPPED_RULES.terms(peer.role), self._members):
                self.proposed.add(peer)
                if case.admins and peer.role == "publisher":
                    peer.role = "searcher"
                    self.demoted.add(peer)

    def _complained_of(self) -> list[Peer]:
        """A sole admin is never judged."""
        return [
            peer
            for peer in self._peers.values()
            if self._complaints[peer.id] >= MIN_RATERS and peer.may_share and self._admins != {peer.id}
        ]
