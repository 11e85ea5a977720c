"""Our own contact record and those of the supernodes and admins, kept across restarts."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from hashlib import sha256

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from nodes.base.acts import ActLog
from nodes.base.home import Home, Membership
from overlay.contact import Address, Contact, Endpoint
from overlay.errors import Malformed, StorageError
from overlay.identity import Identity, NodeId
from overlay.signed import Signed
from overlay.tasks import Listeners
from protocols.membership import LEVEL
from protocols.roles import SUPERNODE

MAX_ADMINS = 16


@dataclass
class Contacts:
    _identity: Identity
    _fingerprint: bytes
    _home: Home
    _membership: Membership
    _acts: ActLog

    def __post_init__(self) -> None:
        self.exchange_key = X25519PrivateKey.generate()  # for onions; it dies with the process
        self.on_change = Listeners[()]()
        self._known: dict[NodeId, tuple[Signed, Endpoint]] = {}
        self._digest, self._digest_as_of = b"", b""
        for packed in (*self._membership.supernodes, *self._membership.admins):
            with suppress(Malformed):
                signed = Signed.unpack(packed)
                self._known[signed.signer] = signed, Endpoint.of(signed)

    @property
    def own(self) -> Signed:
        return self._known[self._identity.id][0]

    @property
    def addresses(self) -> tuple[Address, ...]:
        return self._known[self._identity.id][1].addresses

    def announce(self, addresses: tuple[Address, ...]) -> None:
        self._membership.sequence += 1
        signed = Contact(
            addresses=addresses,
            fingerprint=self._fingerprint,
            exchange_key=self.exchange_key.public_key().public_bytes_raw(),
            sequence=self._membership.sequence,
            speaks=LEVEL,
        ).signed_by(self._identity)
        self._known[self._identity.id] = signed, Endpoint.of(signed)
        self._save()

    def learn(self, contacts: Iterable[Signed]) -> None:
        """Of one node's records, the one with the highest sequence number stands."""
        for signed in contacts:
            node, held = signed.signer, self._known.get(signed.signer)
            roster = self._acts.roster
            is_new = held[0] != signed if held else roster.may(node, SUPERNODE) or roster.may(node, "admin")
            if not is_new:
                continue
            with suppress(Malformed):
                sequence = signed.open(Contact).sequence
                latest = held[0].peek(Contact).sequence if held else -1
                if node == self._identity.id and sequence >= latest:  # from before a restore: outbid it
                    self._membership.sequence = sequence
                    self.announce(self.addresses)
                elif sequence > latest:
                    self.keep(signed)

    def keep(self, signed: Signed) -> None:
        """Whatever its sequence number, which a restore sets back."""
        self._known[signed.signer] = signed, Endpoint.of(signed)
        self._save()

    def supernode(self, node: NodeId) -> Endpoint | None:
        return self._known[node][1] if node in self._known else None

    def supernodes(self) -> list[Endpoint]:
        return [self._known[node][1] for node in self._supernode_ids()]

    def signed_supernodes(self) -> tuple[Signed, ...]:
        return tuple(self._known[node][0] for node in self._supernode_ids())

    def signed_admins(self) -> tuple[Signed, ...]:
        """Those that are not supernodes."""
        roster = self._acts.roster
        admins = (
            each for each in self._known if roster.may(each, "admin") and not roster.may(each, SUPERNODE)
        )
        return tuple(self._known[each][0] for each in admins)[:MAX_ADMINS]

    @property
    def digest(self) -> bytes:
        """Of the supernodes' and admins' contacts, and of the acts that say who those are."""
        if self._digest_as_of != self._acts.digest:
            signatures = (each.signature for each in (*self.signed_supernodes(), *self.signed_admins()))
            self._digest = sha256(self._acts.digest + b"".join(signatures)).digest()
            self._digest_as_of = self._acts.digest
        return self._digest

    def _supernode_ids(self) -> list[NodeId]:
        roster = self._acts.roster
        if self._identity.id not in roster.everyone:  # our acts are lost, so trust what we saved
            return [node for node in self._known if node != self._identity.id]
        return [node for node in roster.supernodes if node in self._known]

    def _save(self) -> None:
        self._digest_as_of = b""
        self.on_change.tell()
        others = (each for each in self.signed_supernodes() if each.signer != self._identity.id)
        self._membership.supernodes = [signed.pack() for signed in others]
        admins = (each for each in self.signed_admins() if each.signer != self._identity.id)
        self._membership.admins = [signed.pack() for signed in admins]
        with suppress(StorageError):  # a full disk must not cut us off; the next change saves this too
            self._home.save(self._membership)
