"""How a member stands, and the verdicts behind that."""

from dataclasses import dataclass

from nodes.base.context import Context
from nodes.supernode.certificates import Certificates
from nodes.supernode.ledger import Ledger
from nodes.supernode.roles import RoleReview
from nodes.supernode.sessions import Sessions
from overlay.identity import NodeId
from overlay.limits import MAX_ITEMS
from overlay.router import handles
from protocols.blend import public_score
from protocols.junk import MAX_COMPLAINERS, AskComplaints, Complained, Complaints
from protocols.standing import (
    AskEvidence,
    AskRatings,
    AskStandings,
    Evidence,
    Raters,
    Ratings,
    Standing,
    Standings,
)

FEW_COMPLAINERS = 8  # of each further content, once an answer is full


@dataclass
class StandingQueries:
    _context: Context
    _ledger: Ledger
    _certificates: Certificates
    _sessions: Sessions
    _roles: RoleReview

    def of(self, subject: NodeId, with_votes: bool = False) -> Standing:
        rep, votes = self._certificates.rep(subject), self._ledger.votes.latest(subject)
        return Standing(
            subject=subject,
            rep=rep,
            public=public_score(rep, votes),
            votes=votes if with_votes else None,
            online=self._sessions.is_online(subject),
        )

    @handles
    async def standings(self, sender: NodeId, request: AskStandings) -> Standings:
        return Standings(standings=tuple(self.of(each, request.votes) for each in request.subjects))

    @handles
    async def evidence(self, sender: NodeId, request: AskEvidence) -> Evidence:
        member = self._context.roster.member(request.subject)
        return Evidence(
            exhibits=self._ledger.deals.evidence(request.subject),
            services=self._ledger.votes.services(request.subject),
            raters=Raters(**self._roles.count(member)._asdict()) if member else Raters(),
        )

    @handles
    async def complaints(self, sender: NodeId, request: AskComplaints) -> Complaints:
        found, room = [], MAX_COMPLAINERS
        for content in self._ledger.complaints.among(request.contents):
            raters = self._ledger.complaints.raters(content, min(MAX_ITEMS, max(room, FEW_COMPLAINERS)))
            found.append(Complained(content=content, raters=raters))
            room -= len(raters)
        return Complaints(contents=tuple(found))

    @handles
    async def export(self, sender: NodeId, request: AskRatings) -> Ratings:
        return self._ledger.deals.ratings(request.after, MAX_ITEMS)
