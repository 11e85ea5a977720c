"""One POST on a pooled connection, whose bulk bytes are decrypted straight into the object that is returned.

aiohttp's own reader copies them three more times, and wakes a task for each piece. So the connection is
borrowed from it for the exchange. It goes back to the pool only after a whole answer, with nothing after it.
"""

import asyncio
import re
from io import BytesIO

from aiohttp.connector import Connection

from overlay import limits
from overlay.contact import Address
from overlay.envelope import LENGTH_BYTES, ROUTE
from overlay.errors import Malformed

MAX_HEADER_BYTES = 8192
_PIECE_BYTES = 16 * 1024  # of the headers and the signed reply; a TLS record holds no more
_END_OF_HEADERS = b"\r\n\r\n"
_CONTENT_LENGTH = re.compile(rb"\r\ncontent-length: *(\d{1,12})\r\n")


async def post(connection: Connection, address: Address, data: bytes, bulk_limit: int) -> tuple[bytes, bytes]:
    """The signed reply, and the bulk bytes after it."""
    transport = connection.transport
    try:
        if transport is None or transport.is_closing():
            raise ConnectionError
        owner = transport.get_protocol()
        transport.set_protocol(response := Response(bulk_limit, owner))
        headers = f"POST {ROUTE} HTTP/1.1\r\nHost: {address}\r\nContent-Length: {len(data)}\r\n\r\n"
        transport.write(headers.encode() + data)
        reply = await response.whole()
        if response.leaves_it_usable:
            transport.set_protocol(owner)
            connection.release()
        return reply
    finally:
        connection.close()  # unless it was released


class Response(asyncio.BufferedProtocol):
    def __init__(self, bulk_limit: int, owner: asyncio.BaseProtocol) -> None:
        self.leaves_it_usable = False
        self._bulk_limit = bulk_limit
        self._owner = owner
        self._piece = memoryview(bytearray(_PIECE_BYTES))
        self._start = bytearray()  # all that has come, until the signed reply is whole
        self._signed = b""
        self._bulk = BytesIO()  # which gives up its bytes without a copy
        self._unfilled: memoryview | None = None  # of the bulk
        self._failure: Exception | None = None
        self._ended = asyncio.Event()

    async def whole(self) -> tuple[bytes, bytes]:
        await self._ended.wait()
        if self._failure:
            raise self._failure
        return self._signed, self._bulk.getvalue()

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._unfilled or self._piece

    def buffer_updated(self, nbytes: int) -> None:
        if self._ended.is_set():
            self.leaves_it_usable = False
        elif self._unfilled:
            self._filled(nbytes)
        else:
            self._start += self._piece[:nbytes]
            try:
                self._read_start()
            except (Malformed, ConnectionError) as error:
                self._end(error)

    def connection_lost(self, exc: Exception | None) -> None:
        self.leaves_it_usable = False
        self._end(exc or ConnectionError())
        self._owner.connection_lost(exc)

    def _read_start(self) -> None:
        start = self._start
        found = start.find(_END_OF_HEADERS, 0, MAX_HEADER_BYTES)
        if found < 0:
            if len(start) >= MAX_HEADER_BYTES or not b"HTTP/".startswith(start[:5]):
                raise Malformed("it is not HTTP")
            return
        body_at = found + len(_END_OF_HEADERS)
        headers = start[:body_at].lower()
        stated = _CONTENT_LENGTH.search(headers)
        if not stated or int(stated[1]) < LENGTH_BYTES:
            raise ConnectionError  # it answered without a reply
        signed_at = body_at + LENGTH_BYTES
        if len(start) < signed_at:
            return
        length = int.from_bytes(start[body_at:signed_at], "big")
        bulk_at, bulk_length = signed_at + length, int(stated[1]) - LENGTH_BYTES - length
        too_long = len(start) > bulk_at + bulk_length
        if length > limits.MAX_REPLY_BYTES or not 0 <= bulk_length <= self._bulk_limit or too_long:
            raise Malformed("it has the wrong length")
        if len(start) < bulk_at:
            return
        self.leaves_it_usable = headers.startswith(b"http/1.1 200") and b"connection: close" not in headers
        self._signed = bytes(start[signed_at:bulk_at])
        self._bulk = BytesIO(bytes(bulk_length))
        self._unfilled = self._bulk.getbuffer()
        self._unfilled[: len(start) - bulk_at] = start[bulk_at:]
        self._filled(len(start) - bulk_at)

    def _filled(self, count: int) -> None:
        assert self._unfilled is not None
        self._unfilled = self._unfilled[count:]
        if not self._unfilled:
            self._end(None)

    def _end(self, failure: Exception | None) -> None:
        if not self._ended.is_set():
            self._failure, self._unfilled = failure, None
            self._ended.set()
