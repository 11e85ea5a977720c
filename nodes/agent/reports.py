"""The voters' keys and their reports, on disk and bounded.

When a table is full the youngest voter gives way, so that a flood of new ones pushes out only itself.
"""

from collections.abc import Sequence
from pathlib import Path

from nodes.agent.tables import MIGRATIONS, VoiceTable, VoterTable
from overlay.database import Database
from overlay.identity import NodeId, node_id
from protocols.hirep.messages import Report, Value
from protocols.hirep.tally import Voice, agrees, trust_value

MAX_VOTERS = 10_000
MAX_VOICES = 256  # on one subject; only members are subjects
FORGET_S = 180 * 86_400  # a voter who has not written for this long


class Reports:
    def __init__(self, path: Path) -> None:
        self.db = Database(path, MIGRATIONS)
        self._voters, self._voices = VoterTable(self.db), VoiceTable(self.db)

    def meet(self, key: bytes, ancestors: Sequence[bytes], now: float) -> int:
        """The voter with this key. It takes over from an ancestor, with its age, record and voices."""
        with self.db.transaction():
            for pseudonym in (node_id(key), *ancestors):
                if voter := self._voters.find(pseudonym):
                    self._voters.seen(voter, key, now)
                    return voter
            self._voters.make_room(MAX_VOTERS, silent_since=now - FORGET_S)
            return self._voters.add(key, now)

    def record(self, voter: int, report: Report, now: float) -> None:
        """Only a voter's first report on a subject adds to its record, or repeating one would build it."""
        serial = self._voices.serial(report.subject, voter)
        if serial is not None and serial >= report.serial:
            return
        with self.db.transaction():
            if serial is None:
                own = Voice(report.good, self._voters.first_seen(voter))
                if (agreed := agrees(own, self._voices.on(report.subject), now)) is not None:
                    self._voters.judged(voter, agreed)
            self._voices.put(voter, report, MAX_VOICES)

    def value(self, subject: NodeId, now: float) -> Value | None:
        if (value := trust_value(self._voices.on(subject), now)) is None:
            return None
        return Value(subject=subject, value=value, examined=self._voices.any_examined_and_bad(subject))
