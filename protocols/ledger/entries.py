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
from protocols.membership import APPOINT, Admission, Application, Decree, Invitation, Name, Proof, network_id
from protocols.roles import Role

MAX_PAYLOAD_BYTES = 16 * 1024
FOUNDERS_GRANT = bytes(32)  # the founding act cannot name itself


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


class Enactment(Model):
    decree: Signed
    accepted: tuple[Digest, ...] = ()  # the last settlements that count, if the subject loses a grant


class RoleChange(Model):
    """A supernode's finding from the votes."""

    subject: NodeId
    role: Word
    replaces: Digest
    reason: Annotated[str, Field(max_length=200)]


@dataclass(frozen=True)
class Newcomer:
    name: str
    role: Role
    supernode: bool
    invitation: bytes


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
    deed: Founding | Newcomer | Decree | RoleChange | None
    accepted: tuple[bytes, ...] = ()

    @property
    def makes_a_supernode(self) -> bool:
        """If it takes effect."""
        if isinstance(self.deed, Decree):
            return self.deed.action == APPOINT
        return isinstance(self.deed, Newcomer) and self.deed.supernode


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
    if entry.kind == "admission":
        admission = Admission.unpack(entry.payload)
        if not checked:
            check_admission(admission, network)
        invitation, name = admission.invitation.peek(Invitation), admission.application.peek(Application).name
        newcomer = Newcomer(name, invitation.role, invitation.supernode, admission.invitation.digest)
        return Act(*head, admission.invitation.signer, admission.application.signer, newcomer)
    if entry.kind == "decree":
        enactment = Enactment.unpack(entry.payload)
        decree = enactment.decree.peek(Decree) if checked else enactment.decree.open(Decree)
        if decree.network != network:
            raise Malformed("this decree belongs to another network")
        return Act(*head, enactment.decree.signer, decree.subject, decree, enactment.accepted)
    if entry.kind == "role":
        change = RoleChange.unpack(entry.payload)
        return Act(*head, signed.signer, change.subject, change)
    return Act(*head, signed.signer, signed.signer, None)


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
