"""Who is a member and in what role, and what waits for the admins. `effects.py` applies acts to it."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from overlay.errors import Refused
from overlay.identity import NodeId, short
from overlay.messages import ANYONE
from protocols.membership import FIRST_LEVEL, LEVEL, Decree, Invitation
from protocols.roles import RIGHTS, ROLES, SUPERNODE, Role, allows
from protocols.rules import Rules
from protocols.text import fold

NAMES_SHOWN = 6
WITH_FORCE = "with --force they are told to upgrade, and are not served until they do"

Motion = tuple[str, bytes]  # an action, and its subject or the digest of its settings


def could_be_an_id(text: str) -> bool:
    """Shorter nicknames, such as `ed`, would often start some id by chance, and no id is shown that short."""
    return re.fullmatch(r"[0-9a-f]{4,}", text) is not None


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
    left: bool = False  # of its own accord
    heir: NodeId | None = None  # the key that replaced it
    invite: bytes | None = None  # that it came by
    speaks: int = FIRST_LEVEL
    cleared: int = 0  # the ledger's counter when an admin last set the complaints aside

    @property
    def role(self) -> Role:
        return self.steps[-1].role

    @property
    def judged_since(self) -> int:
        """Only later complaints can make a proposal."""
        return max(self.steps[-1].since, self.cleared)

    @property
    def was_demoted(self) -> bool:
        return [step.role for step in self.steps[-2:]] == ["publisher", "searcher"]

    @property
    def is_banned(self) -> bool:
        return bool(self.removed) and not (self.left or self.heir)


@dataclass
class IssuedInvite:
    author: NodeId
    terms: Invitation
    used: int = 0
    spent_by: NodeId | None = None  # a member who came by it, and was removed


class Vote(NamedTuple):
    approve: bool
    act: bytes
    decree: Decree | None  # none for an admin's invite, which is a vote to elect


class Tally(NamedTuple):
    ayes: list[NodeId]
    noes: list[NodeId]
    admins: int

    @property
    def needed(self) -> int:
        return self.admins // 2 + 1

    @property
    def is_carried(self) -> bool:
        return len(self.ayes) >= self.needed

    @property
    def is_lost(self) -> bool:
        return self.admins - len(self.noes) < self.needed


@dataclass(frozen=True)
class Grant:
    holder: NodeId
    accepted: frozenset[bytes] | None = None  # once revoked: the last settlements that count


@dataclass
class Roster:
    name: str = ""
    everyone: dict[NodeId, Member] = field(default_factory=dict)  # seniors first; the removed stay
    admins: list[NodeId] = field(default_factory=list)  # seniors first
    changed: list[NodeId] = field(default_factory=list)  # a member, each time that its record changes
    grants: dict[bytes, Grant] = field(default_factory=dict)
    invites: dict[bytes, IssuedInvite] = field(default_factory=dict)
    withdrawn: set[bytes] = field(default_factory=set)  # invites
    rules: Rules = field(default_factory=Rules)
    applicants: set[NodeId] = field(default_factory=set)
    leaving: set[NodeId] = field(default_factory=set)
    proposals: dict[Motion, dict[NodeId, Vote]] = field(default_factory=dict)
    level: int = FIRST_LEVEL  # that a node must speak, to derive the same
    superseded: set[bytes] = field(default_factory=set)  # grants that were in force at a takeover
    lamport: int = 0  # the highest that an act names
    applied: set[bytes] = field(default_factory=set)
    revoking: set[bytes] = field(default_factory=set)  # the acts that took a member's or a supernode's place
    names: set[str] = field(default_factory=set)  # folded
    obeyed: set[tuple[NodeId, bytes]] = field(default_factory=set)  # each decree's author and nonce

    @property
    def members(self) -> list[Member]:
        return [member for member in self.everyone.values() if not member.removed]

    @property
    def member_count(self) -> int:
        return len(self.names)

    @property
    def supernodes(self) -> list[NodeId]:
        return [grant.holder for grant in self.grants.values() if grant.accepted is None]

    def member(self, node: NodeId) -> Member | None:
        member = self.everyone.get(node)
        return None if member is None or member.removed else member

    def name_of(self, node: NodeId) -> str:
        return self.everyone[node].name if node in self.everyone else short(node)

    def meant_by(self, folded: str) -> list[Member]:
        """A nickname never outranks an id, or it could be chosen to look like one."""
        named = [member for member in self.members if fold(member.name) == folded]
        if not folded or (named and not could_be_an_id(folded)):
            return named
        by_id = [member for member in self.everyone.values() if member.id.hex().startswith(folded)]
        return list(dict.fromkeys([*by_id, *named]))

    def successor(self, node: NodeId) -> NodeId:
        """The key that holds this one's record now."""
        while node in self.everyone and (heir := self.everyone[node].heir):
            node = heir
        return node

    def is_taken(self, name: str) -> bool:
        return fold(name) in self.names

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
        if member.left:
            raise Refused("removed", "this node has left the network; ask an admin to invite it again")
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
        return (author, decree.nonce) in self.obeyed

    def step_given_by(self, member: Member, act: bytes | None) -> int | None:
        """A sole admin's invite gives two steps at once: publisher, then admin. It stands for the later."""
        return max((place for place, step in enumerate(member.steps) if act in step.acts), default=None)

    def tally(self, motion: Motion, absent: Collection[NodeId] = ()) -> Tally:
        """An absent admin is not counted, nor is the vote that it left."""
        ballots = self.proposals.get(motion, {})
        admins = [admin for admin in self.admins if admin not in absent]
        ayes = [admin for admin in admins if admin in ballots and ballots[admin].approve]
        noes = [admin for admin in admins if admin in ballots and not ballots[admin].approve]
        return Tally(ayes, noes, len(admins))

    def behind(self) -> list[Member]:
        """Those who have not been heard to speak the present level."""
        return [member for member in self.members if member.speaks < LEVEL]

    def require_upgraded(self, members: Sequence[Member], remedy: str) -> None:
        if members:
            names = ", ".join(member.name for member in members[:NAMES_SHOWN])
            more = f" and {len(members) - NAMES_SHOWN} more" if len(members) > NAMES_SHOWN else ""
            raise Refused(
                "must-upgrade",
                f"an older Kith cannot follow this, so {names}{more} must upgrade first; {remedy}",
            )

    def require_level(self, speaks: int) -> None:
        if speaks < self.level:
            raise Refused(
                "version",
                "this network has made a decision that your Kith is too old to follow; upgrade Kith",
            )
