"""Answering questions: who offers what, and how each of them stands."""

from nodes.context import Context
from nodes.supernode.index import Index
from nodes.supernode.ledger import Ledger
from nodes.supernode.sessions import Sessions
from overlay.identity import NodeId
from overlay.router import handles
from protocols.blend import public_score
from protocols.catalogue import Found, Search
from protocols.selection import public_policy
from protocols.standing import AskEvidence, AskStandings, Evidence, Standing, Standings


class Catalogue:
    def __init__(self, context: Context, index: Index, sessions: Sessions, ledger: Ledger) -> None:
        self._context = context
        self._index = index
        self._sessions = sessions
        self._ledger = ledger

    @handles
    async def search(self, sender: NodeId, request: Search) -> Found:
        roster = self._context.roster
        providers = [each for each in self._index.providers(request.query) if roster.may(each, "publisher")]
        if floor := request.floor:
            policy = public_policy(floor.policy, floor.measure)
            providers = [each for each in providers if policy.score(self._standing(each)) >= floor.score]
        listings, more = self._index.find(request.query, providers, request.limit)
        listed = list(dict.fromkeys(listing.provider for listing in listings))
        return Found(
            listings=tuple(listings),
            standings=tuple(self._standing(provider) for provider in listed),
            contacts=tuple(self._sessions.attached[provider].contact for provider in listed),
            more=more,
        )

    @handles
    async def standings(self, sender: NodeId, request: AskStandings) -> Standings:
        return Standings(standings=tuple(self._standing(each, request.votes) for each in request.subjects))

    @handles
    async def evidence(self, sender: NodeId, request: AskEvidence) -> Evidence:
        return Evidence(exhibits=self._ledger.evidence(request.subject))

    def _standing(self, subject: NodeId, with_votes: bool = False) -> Standing:
        rep, votes = self._ledger.rep(subject), self._ledger.votes(subject)
        return Standing(
            subject=subject,
            rep=rep.capped(),
            public=public_score(rep, votes),
            votes=votes if with_votes else None,
            online=subject in self._sessions.attached,
        )
