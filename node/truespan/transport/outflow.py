"""What a connection sends: within the client's windows, and in one write for each turn."""

import asyncio
from typing import Protocol

from truespan.transport import frames
from truespan.transport.frames import DATA, FRAME_BYTES, HEAD, MAX_31_BITS, Code, Violation

_LINGER_S = 10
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
        self.is_shut = self._has_new_room = False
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
        self._wake_soon()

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
        self._wake_soon()

    def flush(self) -> None:
        parts, self._parts = self._parts, []
        if self.is_shut or self._transport.is_closing():
            return
        if data := b"".join(parts):
            self._transport.write(data)
        may_have_room = self._has_new_room or self._queued_bytes >= _MAX_QUEUED_BYTES
        self._queued_bytes, self._has_new_room = self._transport.get_write_buffer_size(), False
        if self._queued_bytes > _DEAF_BYTES:
            self._transport.abort()
        elif may_have_room:
            self._wake()

    def shut(self) -> None:
        """The client closes first: a closed socket that it wrote to would drop what is unsent."""
        self.flush()
        was_shut, self.is_shut = self.is_shut, True
        if was_shut or self._transport.is_closing():
            return
        if self._transport.can_write_eof():
            self._transport.write_eof()
            asyncio.get_running_loop().call_later(_LINGER_S, self._transport.abort)
        else:
            self._transport.close()  # TLS waits for the client by itself.

    def _wake_soon(self) -> None:
        """Once a turn, however many frames widen windows."""
        if self.blocked and not self._has_new_room:
            self._has_new_room = True
            self.write(b"")

    def _wake(self) -> None:
        """One that is blocked again goes to the back, so a long answer starves no other."""
        for sender in list(self.blocked):
            if self._window <= 0 or self._queued_bytes >= _MAX_QUEUED_BYTES:
                return
            if sender in self.blocked:
                del self.blocked[sender]
                sender.carry_on()
