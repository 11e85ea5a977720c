"""One entry, and what it takes for it to be well formed. Whether it counts is decided elsewhere.

There are two families. *Acts* say who is a member; every node holds all of them, and each names the
acts that it follows. *Settlements* say what became of tickets; only supernodes hold them, and each
names its signer's entry before it. An entry of an unknown kind is kept and has no effect.
"""

from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from overlay.codec import Count, Digest, Model, Word
from overlay.errors import Malformed
from overlay.identity import NodeId
from overlay.signed import Record, Signed
from protocols.membership import (
    APPOINT,
    DISMISS,
    ELECT,
    FIRST_LEVEL,
    REMOVE,
    Admission,
    Application,
    Decree,
    Invitation,
    Name,
    Proof,
    network_id,
)

MAX_PAYLOAD_BYTES = 16 * 1024
FOUNDERS_GRANT = bytes(32)  # the founding act cannot name itself
NO_GRANT = b"\xff" * 32  # in a takeover


class Entry(Record, purpose="entry", max_bytes=24 * 1024):
    network: Digest
    grant: Digest  # the act that made the signer a supernode
    kind: Word
    payload: Annotated[bytes, Field(max_length=MAX_PAYLOAD_BYTES)]
    follows: tuple[Digest, ...] | None = None  # in an act
    number: Count = 0  # this and the next in a settlement
    previous: Digest | None = None
    lamport: Count = 0


def open_entry(signed: Signed, network: bytes) -> Entry:
    entry = signed.open(Entry)
    if entry.network != network:
        raise Malformed("this entry belongs to another network")
    return entry


class Founding(Model):
    network_name: Name
    name: Name
    speaks: Count = FIRST_LEVEL


class Enactment(Model):
    decree: Signed
    accepted: tuple[Digest, ...] = ()  # the last settlements that count, if the subject loses a grant


class RoleChange(Model):
    """One step that a supernode makes, on the strength of votes or of an admin's word."""

    subject: NodeId
    role: Word
    replaces: Digest
    reason: Annotated[str, Field(max_length=200)]


class Ruling(Model):
    """A supernode's word that a proposal is carried though the acts alone do not show it.

    The admins who have not voted are absent, or the subject has asked to leave.
    """

    action: Word
    subject: NodeId
    reason: Annotated[str, Field(max_length=200)]
    accepted: tuple[Digest, ...] = ()


class Replacement(Model):
    admission: Admission
    accepted: tuple[Digest, ...] = ()


class Takeover(Model):
    """An admin makes its own node a supernode. It alone among acts needs no supernode's signature."""


class Level(Model):
    """A member has been heard to speak another level than the acts say."""

    subject: NodeId
    speaks: Count


@dataclass(frozen=True)
class Ballot:
    """A vote for a decree that takes a majority. The decree itself is enacted once it has one."""

    decree: Decree


@dataclass(frozen=True)
class Newcomer:
    name: str
    speaks: int
    invitation_id: bytes
    invitation: Invitation
    replaces: NodeId | None = None


@dataclass(frozen=True)
class Act:
    """An act with all its signatures checked."""

    digest: bytes
    signer: NodeId
    grant: bytes
    follows: tuple[bytes, ...]
    lamport: int  # where the settlements had got to
    author: NodeId  # on whose word
    subject: NodeId
    deed: Founding | Newcomer | Decree | Ballot | RoleChange | Ruling | Takeover | Level | None
    accepted: tuple[bytes, ...] = ()

    @property
    def makes_a_supernode(self) -> bool:
        """If it takes effect."""
        match self.deed:
            case Decree(action=action):
                return action == APPOINT
            case Newcomer(invitation=invitation, replaces=replaces):
                return invitation.supernode or replaces is not None
        return isinstance(self.deed, Takeover)

    @property
    def proposes_an_admin(self) -> bool:
        """Every admin is the subject of such an act."""
        match self.deed:
            case Decree(action=action):
                return action == ELECT
            case Newcomer(invitation=invitation, replaces=replaces):
                return invitation.role == "admin" or replaces is not None
        return isinstance(self.deed, Founding)

    @property
    def removes(self) -> NodeId | None:
        """The key that it would put out of the network."""
        match self.deed:
            case Decree(action=action, approve=True) | Ruling(action=action) if action == REMOVE:
                return self.subject
            case Newcomer(replaces=replaces):
                return replaces
        return None

    @property
    def revokes(self) -> NodeId | None:
        """The key that it would put out of the network, or out of its place as a supernode."""
        dismisses = isinstance(self.deed, Decree) and self.deed.action == DISMISS and self.deed.approve
        return self.subject if dismisses else self.removes


_FINDINGS: dict[str, type[RoleChange | Ruling | Level]] = {
    "role": RoleChange,
    "ruling": Ruling,
    "level": Level,
}


def read_act(signed: Signed, network: bytes, *, checked: bool = False) -> Act:
    """`checked` skips the signatures, for an act that was checked before it was stored."""
    entry = signed.peek(Entry) if checked else open_entry(signed, network)
    if entry.follows is None:
        raise Malformed("this entry is not an act")
    head = (signed.digest, signed.signer, entry.grant, entry.follows, entry.lamport)
    if entry.kind == "founding":
        if network_id(signed.signer) != network or entry.follows:
            raise Malformed("this is not the founder's first act")
        return Act(*head, signed.signer, signed.signer, Founding.unpack(entry.payload))
    if entry.kind in ("admission", "replacement"):
        is_plain = entry.kind == "admission"
        replacement = None if is_plain else Replacement.unpack(entry.payload)
        admission = replacement.admission if replacement else Admission.unpack(entry.payload)
        invitation = admission.invitation.peek(Invitation) if checked else check_admission(admission, network)
        application = admission.application.peek(Application)
        replaces = None if is_plain else invitation.replaces
        if not (is_plain or replaces):
            raise Malformed("this invitation replaces nobody")
        newcomer = Newcomer(
            application.name, application.speaks, admission.invitation.digest, invitation, replaces
        )
        accepted = replacement.accepted if replacement else ()
        return Act(*head, admission.invitation.signer, admission.application.signer, newcomer, accepted)
    if entry.kind in ("decree", "ballot"):
        enactment = Enactment.unpack(entry.payload)
        decree = enactment.decree.peek(Decree) if checked else enactment.decree.open(Decree)
        if decree.network != network:
            raise Malformed("this decree belongs to another network")
        deed = decree if entry.kind == "decree" else Ballot(decree)
        return Act(*head, enactment.decree.signer, decree.subject, deed, enactment.accepted)
    if entry.kind in _FINDINGS:
        finding = _FINDINGS[entry.kind].unpack(entry.payload)
        accepted = finding.accepted if isinstance(finding, Ruling) else ()
        return Act(*head, signed.signer, finding.subject, finding, accepted)
    return Act(*head, signed.signer, signed.signer, Takeover() if entry.kind == "takeover" else None)


def check_admission(admission: Admission, network: bytes) -> Invitation:
    invitation = admission.invitation.open(Invitation)
    if (
        invitation.network != network
        or admission.application.open(Application).invitation != admission.invitation.digest
        or admission.proof.open(Proof).application != admission.application.digest
        or admission.proof.key != invitation.secret_key
    ):
        raise Malformed("the parts of this admission do not belong together")
    return invitation
