"""Who is a member, derived from a set of acts. Every node that holds the same set agrees.

Acts are applied in Lamport order, counted along what each follows, so that none can claim an earlier
place. A revocation voids whatever its subject did that it had not seen, however that is dated. Where
revocations would void one another, the senior admin's stands.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from overlay.errors import Refused
from overlay.identity import NodeId, short
from overlay.messages import ANYONE
from protocols.ledger.entries import FOUNDERS_GRANT, Act, Founding, Newcomer
from protocols.membership import APPOINT, DISMISS, REMOVE, SET, Decree
from protocols.roles import SUPERNODE, Role, allows
from protocols.rules import Rules
from protocols.text import fold


@dataclass(frozen=True)
class Member:
    id: NodeId
    name: str
    role: Role
    grant: bytes | None = None  # while it is a supernode
    removed: bytes | None = None  # by this act


@dataclass(frozen=True)
class Grant:
    holder: NodeId
    accepted: frozenset[bytes] | None = None  # once revoked: the last settlements that count


@dataclass
class Roster:
    name: str = ""
    everyone: dict[NodeId, Member] = field(default_factory=dict)  # seniors first; the removed stay
    grants: dict[bytes, Grant] = field(default_factory=dict)
    invite_uses: Counter[bytes] = field(default_factory=Counter)
    rules: Rules = field(default_factory=Rules)
    applied: set[bytes] = field(default_factory=set)
    _names: set[str] = field(default_factory=set)
    _obeyed: set[tuple[NodeId, bytes]] = field(default_factory=set)

    @property
    def members(self) -> list[Member]:
        return [member for member in self.everyone.values() if not member.removed]

    @property
    def supernodes(self) -> list[NodeId]:
        return [grant.holder for grant in self.grants.values() if grant.accepted is None]

    def member(self, node: NodeId) -> Member | None:
        member = self.everyone.get(node)
        return None if member is None or member.removed else member

    def name_of(self, node: NodeId) -> str:
        return self.everyone[node].name if node in self.everyone else short(node)

    def is_taken(self, name: str) -> bool:
        return fold(name) in self._names

    def may(self, node: NodeId, needs: str) -> bool:
        member = self.member(node)
        if member is None:
            return needs == ANYONE
        return needs == ANYONE or (bool(member.grant) if needs == SUPERNODE else allows(member.role, needs))

    def require(self, node: NodeId, needs: str) -> None:
        if self.may(node, needs):
            return
        if node not in self.everyone:
            raise Refused("not-member", "this key is not a member of the network; ask an admin for an invite")
        if self.everyone[node].removed:
            raise Refused("removed", "an admin removed this node from the network; join with a new --home")
        role = self.everyone[node].role
        raise Refused("role", f"that takes the role {needs}, and this node is a {role}; ask an admin")

    def has_obeyed(self, author: NodeId, decree: Decree) -> bool:
        return (author, decree.nonce) in self._obeyed

    def objection(self, decree: Decree) -> str | None:
        """Why an admin's decree would have no effect."""
        if decree.action == SET:
            try:
                self.rules.changed(decree.settings)
            except ValueError as error:
                return str(error)
            return None
        subject = self.member(decree.subject)
        if subject is None:
            return "there is no such member"
        if decree.action not in (REMOVE, APPOINT, DISMISS):
            return f"this node does not know how to {decree.action}; upgrade it"
        if decree.action == APPOINT:
            return f"{subject.name} is a supernode already" if subject.grant else None
        if decree.action == DISMISS and not subject.grant:
            return f"{subject.name} is not a supernode"
        if self.supernodes == [subject.id]:
            return f"{subject.name} is the only supernode; add another first"
        admins = [member.id for member in self.members if member.role == "admin"]
        if decree.action == REMOVE and admins == [subject.id]:
            return f"{subject.name} is the only admin; add another first"
        return None

    def apply(self, act: Act) -> None:
        if isinstance(act.deed, Founding):
            if self.everyone:
                return
            self.name = act.deed.network_name
            self._admit(Member(act.subject, act.deed.name, "admin", FOUNDERS_GRANT))
        elif self.grants.get(act.grant) != Grant(act.signer) or not self.may(act.author, "admin"):
            return
        elif isinstance(act.deed, Newcomer) and act.subject not in self.everyone:
            self.invite_uses[act.deed.invitation] += 1
            grant = act.digest if act.deed.supernode else None
            self._admit(Member(act.subject, act.deed.name, act.deed.role, grant))
        elif isinstance(act.deed, Decree):
            if self.has_obeyed(act.author, act.deed) or self.objection(act.deed):
                return
            self._obeyed.add((act.author, act.deed.nonce))
            self._obey(act, act.deed)
        else:
            return
        self.applied.add(act.digest)

    def _admit(self, member: Member) -> None:
        while self.is_taken(member.name):  # on the other side of a partition
            member = replace(member, name=f"{member.name}-{member.id.hex()[:4]}")
        self._names.add(fold(member.name))
        self.everyone[member.id] = member
        if member.grant:
            self.grants[member.grant] = Grant(member.id)

    def _obey(self, act: Act, decree: Decree) -> None:
        if (action := decree.action) == SET:
            self.rules = self.rules.changed(decree.settings)
            return
        subject = self.everyone[act.subject]
        if action == APPOINT:
            self.grants[act.digest] = Grant(subject.id)
            self.everyone[subject.id] = replace(subject, grant=act.digest)
            return
        if subject.grant:
            self.grants[subject.grant] = Grant(subject.id, frozenset(act.accepted))
        if action == REMOVE:
            self._names.discard(fold(subject.name))
        self.everyone[subject.id] = replace(
            subject, grant=None, removed=act.digest if action == REMOVE else None
        )


def derive(acts: Mapping[bytes, Act]) -> Roster:
    ordered = in_order(acts)
    revocations = [act for act in ordered if _revokes(act)]
    if not revocations:
        return _apply(ordered)
    unopposed = _apply(act for act in ordered if not _revokes(act))
    seniority = {node: place for place, node in enumerate(unopposed.everyone)}
    revocations.sort(key=lambda act: seniority.get(act.author, len(seniority)))
    while True:
        void: set[bytes] = set()
        upheld = []
        for revocation in revocations:
            unseen = _unseen_by(revocation, ordered, acts)
            if unseen and revocation.digest in _apply(ordered, void | unseen).applied:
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


def _revokes(act: Act) -> bool:
    return isinstance(act.deed, Decree) and act.deed.action in (REMOVE, DISMISS)


def _unseen_by(revocation: Act, ordered: Sequence[Act], acts: Mapping[bytes, Act]) -> set[bytes]:
    """The subject's acts that came neither before the revocation nor in knowledge of it."""
    subject = revocation.subject
    as_admin = isinstance(revocation.deed, Decree) and revocation.deed.action == REMOVE
    own = {act.digest for act in ordered if act.signer == subject or (as_admin and act.author == subject)}
    if not own:
        return own
    later = {revocation.digest}
    for act in ordered:
        if not later.isdisjoint(act.follows):
            later.add(act.digest)
    return own - later - leading_to(revocation.follows, acts)


def _apply(ordered: Iterable[Act], void: Collection[bytes] = ()) -> Roster:
    roster = Roster()
    for act in ordered:
        if act.digest not in void:
            roster.apply(act)
    return roster
