"""The steps of each remembered transfer. Of a kind that has too many, the first and the latest stay."""

from dataclasses import dataclass

from kith.models import Step
from overlay.database import Database

MAX_OF_A_KIND = 25


@dataclass
class TraceTable:
    _db: Database

    def add(self, transfer: str, step: Step) -> None:
        latest = "SELECT max(number) FROM trace_steps WHERE transfer = ? AND kind = ?"
        number = (self._db.value(latest, transfer, step.kind) or 0) + 1
        key = {"transfer": transfer, "kind": step.kind, "place": min(number, MAX_OF_A_KIND)}
        self._db.replace("trace_steps", number=number, step=step.model_dump_json(), **key)

    def steps(self, transfer: str) -> list[Step]:
        stored = self._db.column("SELECT step FROM trace_steps WHERE transfer = ? ORDER BY rowid", transfer)
        return [Step.model_validate_json(each) for each in stored]

    def left_out(self, transfer: str) -> int:
        return int(
            self._db.value("SELECT total(number - place) FROM trace_steps WHERE transfer = ?", transfer)
        )

    def remove(self, transfer: str) -> None:
        self._db.write("DELETE FROM trace_steps WHERE transfer = ?", transfer)

    def transfer_of(self, ticket: bytes) -> str | None:
        query = "SELECT transfer FROM tickets JOIN wants ON wants.id = want WHERE tickets.id = ?"
        return next(iter(self._db.column(query, ticket)), None)
