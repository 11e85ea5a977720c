"""Who offers what, anywhere in the network."""

import asyncio
import heapq
from collections import Counter
from dataclasses import dataclass
from itertools import chain, count, zip_longest

from nodes.base.context import Context
from nodes.supernode.certificates import Certificates
from nodes.supernode.offer_index import OfferIndex
from nodes.supernode.other_supernodes import OtherSupernodes
from nodes.supernode.sessions import Sessions
from nodes.supernode.standings import StandingQueries
from overlay.errors import KithError, Refused
from overlay.identity import NodeId
from overlay.router import handles
from overlay.signed import Signed
from overlay.tasks import together
from protocols.catalogue import SEARCH_DEADLINE_S, Found, Hit, Search, SearchHere
from protocols.contribution import priority
from protocols.selection import public_policy

HEAD_START_S = 1  # for a priority of 1 over one of 0
SETBACK_S = 0.1
MAX_WAITING = 2048


@dataclass
class Searches:
    _context: Context
    _index: OfferIndex
    _sessions: Sessions
    _others: OtherSupernodes
    _certificates: Certificates
    _standings: StandingQueries

    def __post_init__(self) -> None:
        self._queue = SearchQueue()

    @handles
    async def search(self, sender: NodeId, request: Search) -> Found:
        rep = self._certificates.rep(sender)
        question = SearchHere(search=request, searcher=sender, priority=priority(rep))
        supernodes = [self._context.id, *self._others.ids]
        answers = await together(self._ask(supernode, question) for supernode in supernodes)
        contacts: dict[NodeId, Signed] = {}
        parts: list[list[Hit]] = []
        for found in filter(None, answers):  # a peer that has just moved is listed twice; the first stands
            new = {each.signer: each for each in found.contacts if each.signer not in contacts}
            publishers = {each: new[each] for each in new if self._context.roster.may(each, "publisher")}
            contacts |= publishers
            parts.append([each for each in found.listings if each.provider in publishers])
        hits = [each for each in chain.from_iterable(zip_longest(*parts)) if each]
        listed = list(dict.fromkeys(hit.provider for hit in hits[: request.limit]))
        return Found(
            listings=tuple(hits[: request.limit]),
            standings=tuple(self._standings.of(provider) for provider in listed),
            contacts=tuple(contacts[provider] for provider in listed),
            more=len(hits) > request.limit or any(found.more for found in answers if found),
            silent=tuple(each for each, found in zip(supernodes, answers, strict=True) if found is None),
        )

    async def _ask(self, supernode: NodeId, question: SearchHere) -> Found | None:
        if supernode == self._context.id:
            return await self.search_here(supernode, question)
        endpoint = self._context.contacts.supernode(supernode)
        if endpoint is None or self._others.is_lost(supernode):
            return None
        try:
            return await self._context.call(endpoint, question, SEARCH_DEADLINE_S)
        except KithError:
            return None

    @handles
    async def search_here(self, sender: NodeId, request: SearchHere) -> Found:
        await self._queue.wait(request.searcher, request.priority)
        search, roster = request.search, self._context.roster
        providers = [
            each
            for each in self._index.providers(search.query)
            if self._sessions.is_reachable(each) and roster.may(each, "publisher")
        ]
        if floor := search.floor:
            policy = public_policy(floor.policy, floor.measure)
            providers = [each for each in providers if policy.score(self._standings.of(each)) >= floor.score]
        hits, more = self._index.find(search.query, providers, search.limit)
        listed = dict.fromkeys(hit.provider for hit in hits)
        contacts = tuple(self._sessions.contact_of(provider) for provider in listed)
        return Found(listings=tuple(hits), contacts=contacts, more=more)


class SearchQueue:
    """Lets waiting searches through one at each turn of the event loop, the better standing first.

    When nobody else waits, that costs one turn. A head start is bounded, so nobody starves, and each
    request that a searcher already has waiting puts its next one further back.
    """

    def __init__(self) -> None:
        self._waiting: list[tuple[float, int, asyncio.Future[None]]] = []
        self._of: Counter[NodeId] = Counter()
        self._arrivals = count()

    async def wait(self, searcher: NodeId, priority: float) -> None:
        if len(self._waiting) >= MAX_WAITING:
            raise Refused("rate", "the supernode is too busy to search", retry_after=1.0)
        loop = asyncio.get_running_loop()
        if not self._waiting:
            loop.call_soon(self._admit)
        turn = loop.create_future()
        rank = loop.time() - priority * HEAD_START_S + self._of[searcher] * SETBACK_S
        heapq.heappush(self._waiting, (rank, next(self._arrivals), turn))
        self._of[searcher] += 1
        try:
            await turn
        finally:
            self._of -= Counter([searcher])

    def _admit(self) -> None:
        *_, turn = heapq.heappop(self._waiting)
        if not turn.done():
            turn.set_result(None)
        if self._waiting:
            turn.get_loop().call_soon(self._admit)
