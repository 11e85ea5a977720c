"""Showing a member our offers, one folder at a time. The tree is made again only after they have changed."""

import asyncio
from dataclasses import dataclass, field

from nodes.base.context import Context
from nodes.peer.sharing.offers import OfferedFile, Offers
from overlay.identity import NodeId
from overlay.router import handles
from protocols.services import PREFIX
from protocols.tree import AskBranch, Branch, Leaf, Tree


@dataclass
class Branches:
    _context: Context
    _offers: Offers
    _tree: Tree | None = None
    _edits: int = -1  # of the offers, when the tree was made
    _making: asyncio.Lock = field(default_factory=asyncio.Lock)

    @handles
    async def branch(self, sender: NodeId, request: AskBranch) -> Branch:
        if not self._context.roster.may(self._context.id, "publisher"):
            return Branch()
        wanted = self._offers.edits
        async with self._making:
            if self._tree is None or self._edits < wanted:
                edits = self._offers.edits
                self._tree = await asyncio.to_thread(_tree_of, dict(self._offers.by_path), self._context.id)
                self._edits = edits
            return self._tree.branch(request.folder or "", request.start)


def _tree_of(offered: dict[str, OfferedFile], me: NodeId) -> Tree:
    def leaf(path: str, file: OfferedFile) -> Leaf:
        size = 0 if path.startswith(PREFIX) and file.as_offer(path).service else file.size
        return Leaf(path, size, file.date, file.author if file.onward else me)

    return Tree((leaf(*each) for each in offered.items()), lambda path: offered[path].as_offer(path))
