"""Who is a member and in what role, as acts are applied one by one.

A role change names the one that it replaces. Of rivals, as from two sides of a partition, the most
restrictive applies. The last admin and the last supernode always stay.
"""

from collections import Counter
from dataclasses import dataclass, field, replace

from overlay.errors import Refused
from overlay.identity import NodeId, short
from overlay.messages import ANYONE
from protocols.ledger.entries import FOUNDERS_GRANT, Act, Founding, Newcomer, RoleChange
from protocols.membership import (
    ADMIT,
    APPLY,
    APPOINT,
    BY_MAJORITY,
    DEPOSE,
    DISMISS,
    ELECT,
    REMOVE,
    SET,
    Decree,
)
from protocols.roles import BANNED, RIGHTS, ROLES, SUPERNODE, Role, allows, rank
from protocols.rules import Rules
from protocols.text import fold

_EARNED = {("searcher", "publisher"), ("admin", "publisher"), ("publisher", "searcher"), ("searcher", BANNED)}


@dataclass(frozen=True)
class Step:
    """A role, and how it came."""

    acts: tuple[bytes, ...]  # more than one if rivals agreed
    role: Role
    reason: str
    since: int  # the ledger's Lamport counter then; only later votes count


@dataclass(frozen=True)
class Member:
    id: NodeId
    name: str
    steps: tuple[Step, ...]
    grant: bytes | None = None  # while it is a supernode
    removed: bytes | None = None  # by this act
    removed_for: str = ""

    @property
    def role(self) -> Role:
        return self.steps[-1].role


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
    applicants: set[NodeId] = field(default_factory=set)
    proposals: dict[tuple[str, NodeId], dict[NodeId, bool]] = field(default_factory=dict)  # and their ballots
    applied: set[bytes] = field(default_factory=set)
    revoking: set[bytes] = field(default_factory=set)  # the acts that took a member's or a supernode's place
    _names: set[str] = field(default_factory=set)
    _obeyed: set[tuple[NodeId, bytes]] = field(default_factory=set)

    @property
    def members(self) -> list[Member]:
        return [member for member in self.everyone.values() if not member.removed]

    @property
    def admins(self) -> list[NodeId]:
        return [member.id for member in self.members if member.role == "admin"]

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
        if needs == ANYONE or member is None:
            return needs == ANYONE
        return bool(member.grant) if needs == SUPERNODE else allows(member.role, needs)

    def require(self, node: NodeId, needs: str) -> None:
        if self.may(node, needs):
            return
        if (member := self.everyone.get(node)) is None:
            raise Refused("not-member", "this key is not a member of the network; ask an admin for an invite")
        if member.removed:
            raise Refused(
                "removed", f"this node was removed from the network ({member.removed_for}); ask an admin"
            )
        right = f"to {RIGHTS[needs]}" if needs in ROLES else "that"
        remedy = "`kith status` says what is missing"
        if member.role == "newbie":
            remedy = "ask with `kith members apply`"
        raise Refused("role", f"{right} takes the role {needs}, and this node is a {member.role}; {remedy}")

    def has_obeyed(self, author: NodeId, decree: Decree) -> bool:
        return (author, decree.nonce) in self._obeyed

    def objection(self, author: NodeId, decree: Decree) -> str | None:
        """Why a decree would have no effect."""
        if decree.action == APPLY:
            is_newbie = self.may(author, "newbie") and not self.may(author, "searcher")
            if author == decree.subject and is_newbie and author not in self.applicants:
                return None
            return "this node is no newbie, or has applied already"
        if not self.may(author, "admin"):
            return "only an admin decrees that"
        if decree.action == SET:
            try:
                self.rules.changed(decree.settings)
            except ValueError as error:
                return str(error)
            return None
        subject = self.member(decree.subject)
        return self._unfit(subject, decree) if subject else "there is no such member"

    def _unfit(self, subject: Member, decree: Decree) -> str | None:
        action, was = decree.action, self._replaced(subject, decree.replaces)
        for_roles = {ADMIT: "newbie", ELECT: "publisher", DEPOSE: "admin"}
        if action not in (*for_roles, REMOVE, APPOINT, DISMISS):
            return f"this node does not know how to {action}; upgrade it"
        if action in for_roles and (was is None or subject.steps[was].role != for_roles[action]):
            return f"{subject.name} is not a {for_roles[action]}".replace(" a admin", " an admin")
        if action in (APPOINT, DISMISS) and bool(subject.grant) == (action == APPOINT):
            return f"{subject.name} is {'already' if subject.grant else 'not'} a supernode"
        if action in (REMOVE, DISMISS) and self.supernodes == [subject.id]:
            return f"{subject.name} is the only supernode; add another first"
        if action in (REMOVE, DEPOSE) and self.admins == [subject.id]:
            return f"{subject.name} is the only admin; add another first"
        return None

    def apply(self, act: Act) -> None:
        if not self._takes_effect(act):
            return
        match act.deed:
            case Founding() as founding:
                self.name = founding.network_name
                self._admit(act, founding.name, "admin", "founded the network", FOUNDERS_GRANT)
            case Newcomer() as newcomer:
                self._admit_invited(act, newcomer)
            case Decree() as decree:
                self._obeyed.add((act.author, decree.nonce))
                self._obey(act, decree)
            case RoleChange() as change:
                self._change(act, change.replaces, change.role, change.reason)
        self.applied.add(act.digest)

    def _takes_effect(self, act: Act) -> bool:
        deed = act.deed
        if isinstance(deed, Founding):
            return not self.everyone
        if self.grants.get(act.grant) != Grant(act.signer):
            return False
        if isinstance(deed, Newcomer):
            return self.may(act.author, "admin") and act.subject not in self.everyone
        if isinstance(deed, Decree):
            return not self.has_obeyed(act.author, deed) and not self.objection(act.author, deed)
        return isinstance(deed, RoleChange) and self.permits(deed)

    def _admit_invited(self, act: Act, newcomer: Newcomer) -> None:
        self.invite_uses[newcomer.invitation] += 1
        role: Role = "publisher" if newcomer.role == "admin" else newcomer.role
        grant = act.digest if newcomer.supernode else None
        self._admit(act, newcomer.name, role, f"invited by {self.name_of(act.author)}", grant)
        if newcomer.role == "admin":
            self._vote(act, ELECT, True, act.digest)

    def permits(self, change: RoleChange) -> bool:
        """Whether a supernode may make this change on the strength of votes."""
        subject = self.member(change.subject)
        if subject is None or (was := self._replaced(subject, change.replaces)) is None:
            return False
        spared = self.admins == [subject.id] or (change.role == BANNED and subject.grant)
        return (subject.steps[was].role, change.role) in _EARNED and not spared

    def _admit(self, act: Act, name: str, role: Role, reason: str, grant: bytes | None) -> None:
        while self.is_taken(name):  # on the other side of a partition
            name = f"{name}-{act.subject.hex()[:4]}"
        self._names.add(fold(name))
        self.everyone[act.subject] = Member(act.subject, name, (Step((act.digest,), role, reason, 0),), grant)
        if grant:
            self.grants[grant] = Grant(act.subject)

    def _obey(self, act: Act, decree: Decree) -> None:
        if decree.action == SET:
            self.rules = self.rules.changed(decree.settings)
        elif decree.action == APPLY:
            self.applicants.add(act.subject)
        elif decree.action in BY_MAJORITY:
            self._vote(act, decree.action, decree.approve, decree.replaces)
        elif decree.action == ADMIT:
            self.applicants.discard(act.subject)
            if decree.approve:
                self._change(act, decree.replaces, "searcher", f"admitted by {self.name_of(act.author)}")
        elif decree.action == APPOINT:
            self.grants[act.digest] = Grant(act.subject)
            self.everyone[act.subject] = replace(self.everyone[act.subject], grant=act.digest)
        else:
            self._dismiss(act)

    def tally(self, action: str, subject: NodeId) -> tuple[list[NodeId], list[NodeId], int]:
        """The current admins for and against, and how many must be for."""
        ballots, admins = self.proposals.get((action, subject), {}), self.admins
        ayes = [admin for admin in admins if ballots.get(admin) is True]
        return ayes, [admin for admin in admins if ballots.get(admin) is False], len(admins) // 2 + 1

    def _vote(self, act: Act, action: str, approve: bool, replaces: bytes | None) -> None:
        self.proposals.setdefault((action, act.subject), {})[act.author] = approve
        ayes, noes, majority = self.tally(action, act.subject)
        if len(ayes) >= majority or len(self.admins) - len(noes) < majority:
            del self.proposals[action, act.subject]
        if len(ayes) >= majority:
            reason = "by the vote of " + ", ".join(map(self.name_of, ayes))
            if action == REMOVE:
                self._remove(act, reason)
            else:
                self._change(act, replaces, "admin" if action == ELECT else "publisher", reason)

    def _replaced(self, member: Member, act: bytes | None) -> int | None:
        """A sole admin's invite gives two steps at once: publisher, then admin. It stands for the later."""
        return max((place for place, step in enumerate(member.steps) if act in step.acts), default=None)

    def _change(self, act: Act, replaces: bytes | None, role: str, reason: str) -> None:
        member = self.everyone[act.subject]
        was = self._replaced(member, replaces) or 0
        kept, replaced = member.steps[: was + 1], member.steps[was + 1 :]
        rival = replaced[0] if replaced else None
        if rival and rank(role) == rank(rival.role):
            agreed = replace(rival, acts=(*rival.acts, act.digest))
            self.everyone[member.id] = replace(member, steps=(*kept, agreed, *replaced[1:]))
            return
        rival_is_stricter = rival and rank(rival.role) < rank(role)
        is_last_admin = self.admins == [member.id] and role != "admin"
        if rival_is_stricter or is_last_admin:
            return
        if role not in ROLES:
            self._remove(act, reason)
            return
        step = Step((act.digest,), role, reason, act.lamport)
        self.everyone[member.id] = replace(member, steps=(*kept, step))
        for action in (ELECT, DEPOSE):
            self.proposals.pop((action, member.id), None)

    def _dismiss(self, act: Act) -> None:
        member = self.everyone[act.subject]
        if member.grant:
            self.grants[member.grant] = Grant(member.id, frozenset(act.accepted))
        self.everyone[member.id] = replace(member, grant=None)
        self.revoking.add(act.digest)

    def _remove(self, act: Act, reason: str) -> None:
        self._dismiss(act)
        member = self.everyone[act.subject]
        self._names.discard(fold(member.name))
        self.applicants.discard(member.id)
        self.proposals = {key: ballots for key, ballots in self.proposals.items() if key[1] != member.id}
        self.everyone[member.id] = replace(member, removed=act.digest, removed_for=reason)
