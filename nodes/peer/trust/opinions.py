"""What others made of a content, weighed by this peer's trust in them. `flow` weighs, whatever the policy."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

from nodes.base.context import Context
from nodes.base.units import listed
from nodes.peer.trust.ledger_votes import LedgerVotes
from overlay.errors import KithError
from overlay.identity import NodeId
from overlay.limits import MAX_ITEMS
from protocols import junk
from protocols.catalogue import Hit
from protocols.junk import AskComplaints, Opinion
from protocols.selection import Knowledge

NO_COMPLAINT = Opinion([], is_suspect=False, is_condemned=False)


@dataclass
class Opinions:
    _context: Context
    _votes: LedgerVotes
    _knowledge: Knowledge

    async def complainers(self, contents: Sequence[bytes]) -> dict[bytes, Sequence[NodeId]]:
        """Of those that have any. A released supernode knows of none."""
        found: dict[bytes, Sequence[NodeId]] = {}
        if supernode := self._votes.supernode:
            for start in range(0, len(contents), MAX_ITEMS):
                page = tuple(contents[start : start + MAX_ITEMS])
                answer = await self._context.call(supernode, AskComplaints(contents=page))
                found |= {each.content: each.raters for each in answer.contents if each.content in page}
        if found:
            await self._votes.refresh()
        return found

    def weigh(self, complainers: Collection[NodeId], authors: Iterable[NodeId] = ()) -> Opinion:
        """This peer's own complaint settles it."""
        me, view = self._context.id, self._knowledge.view()
        others = [each for each in complainers if each != me and each in self._context.roster.everyone]
        opinion = junk.opinion(view, others, authors) if view else NO_COMPLAINT
        if me in complainers:
            return Opinion([(me, 1.0), *opinion.complainers], is_suspect=True, is_condemned=True)
        return opinion

    async def of(self, authors: Mapping[bytes, Collection[NodeId]]) -> dict[bytes, Opinion]:
        """By content, of those with complaints. A supernode that fails here does not stop a download."""
        try:
            found = await self.complainers(list(authors))
        except KithError:
            return {}
        return {content: self.weigh(raters, authors[content]) for content, raters in found.items()}

    async def of_hits(self, hits: Iterable[Hit]) -> dict[bytes, Opinion]:
        authors: dict[bytes, set[NodeId]] = {}
        for hit in hits:
            of_content = authors.setdefault(hit.offer.content.id, set())
            if not hit.offer.onward:
                of_content.add(hit.provider)
        return await self.of(authors)

    def caution(self, opinion: Opinion) -> str:
        """To follow a file's name. Empty unless others' complaints are worth a warning."""
        members = [member for member, _ in opinion.complainers]
        if not opinion.is_suspect or self._context.id in members:
            return ""
        return f"was found bad by {listed([self._context.roster.name_of(each) for each in members])}"
