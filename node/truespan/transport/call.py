"""One call: its request as it arrives, and its answer as it leaves."""

import asyncio
import struct
import time
import zlib
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING

from truespan.errors import InvalidArgument, ResourceExhausted, Unimplemented
from truespan.transport import headers
from truespan.transport.frames import (
    DATA,
    END_HEADERS,
    END_STREAM,
    HEAD,
    HEADERS,
    RST_STREAM,
    Code,
    frame,
)
from truespan.transport.headers import OPENING, SUCCESS

if TYPE_CHECKING:
    from truespan.transport.connection import Connection

_PREFIX = struct.Struct(">BI")
"""Whether the message is compressed, and its length."""
_WHOLE_ANSWER = struct.Struct(f">IBI{len(OPENING)}sIBIBI")
_LAST = END_HEADERS | END_STREAM
_WINDOW_BITS = {b"gzip": 31, b"deflate": 15}
_NOTHING = memoryview(b"")

_INFLATER = ThreadPoolExecutor(1, "inflate")


class Call:
    __slots__ = (
        *("connection", "stream", "path", "arrived_s", "payload", "size_bytes", "credit", "task"),
        *("is_whole", "is_over", "stalled_s", "_headers", "_chunks", "_has_opened", "_unsent"),
        *("_ending", "_sent"),
    )

    def __init__(
        self, connection: "Connection", stream: int, given: dict[bytes, bytes], now_s: float
    ) -> None:
        self.connection = connection
        self.stream = stream
        self.path = given.get(headers.PATH, b"")
        self.arrived_s = now_s
        """When the last of its request came, on the monotonic clock."""
        self.payload: bytes | None = None
        """The request, unless it has yet to be unpacked."""
        self.size_bytes = self.credit = 0
        self.task: asyncio.Task[None] | None = None
        """It is cancelled if the client gives up, or the deadline passes."""
        self.is_whole = self.is_over = False
        self.stalled_s = 0.0
        """When the client last took some of a message that is still waiting."""
        self._headers = given
        self._chunks: list[bytes] = []
        self._has_opened = False
        self._unsent = _NOTHING
        self._ending: bytes | None = None
        self._sent: asyncio.Future[None] | None = None

    @property
    def timeout_s(self) -> float:
        return headers.timeout_s(self._headers.get(headers.TIMEOUT, b""))

    @property
    def unsent_bytes(self) -> int:
        """What is kept for the client's sake, which is the whole of a message that is part sent."""
        return memoryview(self._unsent.obj).nbytes if self._unsent else 0

    def receive(self, data: bytes, is_last: bool) -> None:
        size = len(data)
        self.size_bytes += size
        self.is_whole = is_last
        if size:
            self._chunks.append(data)
        if is_last and len(self._chunks) == 1:
            data = self._chunks[0]
            if len(data) >= _PREFIX.size and _PREFIX.unpack_from(data) == (0, len(data) - 5):
                self.payload = self._chunks.pop()[_PREFIX.size :]

    def peek(self, max_bytes: int) -> bytes | None:
        """The request, if it is short and not compressed."""
        if self.payload is not None or self.size_bytes > max_bytes:
            return self.payload
        whole = b"".join(self._chunks)
        return whole[_PREFIX.size :] if whole.startswith(b"\x00") else None

    async def unpack(self) -> bytes:
        """The request, from several frames or from its compressed form."""
        chunks, self._chunks, start = self._chunks, [], b""
        while chunks and len(start) < _PREFIX.size:
            start += chunks.pop(0)
        is_compressed, length = _PREFIX.unpack(start[: _PREFIX.size].ljust(_PREFIX.size, b"\xff"))
        if length != self.size_bytes - _PREFIX.size:
            raise InvalidArgument("A call must carry exactly one whole request message")
        payload = b"".join([start[_PREFIX.size :], *chunks])
        del chunks
        return await self._inflate(payload) if is_compressed else payload

    async def _inflate(self, packed: bytes) -> bytes:
        encoding = self._headers.get(headers.ENCODING, b"identity")
        if encoding not in _WINDOW_BITS:
            name = encoding.decode(errors="replace")
            raise Unimplemented(f"Compression by {name!r} is not supported. Use gzip or deflate")
        inflater, server = zlib.decompressobj(_WINDOW_BITS[encoding]), self.connection.server
        limit = server.max_request_bytes
        try:
            work = _INFLATER.submit(inflater.decompress, packed, limit + 1)
            payload = await asyncio.wrap_future(work)
        except zlib.error as error:
            raise InvalidArgument(f"The request cannot be decompressed: {error}") from None
        if len(payload) > limit:
            raise InvalidArgument(server.too_large)
        if not inflater.eof:
            raise InvalidArgument("The compressed request is cut short")
        self.size_bytes += len(payload)
        if not server.hold(len(payload)):
            raise ResourceExhausted(server.too_full)
        return payload

    def answer(self, message: bytes) -> None:
        """Sends the last message, and success."""
        if self.is_over:
            return
        size, stream, outflow = len(message), self.stream, self.connection.outflow
        if self._has_opened or not outflow.take_room(self, size + _PREFIX.size):
            self._ending = SUCCESS
            self._begin_message(message)
            return
        opening = len(OPENING) << 8 | HEADERS, END_HEADERS, stream, OPENING
        start = _WHOLE_ANSWER.pack(*opening, size + _PREFIX.size << 8 | DATA, 0, stream, 0, size)
        end = HEAD.pack(len(SUCCESS) << 8 | HEADERS, _LAST, stream)
        outflow.write(b"".join((start, message, end, SUCCESS)))
        self._close()

    async def send(self, message: bytes) -> None:
        """Returns once the client has made room for all of it."""
        if self.is_over:
            raise asyncio.CancelledError
        self._begin_message(message)
        if self._unsent:
            self._sent = asyncio.get_running_loop().create_future()
            await self._sent

    def end(self, ending: bytes) -> None:
        """With these trailers. They cannot follow part of a message, so then it is reset."""
        if self.is_over:
            return
        if self._unsent:
            self.reset(Code.CANCEL)
            return
        block = ending if self._has_opened else OPENING + ending
        self.connection.outflow.write(frame(HEADERS, _LAST, self.stream, block))
        if self.is_whole:
            self._close()
        else:
            self.reset(Code.NO_ERROR)  # Or the client would go on sending.

    def reset(self, code: Code) -> None:
        if not self.is_over:
            self.connection.outflow.write(frame(RST_STREAM, 0, self.stream, code.to_bytes(4)))
            self.drop()

    def drop(self) -> None:
        """Ends it with no word to the client."""
        if not self.is_over:
            self.connection.outflow.blocked.pop(self, None)
            self._unsent = _NOTHING
            self._close()
        if self.task is not None:
            self.task.cancel()

    def carry_on(self) -> None:
        before = len(self._unsent)
        self._unsent = self.connection.outflow.send(self, self._unsent)
        if self._unsent:
            if len(self._unsent) < before:
                self.stalled_s = time.monotonic()
            return
        self._unsent = _NOTHING
        if self._ending is not None:
            self.end(self._ending)
        elif self._sent is not None and not self._sent.done():
            self._sent.set_result(None)

    def _begin_message(self, message: bytes) -> None:
        if not self._has_opened:
            self._has_opened = True
            self.connection.outflow.write(frame(HEADERS, END_HEADERS, self.stream, OPENING))
        self._unsent = memoryview(_PREFIX.pack(0, len(message)) + message)
        self.stalled_s = time.monotonic()
        self.carry_on()

    def _close(self) -> None:
        self.is_over, self.payload = True, None
        self._chunks.clear()
        self.connection.forget(self)
