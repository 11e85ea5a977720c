"""An invite as text that survives mail, chat and editors: case, spacing and words around it mean nothing."""

import base64
import re
from contextlib import suppress
from hashlib import sha256
from itertools import accumulate
from typing import Annotated

from pydantic import Field

from overlay.codec import Digest, Model
from overlay.contact import Endpoint
from overlay.errors import LocalError, Malformed
from overlay.identity import Identity
from overlay.signed import Signed
from protocols.ledger.roster import IssuedInvite, Roster
from protocols.membership import LEVEL, Admission, Application, Invitation, Proof

PREFIX = "kith1"
MAX_SUPERNODES = 4  # named in one invite
PROBLEMS = {
    "void": "whoever made this invite is not an admin",
    "withdrawn": "this invite has been revoked",
    "expired": "this invite has expired",
    "used": "this invite has been used up",
    "spent": "this invite is spent, since a member who came by it was removed",
}
_CHECK_BYTES = 4
_MAX_CHARS = 8192  # far more than the longest invite has
_MAX_STARTS = 8  # places in a text at which one is looked for


class Invite(Model):
    invitation: Signed
    secret: Digest
    supernodes: Annotated[tuple[Endpoint, ...], Field(min_length=1, max_length=MAX_SUPERNODES)]

    def text(self) -> str:
        data = self.pack()
        return PREFIX + base64.b32encode(data + _checksum(data)).decode().rstrip("=").lower()

    @classmethod
    def parse(cls, text: str) -> "Invite":
        words = re.findall(r"[^\W_]+", text.lower())
        compact, ends = "".join(words), list(accumulate(map(len, words)))
        starts = [each.end() for each in re.finditer(PREFIX, compact)][:_MAX_STARTS]
        if not starts:
            if any(re.match("kith[0-9]", word) for word in words):
                raise LocalError("this invite was made by a newer Kith; upgrade Kith")
            raise LocalError(f"that is not an invite, which starts with {PREFIX}; paste all of `kith invite`")
        found = set()
        for start in starts:  # it may be broken over lines, so only its checksum tells where it ends
            for end in (each for each in ends if start < each <= start + _MAX_CHARS):
                with suppress(ValueError, Malformed):
                    found.add(cls._decode(compact[start:end].upper()))
                    break
        if len(found) > 1:
            raise LocalError("that text holds more than one invite; paste only yours")
        if not found:
            raise LocalError("the invite is mistyped or cut short; copy all of it again")
        return found.pop()

    @classmethod
    def _decode(cls, digits: str) -> "Invite":
        raw = base64.b32decode(digits + "=" * (-len(digits) % 8))
        data, checksum = raw[:-_CHECK_BYTES], raw[-_CHECK_BYTES:]
        if checksum != _checksum(data):
            raise Malformed("its checksum does not hold")
        invite = cls.unpack(data)
        invite.invitation.open(Invitation)
        return invite

    def admission(self, newcomer: Identity, name: str) -> Admission:
        unsigned = Application(invitation=self.invitation.digest, name=name, speaks=LEVEL)
        application = unsigned.signed_by(newcomer)
        proof = Proof(application=application.digest).signed_by(Identity(self.secret))
        return Admission(invitation=self.invitation, application=application, proof=proof)


def invite_state(roster: Roster, digest: bytes, invite: IssuedInvite, now: float) -> str:
    """`open`, or one of `PROBLEMS`."""
    terms = invite.terms
    states = {
        "void": not roster.may(invite.author, "admin"),
        "withdrawn": digest in roster.withdrawn,
        "expired": now > terms.expires,
        "used": invite.used >= terms.uses or bool(terms.replaces and not roster.member(terms.replaces)),
        "spent": invite.spent_by is not None,
    }
    return next((state for state, holds in states.items() if holds), "open")


def _checksum(data: bytes) -> bytes:
    return sha256(data).digest()[:_CHECK_BYTES]
