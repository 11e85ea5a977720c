"""Looking at one folder of a member's. The member is asked, or the supernode if the member cannot say."""

import asyncio
import time
from dataclasses import dataclass
from typing import NamedTuple

from kith import models
from nodes.base.context import Context
from nodes.peer.fetching.search import Searches
from overlay.contact import Endpoint
from overlay.errors import LocalError, Refused, Unreachable
from overlay.identity import NodeId
from overlay.signed import Signed
from protocols.catalogue import Hit, Query, path_problem
from protocols.listing import parent_of
from protocols.tree import AskBranch, Branch, Leaf, Subfolder, Tree

REMEMBER_S = 10  # a tree that was made from all of a member's offers


class _Remembered(NamedTuple):
    provider: NodeId
    until: float
    tree: Tree


@dataclass
class Browser:
    _context: Context
    _searches: Searches
    _remembered: _Remembered | None = None

    async def look(self, provider: NodeId, folder: str, start: int) -> models.Branch:
        folder = folder.strip("/")
        if folder and (problem := path_problem(folder)):
            raise LocalError(f"{folder!r} cannot be a folder's path: {problem}")
        results, branch = await self._searches.ask(Query(provider=provider), limit=1), Branch()
        if provider in results.contacts:
            branch = await self._branch(results.contacts[provider], folder, start)
        hits = [
            Hit(provider=provider, offer=each) for each in branch.offers if parent_of(each.path) == folder
        ]
        end = start + len(branch.folders) + len(branch.offers)
        return models.Branch(
            path=folder,
            folders=[self._view(each) for each in branch.folders if parent_of(each.path) == folder],
            files=await self._searches.ranked(results, [[hit] for hit in hits]),
            total_files=branch.files,
            total_size=branch.size,
            entries=branch.entries,
            next=end if start < end < branch.entries else None,
        )

    async def _branch(self, contact: Signed, folder: str, start: int) -> Branch:
        try:
            return await self._context.call(
                Endpoint.of(contact), AskBranch(folder=folder or None, start=start)
            )
        except (Refused, Unreachable):
            return (await self._from_the_supernode(contact.signer)).branch(folder, start)

    async def _from_the_supernode(self, provider: NodeId) -> Tree:
        held = self._remembered
        if held is None or held.provider != provider or held.until < time.monotonic():
            tree = await asyncio.to_thread(_tree_of, (await self._searches.all_of(provider)).hits)
            held = self._remembered = _Remembered(provider, time.monotonic() + REMEMBER_S, tree)
        return held.tree

    def _view(self, folder: Subfolder) -> models.Folder:
        return models.Folder(
            name=folder.path.rpartition("/")[2],
            path=folder.path,
            files=folder.files,
            size=folder.size,
            date=folder.date / 1e9 if folder.date else None,
            author=folder.author.hex() if folder.author else None,
            author_name=self._context.roster.name_of(folder.author) if folder.author else None,
        )


def _tree_of(hits: list[Hit]) -> Tree:
    def leaf(hit: Hit) -> Leaf:
        return Leaf(
            hit.offer.path, 0 if hit.offer.service else hit.offer.content.size, hit.offer.date, hit.author
        )

    return Tree(map(leaf, hits), {hit.offer.path: hit.offer for hit in hits}.__getitem__)
