"""Telling a member that it passes on a download which others found bad.

The heartbeat says when complaints have changed, so a peer in a quiet network asks nothing.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass

from nodes.base.context import Context
from nodes.peer.keeping.download_table import DownloadTable
from nodes.peer.sharing.offers import Offers
from nodes.peer.supernode_link import SupernodeLink
from nodes.peer.trust.opinions import Opinions
from overlay.identity import NodeId, short

CONTENTS_PER_S = 200  # on average, so that many downloads do not burden the supernode
MAX_WARNINGS = 10


@dataclass
class PassedOn:
    _context: Context
    _supernode: SupernodeLink
    _offers: Offers
    _downloads: DownloadTable
    _opinions: Opinions

    def __post_init__(self) -> None:
        self._complainers: dict[bytes, Sequence[NodeId]] = {}
        self._asked: set[bytes] = set()
        self._ledger_as_of, self._offers_as_of = (b"", 0), 0
        self._rest_until = 0.0

    async def look(self) -> None:
        link, context = self._supernode, self._context
        ledger_as_of, offers_as_of = (link.session, link.complaint_edits), self._offers.edits
        is_current = (ledger_as_of, offers_as_of) == (self._ledger_as_of, self._offers_as_of)
        may_ask = link.attached_to and context.roster.may(context.id, "publisher")
        if is_current or not may_ask or time.monotonic() < self._rest_until:
            return
        passed_on = {each for each in self._downloads.fetched_contents() if any(self._offers.paths_of(each))}
        known = self._asked & passed_on if ledger_as_of == self._ledger_as_of else set()
        self._rest_until = time.monotonic() + len(passed_on) / CONTENTS_PER_S
        found = await self._opinions.complainers(list(passed_on - known))
        self._complainers = {each: who for each, who in self._complainers.items() if each in known} | found
        self._asked, self._ledger_as_of, self._offers_as_of = passed_on, ledger_as_of, offers_as_of

    def warnings(self) -> list[str]:
        warnings = []
        for content, complainers in self._complainers.items():
            path = next(self._offers.paths_of(content), None)
            if path and (caution := self._opinions.caution(self._opinions.weigh(complainers))):
                warnings.append(
                    f"you pass on {self._offers.by_path[path].location}, which {caution}; "
                    f"if they are right, withdraw it with `kith rate {short(content)} bad`"
                )
        more = len(warnings) - MAX_WARNINGS
        return warnings if more <= 0 else [*warnings[:MAX_WARNINGS], f"you pass on {more:,} more such files"]
