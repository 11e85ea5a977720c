"""What this peer has learned of the others, on disk."""

import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass, field

from kith import models
from overlay.codec import Model
from overlay.database import Database
from overlay.errors import StorageError
from overlay.identity import NodeId
from overlay.signed import Signed
from protocols.blend import AGENT, Dealings, Experience, Track
from protocols.sort.circle import Graded, Interaction, Reputation

MAX_POINTS = 200  # in one member's score history
MIN_CHANGE = 0.01

_LEDGER = b""  # in the table of advisers


@dataclass
class ExperienceTables:
    """Each adviser's record with this peer, and each provider's."""

    _db: Database

    def load(self, experience: Experience) -> None:
        advisers = self._db.rows("SELECT member, matched, tried FROM advisers")
        dealings = self._db.rows("SELECT provider, good, bad, streak, shunned_until FROM dealings")
        experience.advisers = {member: Track(*track) for member, *track in advisers}
        experience.ledger = experience.advisers.pop(_LEDGER, Track())
        experience.dealings = {provider: Dealings(*rest) for provider, *rest in dealings}
        experience.edits += 1
        experience.downloads = sum(each.good + each.bad for each in experience.dealings.values())

    def save(self, experience: Experience, provider: NodeId, raters: Iterable[bytes] = ()) -> None:
        tracks = {rater: experience.advisers[rater] for rater in raters if rater in experience.advisers}
        for member, track in (*tracks.items(), (_LEDGER, experience.ledger)):
            self._db.replace("advisers", member=member, matched=track.right, tried=track.tried)
        self._db.replace("dealings", provider=provider, **asdict(experience.dealings[provider]))

    def forget_agents(self, but: Iterable[bytes]) -> None:
        query = "SELECT member FROM advisers WHERE length(member) = 33 AND substr(member, 1, 1) = ?"
        for member in set(self._db.column(query, AGENT)) - {AGENT + each for each in but}:
            self._db.write("DELETE FROM advisers WHERE member = ?", member)


class History(Model):
    """Of one acquaintance."""

    service: tuple[Interaction, ...]
    advice: tuple[Graded, ...]
    reputation: Reputation
    online: float
    offline: float
    bandwidth: float
    contact: Signed | None = None


@dataclass
class AcquaintanceTable:
    _db: Database

    def all(self) -> dict[NodeId, History]:
        rows = self._db.rows("SELECT member, history FROM acquaintances ORDER BY rowid")
        return {member: History.unpack(packed) for member, packed in rows}

    def save(self, histories: dict[NodeId, History | None]) -> None:
        with self._db.transaction():
            for member, history in histories.items():
                if history:
                    self._db.replace("acquaintances", member=member, history=history.pack())
                else:
                    self._db.write("DELETE FROM acquaintances WHERE member = ?", member)


@dataclass
class ScoreTable:
    """This peer's score for each member, noted whenever it is seen to have moved."""

    _db: Database
    _policy: str
    _latest: dict[NodeId, float] = field(default_factory=dict)

    def note(self, member: NodeId, score: float) -> None:
        if member not in self._latest and (points := self.of(member)):
            self._latest[member] = points[-1].score
        if member in self._latest and abs(score - self._latest[member]) < MIN_CHANGE:
            return
        self._latest[member] = score
        oldest = "SELECT rowid FROM scores WHERE member = ? ORDER BY rowid DESC LIMIT -1 OFFSET ?"
        with suppress(StorageError), self._db.transaction():
            self._db.insert("scores", member=member, policy=self._policy, time=time.time(), score=score)
            self._db.write(f"DELETE FROM scores WHERE rowid IN ({oldest})", member, MAX_POINTS)

    def of(self, member: NodeId) -> list[models.Point]:
        query = "SELECT time, score FROM scores WHERE member = ? AND policy = ? ORDER BY rowid"
        return [models.Point(**row) for row in self._db.rows(query, member, self._policy)]
