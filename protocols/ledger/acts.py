"""From a set of acts to the roster. Every node that holds the same set agrees.

Acts are applied in Lamport order, counted along what each follows, so that none can claim an earlier
place. A revocation voids whatever its subject did that it had not seen, however that is dated. Where
revocations would void one another, the more junior subject goes.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence

from protocols.ledger import effects
from protocols.ledger.entries import Act, Newcomer, Takeover
from protocols.ledger.roster import Roster


def derive(acts: Mapping[bytes, Act]) -> Roster:
    ordered = _without_late_takeovers(in_order(acts), acts)
    revocations = [act for act in ordered if act.revokes]
    if not revocations:
        return _apply(ordered)
    unopposed = _apply(act for act in ordered if not act.revokes or isinstance(act.deed, Newcomer))
    seniority: dict[bytes | None, int] = {node: place for place, node in enumerate(unopposed.everyone)}
    revocations.sort(key=lambda act: -seniority.get(act.revokes, len(seniority)))
    while True:
        void: set[bytes] = set()
        upheld = []
        for revocation in revocations:
            unseen = _unseen_by(revocation, ordered, acts)
            if unseen and revocation.digest in _apply(ordered, void | unseen).revoking:
                void |= unseen
                upheld.append(revocation)
        overturned = [act for act in upheld if act.digest in void]
        if not overturned:
            return _apply(ordered, void)
        revocations.remove(overturned[0])


def in_order(acts: Mapping[bytes, Act]) -> list[Act]:
    """By Lamport counter, then hash. An act waits, left out, until all that it follows are here."""
    waiting = {digest: len(set(act.follows)) for digest, act in acts.items()}
    followers = defaultdict(list)
    for act in acts.values():
        for earlier in set(act.follows):
            followers[earlier].append(act.digest)
    ordered, ready = [], [digest for digest, count in waiting.items() if not count]
    while ready:
        level, ready = sorted(ready), []
        for digest in level:
            ordered.append(acts[digest])
            for follower in followers[digest]:
                waiting[follower] -= 1
                if not waiting[follower]:
                    ready.append(follower)
    return ordered


def leading_to(heads: Iterable[bytes], acts: Mapping[bytes, Act]) -> set[bytes]:
    """These acts and all that they follow."""
    found, stack = set(), list(heads)
    while stack:
        if (digest := stack.pop()) in acts and digest not in found:
            found.add(digest)
            stack.extend(acts[digest].follows)
    return found


def _following(act: Act, ordered: Sequence[Act]) -> set[bytes]:
    """This act, and all that were made in knowledge of it."""
    later = {act.digest}
    for each in ordered:
        if not later.isdisjoint(each.follows):
            later.add(each.digest)
    return later


def _without_late_takeovers(ordered: list[Act], acts: Mapping[bytes, Act]) -> list[Act]:
    """No supernode vets a takeover, so a deposed admin could date one back. It is void unless its signer is
    an admin by all that the others did without knowing of it."""
    takeovers = {act.digest: act for act in ordered if isinstance(act.deed, Takeover)}
    late: set[bytes] = set()
    for takeover in takeovers.values():
        rivals = takeovers.keys() - leading_to(takeover.follows, acts)
        ignored = rivals | late | _following(takeover, ordered)
        if not _apply(ordered, ignored).may(takeover.signer, "admin"):
            late.add(takeover.digest)
    return [act for act in ordered if act.digest not in late] if late else ordered


def _unseen_by(revocation: Act, ordered: Sequence[Act], acts: Mapping[bytes, Act]) -> set[bytes]:
    """The subject's acts that came neither before the revocation nor in knowledge of it."""
    signer, author = revocation.revokes, revocation.removes
    own = {act.digest for act in ordered if act.signer == signer or act.author == author}
    if not own:
        return own
    return own - _following(revocation, ordered) - leading_to(revocation.follows, acts)


def _apply(ordered: Iterable[Act], void: Collection[bytes] = ()) -> Roster:
    roster = Roster()
    for act in ordered:
        if act.digest not in void:
            effects.apply(roster, act)
    return roster
