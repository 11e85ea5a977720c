"""Keeping each peer's copy of the votes up to date: all of them once, and then what has changed."""

import secrets
from collections import deque
from dataclasses import dataclass
from itertools import islice

from nodes.supernode.ledger import Ledger
from overlay.identity import NodeId
from overlay.router import handles
from protocols.votes import (
    MAX_CHANGES_PAGE,
    VOTES_PER_RATER,
    AskVotes,
    Change,
    Votes,
    VotesCursor,
    pack_changes,
)

REMEMBERED = 20_000  # changes; a peer that is further behind gets everything again
PAGE = MAX_CHANGES_PAGE // 4  # a full page of queries would keep others waiting


@dataclass
class VoteChanges:
    _ledger: Ledger

    def __post_init__(self) -> None:
        self._log, self._count = secrets.token_bytes(16), 0
        self._pairs: deque[tuple[NodeId, NodeId]] = deque(maxlen=REMEMBERED)
        self._ledger.totals.on_vote(self._note)

    def _note(self, rater: NodeId, provider: NodeId) -> None:
        """Only the pair. Its vote is read when it is sent, so a transaction that failed misleads nobody."""
        self._pairs.append((rater, provider))
        self._count += 1

    @handles
    async def votes(self, sender: NodeId, request: AskVotes) -> Votes:
        cursor = request.cursor
        if not cursor or cursor.log != self._log or not 0 <= self._count - cursor.change <= len(self._pairs):
            return self._by_rater(VotesCursor(log=self._log, change=self._count), afresh=True)
        return self._by_rater(cursor, afresh=False) if cursor.rater else self._since(cursor.change)

    def _by_rater(self, cursor: VotesCursor, afresh: bool) -> Votes:
        changes: list[Change] = []
        rater = cursor.rater
        while rater := self._ledger.votes.next_rater(rater or b""):
            changes += self._ledger.votes.latest_by(rater)
            if len(changes) + VOTES_PER_RATER > PAGE:
                break
        after = cursor.model_copy(update={"rater": rater})
        more = bool(rater) or cursor.change < self._count
        return Votes(changes=pack_changes(changes), cursor=after, afresh=afresh, more=more)

    def _since(self, change: int) -> Votes:
        start = len(self._pairs) - (self._count - change)
        pairs = list(islice(self._pairs, start, start + PAGE))
        latest_last = reversed(dict.fromkeys(reversed(pairs)))
        changes = [self._ledger.votes.on_files(*pair) for pair in latest_last]
        cursor = VotesCursor(log=self._log, change=change + len(pairs))
        return Votes(changes=pack_changes(changes), cursor=cursor, more=cursor.change < self._count)
