"""A growing set of acts, whose roster is always what `derive` makes of them.

An act that follows all others comes last in their order, so it is applied to the roster as it is, in
place. Any other act, and any that can void another, has the roster derived afresh.
"""

from collections.abc import Collection, Iterable

from overlay.identity import NodeId
from protocols.ledger import effects
from protocols.ledger.acts import derive, in_order, leading_to
from protocols.ledger.entries import Act, Newcomer, Takeover


class History:
    def __init__(self, acts: Iterable[Act] = ()) -> None:
        self.acts = {act.digest: act for act in acts}
        self._derive()

    def _derive(self) -> None:
        self.roster = derive(self.acts)
        self.heads: set[bytes] = set()
        self.order: list[bytes] = []
        self._covers: dict[bytes, int] = {}  # how much of the order, for each act that follows all before it
        self._revoked: set[NodeId] = set()  # or whom an act would revoke
        self._has_takeover = False
        for act in in_order(self.acts):
            self._append(act)

    def _append(self, act: Act) -> None:
        self.order.append(act.digest)
        self.heads.difference_update(act.follows)
        if not self.heads:
            self._covers[act.digest] = len(self.order)
        self.heads.add(act.digest)
        if act.revokes:
            self._revoked.add(act.revokes)
        self._has_takeover |= isinstance(act.deed, Takeover)

    def extend(self, new: Collection[Act]) -> None:
        """Oldest first. All that each follows must be here, or come before it."""
        self.acts.update((act.digest, act) for act in new)
        for act in new:
            if not self._only_adds(act):
                self._derive()
                return
            self._append(act)
            effects.apply(self.roster, act)

    def _only_adds(self, act: Act) -> bool:
        if not self.heads.issubset(act.follows) or act.revokes or isinstance(act.deed, Takeover):
            return False
        if isinstance(act.deed, Newcomer) and act.subject in self._revoked:
            return False  # its seniority decides between revocations
        # A void takeover is left out of the order, so what follows it may seem not to know of a revocation.
        return not self._has_takeover or self._revoked.isdisjoint((act.signer, act.author))

    def beyond(self, have: Collection[bytes], up_to: bytes | None = None) -> list[bytes]:
        """In order, those that one lacks who has these acts and all that they follow."""
        start = max((self._covers.get(each, 0) for each in have), default=0)
        rest = {digest: self.acts[digest] for digest in self.order[start:]}
        wanted = leading_to([up_to], rest) if up_to else set(rest)
        wanted -= leading_to(have, rest)
        return [digest for digest in rest if digest in wanted]
