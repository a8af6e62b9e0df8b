"""What a connection sends: within the client's windows, and in one write for each turn."""

import asyncio
from typing import Protocol

from truespan.transport import frames
from truespan.transport.frames import DATA, FRAME_BYTES, HEAD, MAX_31_BITS, Code, Violation

_PAUSE_BYTES = 256 << 10
_MAX_QUEUED_BYTES = 1 << 20
_DEAF_BYTES = 16 << 20
"""Messages wait for room, so only answers to a client that sends and never reads come to this."""


class Sender(Protocol):
    stream: int
    credit: int
    """How far its window is from the size that every stream starts with."""

    def carry_on(self) -> None: ...


class Outflow:
    def __init__(self, transport: asyncio.Transport) -> None:
        self.blocked: dict[Sender, None] = {}
        self._transport = transport
        self._soon = asyncio.get_running_loop().call_soon
        self._parts: list[bytes | memoryview] = []
        self._queued_bytes = 0
        self._window = self._stream_window = frames.FIRST_WINDOW
        transport.set_write_buffer_limits(_PAUSE_BYTES)

    def write(self, data: bytes | memoryview) -> None:
        if not self._parts:
            self._soon(self.flush)
        self._parts.append(data)

    def take_room(self, sender: Sender, size_bytes: int) -> bool:
        """For a message that fits in one frame, if it can go at once."""
        if (
            size_bytes > FRAME_BYTES
            or size_bytes > self._window
            or size_bytes > self._stream_window + sender.credit
            or self._queued_bytes >= _MAX_QUEUED_BYTES
        ):
            return False
        self._window -= size_bytes
        self._queued_bytes += size_bytes
        sender.credit -= size_bytes
        return True

    def send(self, sender: Sender, data: memoryview) -> memoryview:
        """Returns what has to wait. The sender is then told when to carry on."""
        while data:
            size = min(len(data), FRAME_BYTES, self._window, self._stream_window + sender.credit)
            if size <= 0 or not self.take_room(sender, size):
                self.blocked[sender] = None
                break
            self.write(HEAD.pack(size << 8 | DATA, 0, sender.stream))
            self.write(data[:size])
            data = data[size:]
        return data

    def widen(self, by_bytes: int) -> None:
        self._window += by_bytes
        if self._window > MAX_31_BITS:
            raise Violation("the connection's window is too wide", Code.FLOW_CONTROL_ERROR)
        self._wake()

    def widen_stream(self, sender: Sender, by_bytes: int) -> bool:
        """Returns whether the window is still of a size that is allowed."""
        sender.credit += by_bytes
        if self._stream_window + sender.credit > MAX_31_BITS:
            return False
        if sender in self.blocked:
            del self.blocked[sender]
            sender.carry_on()
        return True

    def set_stream_window(self, size_bytes: int) -> None:
        if size_bytes > MAX_31_BITS:
            raise Violation("the streams' window is too wide", Code.FLOW_CONTROL_ERROR)
        self._stream_window = size_bytes
        self._wake()

    def flush(self) -> None:
        parts, self._parts = self._parts, []
        if self._transport.is_closing():
            return
        if parts:
            self._transport.write(b"".join(parts))
        was_full = self._queued_bytes >= _MAX_QUEUED_BYTES
        self._queued_bytes = self._transport.get_write_buffer_size()
        if self._queued_bytes > _DEAF_BYTES:
            self._transport.abort()
        elif was_full:
            self._wake()

    def _wake(self) -> None:
        """One that is blocked again goes to the back, so a long answer starves no other."""
        for sender in list(self.blocked):
            if self._window <= 0 or self._queued_bytes >= _MAX_QUEUED_BYTES:
                return
            if sender in self.blocked:
                del self.blocked[sender]
                sender.carry_on()
