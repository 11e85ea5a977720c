"""Where a step goes: to the trace of the transfer on whose behalf the running task works, if there is one.

A `get` searches and asks around before its transfer exists, so those steps wait until it does.
A step that cannot be stored is lost, and holds nothing up.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field

import structlog

from kith.models import Step
from nodes.base.events import Events
from nodes.peer.tracing import steps
from nodes.peer.tracing.table import TraceTable
from overlay.errors import StorageError

log = structlog.get_logger()


@dataclass
class Traces:
    table: TraceTable
    _events: Events

    def add(self, transfer: str, step: Step) -> None:
        with suppress(StorageError):
            self.table.add(transfer, step)
        text = " ".join([step.text, *step.lines])
        self._events.emit("trace", id=transfer, step=step.kind, text=text, skipped=step.skipped)
        log.debug("trace", transfer=transfer, step=step.kind, text=text)

    def add_by_ticket(self, ticket: bytes, step: Step) -> None:
        """A verdict may come long after its transfer has ended."""
        if transfer := self.table.transfer_of(ticket):
            self.add(transfer, step)


@dataclass
class Recorder:
    _traces: Traces
    _transfer: str | None = None
    _early: list[Step] = field(default_factory=list)
    _latest: dict[str, tuple[str, list[str]]] = field(default_factory=dict)  # by kind
    inquiries: set[tuple[str, float]] = field(default_factory=set)  # that it has told of

    def begin(self, transfer: str) -> None:
        self._transfer = transfer
        for step in self._early:
            self._traces.add(transfer, step)
        self._early.clear()

    def add(self, step: Step) -> None:
        """A transfer that waits goes through the same steps again and again, which are told once."""
        if self._latest.get(step.kind) == (step.text, step.lines):
            return
        self._latest[step.kind] = step.text, step.lines
        if self._transfer:
            self._traces.add(self._transfer, step)
        else:
            self._early.append(step)

    @contextmanager
    def recording(self) -> Iterator[None]:
        token = _current.set(self)
        try:
            yield
        finally:
            _current.reset(token)


_current: ContextVar[Recorder | None] = ContextVar("recorder", default=None)


def note(step: Step) -> None:
    if recorder := _current.get():
        recorder.add(step)


def note_inquiry(inquiry: Step, *, cached: bool) -> None:
    """One inquiry may serve many transfers, and one transfer many times."""
    recorder, key = _current.get(), (inquiry.kind, inquiry.time)
    if recorder and key not in recorder.inquiries:
        recorder.inquiries.add(key)
        recorder.add(steps.remembered(inquiry) if cached else inquiry)
