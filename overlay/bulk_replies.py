"""Writing bulk bytes after a signed reply. A member that does not read them holds only so much memory."""

from collections import Counter
from contextlib import suppress

from aiohttp import web

from overlay import limits
from overlay.identity import NodeId

PIECE_BYTES = 256 * 1024  # encrypted at a time, so that its copies stay in the processor's cache


class BulkReplies:
    def __init__(self) -> None:
        self._unsent: Counter[NodeId | None] = Counter()

    async def send(
        self, http: web.Request, member: NodeId | None, head: bytes, bulk: bytes
    ) -> web.StreamResponse:
        if self._unsent[member] + len(bulk) > limits.MAX_UNSENT_BULK_BYTES:
            return web.Response(status=503)
        response = web.StreamResponse()
        response.content_length = len(head) + len(bulk)
        self._unsent[member] += len(bulk)
        try:
            with suppress(ConnectionError):
                await response.prepare(http)
                await response.write(head)
                for start in range(0, len(bulk), PIECE_BYTES):
                    await response.write(memoryview(bulk)[start : start + PIECE_BYTES])
        finally:
            self._unsent -= Counter({member: len(bulk)})
        return response
