"""`kith trace`: finding the transfer that is meant, and saying why a kind of step is missing from it."""

from dataclasses import dataclass

from kith import models
from nodes.peer.fetching.transfer_tables import TransferRecord, TransferTables
from nodes.peer.keeping.download_table import DownloadTable
from nodes.peer.tracing import steps
from nodes.peer.tracing.table import TraceTable
from nodes.peer.trust.ticket_table import TicketTable
from overlay.errors import LocalError
from protocols.text import ids_in, unwrapped

_WHY_MISSING = {
    "running": "the transfer has not got this far",
    "paused": "the transfer was paused before this step",
    "done": "nothing had to be fetched",
    "failed": "the transfer failed before this step",
    "cancelled": "the transfer was cancelled before this step",
}


@dataclass
class TraceViews:
    _traces: TraceTable
    _transfers: TransferTables
    _downloads: DownloadTable
    _tickets: TicketTable

    def view(self, text: str | None) -> models.Trace:
        record = self._newest() if text is None else self._meant(text)
        story = self._traces.steps(record.id)
        why = _WHY_MISSING[record.state] if story else "nothing was recorded of this transfer"
        last = story[-1].time if story else record.started
        taken = {step.kind for step in story}
        missing = [steps.skipped(kind, why) for kind in steps.KINDS if kind not in taken]
        return models.Trace(
            id=record.id,
            name=record.name,
            state=record.state,
            error=record.error,
            steps=story + [step.model_copy(update={"time": last}) for step in missing],
            left_out=self._traces.left_out(record.id),
        )

    def _newest(self) -> TransferRecord:
        if record := self._transfers.newest_ended():
            return record
        raise LocalError("no transfer has ended yet, so there is nothing to trace")

    def _meant(self, text: str) -> TransferRecord:
        found = self._transfers.starting(unwrapped(text).lower())
        if not found and len(ids := ids_in(text)) == 1:
            found = self._by_content_or_ticket(ids[0])
        if len(found) > 1:
            raise LocalError(f"more than one id starts with {text!r}; give more of it")
        if not found:
            raise LocalError(
                f"{text!r} is not the id of a remembered transfer, nor of its content or ticket; "
                "see `kith transfers`"
            )
        return found[0]

    def _by_content_or_ticket(self, prefix: str) -> list[TransferRecord]:
        meant = [self._traces.transfer_of(ticket.id) for ticket in self._tickets.starting(prefix)]
        meant += map(self._transfers.that_brought, self._downloads.contents_starting(prefix))
        return [record for transfer in meant if transfer for record in self._transfers.starting(transfer)]
