"""Answering questions: who offers what, anywhere in the network, and how each of them stands."""

from itertools import chain, zip_longest

from nodes.base.context import Context
from nodes.supernode.certificates import Certificates
from nodes.supernode.index import Index
from nodes.supernode.ledger import Ledger
from nodes.supernode.neighbours import Neighbours
from nodes.supernode.reviewer import Reviewer
from nodes.supernode.sessions import Sessions
from nodes.supernode.turnstile import Turnstile
from overlay.errors import KithError
from overlay.identity import NodeId
from overlay.limits import MAX_ITEMS
from overlay.router import handles
from overlay.signed import Signed
from overlay.tasks import together
from protocols.blend import public_score
from protocols.catalogue import SEARCH_DEADLINE_S, Found, Listing, Search, SearchHere
from protocols.contribution import priority
from protocols.selection import public_policy
from protocols.standing import (
    AskEvidence,
    AskRatings,
    AskStandings,
    Evidence,
    Raters,
    Rating,
    Ratings,
    Standing,
    Standings,
)


class Catalogue:
    def __init__(
        self,
        context: Context,
        index: Index,
        sessions: Sessions,
        neighbours: Neighbours,
        ledger: Ledger,
        certificates: Certificates,
        reviewer: Reviewer,
    ) -> None:
        self._context = context
        self._index = index
        self._sessions = sessions
        self._neighbours = neighbours
        self._ledger = ledger
        self._certificates = certificates
        self._reviewer = reviewer
        self._turnstile = Turnstile()

    @handles
    async def search(self, sender: NodeId, request: Search) -> Found:
        errand = SearchHere(
            search=request, searcher=sender, priority=priority(self._certificates.rep(sender))
        )
        supernodes = [self._context.id, *self._neighbours.ids]
        answers = await together(self._ask(supernode, errand) for supernode in supernodes)
        contacts: dict[NodeId, Signed] = {}
        parts: list[list[Listing]] = []
        for found in filter(None, answers):  # a peer that has just moved is listed twice; the first stands
            new = {each.signer: each for each in found.contacts if each.signer not in contacts}
            contacts |= {each: new[each] for each in new if self._context.roster.may(each, "publisher")}
            parts.append(
                [each for each in found.listings if each.provider in new and each.provider in contacts]
            )
        listings = [each for each in chain.from_iterable(zip_longest(*parts)) if each]
        listed = list(dict.fromkeys(listing.provider for listing in listings[: request.limit]))
        return Found(
            listings=tuple(listings[: request.limit]),
            standings=tuple(self._standing(provider) for provider in listed),
            contacts=tuple(contacts[provider] for provider in listed),
            more=len(listings) > request.limit or any(found.more for found in answers if found),
            silent=tuple(each for each, found in zip(supernodes, answers, strict=True) if found is None),
        )

    async def _ask(self, supernode: NodeId, errand: SearchHere) -> Found | None:
        if supernode == self._context.id:
            return await self.search_here(supernode, errand)
        endpoint = self._context.contacts.supernode(supernode)
        if endpoint is None or self._neighbours.is_lost(supernode):
            return None
        try:
            return await self._context.call(endpoint, errand, SEARCH_DEADLINE_S)
        except KithError:
            return None

    @handles
    async def search_here(self, sender: NodeId, request: SearchHere) -> Found:
        await self._turnstile.wait(request.searcher, request.priority)
        search, roster = request.search, self._context.roster
        providers = [
            each
            for each in self._index.providers(search.query)
            if self._sessions.is_reachable(each) and roster.may(each, "publisher")
        ]
        if floor := search.floor:
            policy = public_policy(floor.policy, floor.measure)
            providers = [each for each in providers if policy.score(self._standing(each)) >= floor.score]
        listings, more = self._index.find(search.query, providers, search.limit)
        listed = dict.fromkeys(listing.provider for listing in listings)
        contacts = tuple(self._sessions.attached[provider].contact for provider in listed)
        return Found(listings=tuple(listings), contacts=contacts, more=more)

    @handles
    async def standings(self, sender: NodeId, request: AskStandings) -> Standings:
        return Standings(standings=tuple(self._standing(each, request.votes) for each in request.subjects))

    @handles
    async def evidence(self, sender: NodeId, request: AskEvidence) -> Evidence:
        totals, member = self._ledger.totals, self._context.roster.member(request.subject)
        return Evidence(
            exhibits=totals.evidence(request.subject),
            services=totals.services(request.subject),
            raters=Raters(**self._reviewer.count(member)._asdict()) if member else Raters(),
        )

    @handles
    async def export(self, sender: NodeId, request: AskRatings) -> Ratings:
        rows = self._ledger.totals.ratings(request.after, MAX_ITEMS)
        ratings = (
            Rating(rater=rater, provider=provider, good=outcome == "good", lamport=lamport)
            for _, rater, provider, outcome, lamport in rows
        )
        return Ratings(ratings=tuple(ratings), last=rows[-1][0] if rows else request.after)

    def _standing(self, subject: NodeId, with_votes: bool = False) -> Standing:
        rep, votes = self._certificates.rep(subject), self._ledger.totals.votes(subject)
        return Standing(
            subject=subject,
            rep=rep,
            public=public_score(rep, votes),
            votes=votes if with_votes else None,
            online=subject in self._sessions.attached or self._neighbours.has_peer(subject),
        )
