"""The voter's agents, and its reports for them, on disk."""

import time
from dataclasses import asdict, dataclass

from overlay.database import Database
from overlay.identity import NodeId
from protocols.hirep.messages import MAX_ITEMS, Report


@dataclass(frozen=True)
class KnownAgent:
    pseudonym: bytes
    state: str  # trusted, backup or evicted
    expertise: float
    told: int
    onion: bytes | None


@dataclass
class AgentTable:
    _db: Database

    def all(self) -> list[KnownAgent]:
        return self._db.select(KnownAgent, "agents", "ORDER BY rowid")

    def replace_all(self, agents: list[KnownAgent]) -> None:
        with self._db.transaction():
            self._db.write("DELETE FROM agents")
            for agent in agents:
                self._db.insert("agents", **asdict(agent))


@dataclass
class ReportTable:
    """The latest on each subject."""

    _db: Database

    def last_serial(self) -> int:
        return int(self._db.value("SELECT max(serial) FROM reports") or 0)

    def put(self, subject: NodeId, good: bool, examined: bool) -> None:
        """Serials keep up with the clock, so that a restore does not set them back."""
        serial = max(self.last_serial() + 1, int(time.time() * 1000))
        self._db.replace("reports", subject=subject, good=good, examined=examined, serial=serial)

    def page(self, after: int, up_to: int) -> list[Report]:
        query = "SELECT subject, good, examined, serial FROM reports WHERE serial > ? AND serial <= ?"
        rows = self._db.rows(f"{query} ORDER BY serial LIMIT ?", after, up_to, MAX_ITEMS)
        return [
            Report(subject=subject, good=bool(good), examined=bool(examined), serial=serial)
            for subject, good, examined, serial in rows
        ]
