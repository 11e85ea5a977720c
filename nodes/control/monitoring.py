"""For those who watch a node: a health check, Prometheus metrics and a stream of events."""

import asyncio
from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING

from aiohttp import web

from kith import calls, models
from nodes.base.events import Events
from nodes.control.operations import Operations

if TYPE_CHECKING:
    from prometheus_client import Metric

KEEP_ALIVE_S = 10  # an empty line, which is also how a listener that has gone is noticed


def routes(operations: Operations, events: Events) -> list[web.RouteDef]:
    async def health(request: web.Request) -> web.Response:
        ready = (await operations.status(calls.Status())).ready
        return web.json_response({"ready": ready}, status=200 if ready else 503)

    async def metrics(request: web.Request) -> web.Response:
        from prometheus_client import CONTENT_TYPE_LATEST, PROCESS_COLLECTOR, generate_latest

        own = generate_latest(_Snapshot(await operations.status(calls.Status()), events))
        return web.Response(
            body=own + generate_latest(PROCESS_COLLECTOR), headers={"Content-Type": CONTENT_TYPE_LATEST}
        )

    async def stream(request: web.Request) -> web.StreamResponse:
        response = web.StreamResponse(headers={"Content-Type": "application/x-ndjson"})
        with events.listening() as queue, suppress(ConnectionError):
            await response.prepare(request)
            while True:
                line = b""
                with suppress(TimeoutError):
                    line = (await asyncio.wait_for(queue.get(), KEEP_ALIVE_S)).model_dump_json().encode()
                await response.write(line + b"\n")
        return response

    return [web.get("/health", health), web.get("/metrics", metrics), web.get("/v1/events", stream)]


class _Snapshot:
    def __init__(self, status: models.Status, events: Events) -> None:
        self._status = status
        self._events = events

    def collect(self) -> Iterator["Metric"]:
        from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

        status, rep = self._status, self._status.rep
        gauges = {
            "ready": ("1 while attached to a supernode", status.ready),
            "offered_files": ("Files and services on offer", status.files),
            "queued_verdicts": ("Verdicts that the ledger does not hold yet", status.queued_verdicts),
            "tasks": ("asyncio tasks", len(asyncio.all_tasks())),
            "warnings": ("Warnings in kith status", len(status.warnings)),
            "trusted_agents": ("hiREP agents in use", status.hirep.agents),
        }
        if rep:
            gauges |= {
                "uploaded_good_bytes": ("Uploads rated good", rep.uploaded_good),
                "uploaded_bad_bytes": ("Uploads rated bad", rep.uploaded_bad),
                "downloaded_bytes": ("All downloads", rep.downloaded),
            }
        for name, (about, value) in gauges.items():
            yield GaugeMetricFamily(f"kith_{name}", about, value)
        yield CounterMetricFamily("kith_onion_relayed", "Onion packets passed on", status.hirep.relayed)
        for name, about, label, counts in (
            ("kith_onion_dropped", "Onion packets and mail dropped", "cause", status.hirep.dropped),
            ("kith_events", "Events, as in the stream", "kind", self._events.counts),
        ):
            family = CounterMetricFamily(name, about, labels=[label])
            for key, count in counts.items():
                family.add_metric([key], count)
            yield family
