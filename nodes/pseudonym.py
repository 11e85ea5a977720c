"""A key apart from the node's own, and the successions that lead to it."""

from overlay.codec import Digest, Model
from overlay.database import Database
from overlay.identity import Identity
from protocols.hirep.messages import MAX_LINEAGE, Lineage, Succession


class _Stored(Model):
    seed: Digest
    lineage: Lineage = ()


class Pseudonym:
    def __init__(self, db: Database, role: str) -> None:
        self._db = db
        self._fact = f"{role} pseudonym"
        if stored := db.value("SELECT value FROM facts WHERE name = ?", self._fact):
            self._use(_Stored.unpack(stored))
        else:
            self._store(_Stored(seed=Identity.generate().seed))

    @property
    def names(self) -> list[bytes]:
        """Mail that was written before a rotation is still ours."""
        return [self.identity.id, *(succession.signer for succession in self.lineage)]

    def rotate(self) -> None:
        heir = Identity.generate()
        succession = Succession(heir=heir.id).signed_by(self.identity)
        self._store(_Stored(seed=heir.seed, lineage=(succession, *self.lineage)[:MAX_LINEAGE]))

    def _store(self, stored: _Stored) -> None:
        self._db.write("REPLACE INTO facts VALUES (?, ?)", self._fact, stored.pack())
        self._use(stored)

    def _use(self, stored: _Stored) -> None:
        self.identity, self.lineage = Identity(stored.seed), stored.lineage
