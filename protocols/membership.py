"""Becoming a member, and an admin's orders."""

from hashlib import sha256
from typing import Annotated

from pydantic import AfterValidator, Field

from overlay.codec import Count, Digest, Model, Nonce, Word
from overlay.identity import NodeId, labelled
from overlay.messages import ANYONE, Done, Request
from overlay.signed import Record, Signed
from protocols.roles import Role

MAX_NAME_CHARS = 40
MAX_ACTS_PAGE = 256

# What a node can speak. Some acts mean nothing at the first level, and then the network needs the second.
FIRST_LEVEL, LEVEL = 1, 2

# The actions of decrees.
APPLY, ADMIT = "apply", "admit"  # a newbie's request, and one admin's answer
APPOINT, DISMISS = "appoint", "dismiss"  # a supernode
SET = "set"
BY_MAJORITY = REMOVE, ELECT, DEPOSE = "remove", "elect", "depose"  # a member for good; an admin; an admin
# These came with the second level.
PROMOTE, DEMOTE = "promote", "demote"  # between searcher and publisher
CLEAR = "clear"  # no to what the ratings propose, so the complaints so far are set aside
INVITE, WITHDRAW = "invite", "withdraw"  # the subject is an invitation's digest
REPLACE = "replace"  # another admin's key
LEAVE = "leave"  # by the subject itself
FIRST_ACTIONS = APPLY, ADMIT, APPOINT, DISMISS, SET, *BY_MAJORITY


def name_problem(name: str) -> str | None:
    """Why this cannot be a nickname or a network's name."""
    if not 1 <= len(name) <= MAX_NAME_CHARS:
        return f"a name has 1 to {MAX_NAME_CHARS} characters"
    if not name.isprintable() or name != name.strip():
        return "a name has no control characters and no spaces at its ends"
    return None


def _printable(name: str) -> str:
    if problem := name_problem(name):
        raise ValueError(problem)
    return name


Name = Annotated[str, AfterValidator(_printable)]


def network_id(founder: NodeId) -> bytes:
    return sha256(labelled("network", founder)).digest()


class Invitation(Record, purpose="invitation"):
    """An admin's word. The invite's secret is a signing key, so the ledger can show its use and keep it."""

    network: Digest
    role: Role
    supernode: bool
    uses: Count
    expires: Count  # Unix seconds
    secret_key: Digest  # its public half
    replaces: NodeId | None = None  # the member whose name, role and record the newcomer takes over


class Application(Record, purpose="application"):
    """The newcomer's word."""

    invitation: Digest
    name: Name
    speaks: Count = FIRST_LEVEL


class Proof(Record, purpose="invite-proof"):
    """Signed with the invite's secret."""

    application: Digest


class Admission(Model):
    invitation: Signed
    application: Signed
    proof: Signed


class Decree(Record, purpose="decree"):
    """An admin's order or ballot. One whose action is unknown here is kept and has no effect."""

    network: Digest
    action: Word
    subject: NodeId
    nonce: Nonce
    approve: bool = True
    replaces: Digest | None = None  # the act that gave the subject its role
    settings: dict[Word, int | float | str] = Field(default_factory=dict)
    newer_settings: dict[Word, int | float | str] = Field(default_factory=dict)  # unknown at the first level
    invitation: Signed | None = None

    @property
    def changes(self) -> dict[str, int | float | str]:
        return self.settings | self.newer_settings

    @property
    def motion(self) -> tuple[str, bytes]:
        """What it is a vote on. The same change of settings is the same motion, whoever asks for it."""
        if self.action == SET:
            return SET, sha256(repr(sorted(self.changes.items())).encode()).digest()
        return self.action, self.subject

    @property
    def level(self) -> int:
        """That a supernode must speak, to carry it out."""
        return FIRST_LEVEL if self.action in FIRST_ACTIONS and not self.newer_settings else LEVEL


class Welcome(Model):
    supernodes: tuple[Signed, ...]  # their contacts


class Join(Request[Welcome], kind="member.join", needs=ANYONE):
    """Safe to repeat: a member is welcomed again, and uses nothing up."""

    admission: Admission


class Order(Request[Done], kind="member.order", needs="admin"):
    decree: Signed
    force: bool = False  # even if members who have not upgraded cannot follow
    unearned: bool = False  # propose a publisher as an admin, whatever its record


class Apply(Request[Done], kind="member.apply", needs="newbie"):
    """A member's decree on itself: to be admitted, or to leave."""

    decree: Signed


class Proposed(Model):
    """What the ratings propose."""

    action: Word
    subject: NodeId
    evidence: Annotated[str, Field(max_length=1000)]


class Pending(Model):
    proposed: tuple[Proposed, ...] = ()
    doubted: tuple[Proposed, ...] = ()  # by a head count, though the complaints weigh too little
    absent: tuple[NodeId, ...] = ()  # admins


class AskPending(Request[Pending], kind="member.pending", needs="newbie"):
    """What the admins need in order to vote, beyond the acts."""


class Acts(Model):
    acts: Annotated[tuple[Signed, ...], Field(max_length=MAX_ACTS_PAGE)]
    more: bool


class AskActs(Request[Acts], kind="member.acts", needs=ANYONE):
    """The acts that do not lead up to these, oldest first. For members; a removed one may learn just that."""

    have: tuple[Digest, ...]


class OfferActs(Request[Done], kind="member.offer", needs=ANYONE):
    """To a supernode that has missed or lost acts. Acts prove themselves, whoever brings them."""

    acts: Annotated[tuple[Signed, ...], Field(max_length=MAX_ACTS_PAGE)]
    contact: Signed | None = None  # of an admin that has taken over, to a member
