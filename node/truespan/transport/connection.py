"""One client's HTTP/2 connection: its frames, and the calls that they make up."""

import asyncio
import logging
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, cast

from truespan.transport import frames, headers
from truespan.transport.call import Call
from truespan.transport.frames import (
    ACK,
    END_HEADERS,
    END_STREAM,
    FRAME_BYTES,
    HAS_PRIORITY,
    HEAD,
    MAX_31_BITS,
    PADDED,
    Code,
    Violation,
    check_size,
    frame,
)
from truespan.transport.outflow import Outflow

if TYPE_CHECKING:
    from truespan.transport.server import Server

log = logging.getLogger(__name__)

# The server bounds what requests hold by refusing them, so windows need never hold a client back.
_WINDOW_BYTES = 1 << 30
_MAX_HEADER_BYTES = 64 << 10
_LONG_READ_BYTES = 128 << 10
_READING_PER_TURN_S = 0.02
_PING_AFTER_S, _HANG_UP_AFTER_S = 60, 80
_KEEPALIVE, _FAREWELL = b"anybody?", b"farewell"
_GREETING = frame(
    frames.SETTINGS,
    0,
    0,
    frames.SETTING.pack(frames.INITIAL_WINDOW_SIZE, _WINDOW_BYTES)
    + frames.SETTING.pack(frames.MAX_HEADER_LIST_SIZE, _MAX_HEADER_BYTES),
) + frame(frames.WINDOW_UPDATE, 0, 0, _WINDOW_BYTES.to_bytes(4))
_NOT_GRPC = b"\x20" + headers.encode([(":status", b"415")])


class Connection(asyncio.Protocol):
    def __init__(self, server: "Server") -> None:
        self.server = server
        self.calls: dict[int, Call] = {}
        self._decode = headers.Decoder().decode
        self._partial = b""
        self._has_preface = self._is_pinged = self._is_leaving = self._is_paused = False
        self._heard_s = time.monotonic()
        self._reading_since_s: float | None = None
        self._last_stream = self._unreturned_bytes = 0
        self._continued: tuple[int, int, bytearray] | None = None
        """The flags, stream and headers so far, while more of them must come next."""
        self._readers: dict[int, Callable[[int, int, bytes], None]] = {
            frames.DATA: self._on_data,
            frames.HEADERS: self._on_headers,
            frames.RST_STREAM: self._on_reset,
            frames.SETTINGS: self._on_settings,
            frames.PING: self._on_ping,
            frames.WINDOW_UPDATE: self._on_window_update,
            frames.PUSH_PROMISE: _out_of_place,
            frames.CONTINUATION: _out_of_place,
        }

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self.outflow = Outflow(self.transport)
        self.outflow.write(_GREETING)
        self.server.adopt(self)

    def connection_lost(self, exc: Exception | None) -> None:
        for call in list(self.calls.values()):
            call.drop()
        self.server.connections.pop(self, None)

    def resume_writing(self) -> None:
        self.outflow.flush()

    def data_received(self, data: bytes) -> None:
        if self.outflow.is_shut or self.transport.is_closing():
            return
        self._heard_s, self._is_pinged = time.monotonic(), False
        try:
            self._read(self._partial + data if self._partial else data)
        except Violation as violation:
            log.debug("hanging up on a client: %s", violation)
            self.outflow.write(frames.go_away(self._last_stream, violation.code, str(violation)))
            self.close()
            return
        if len(data) >= _LONG_READ_BYTES:
            self._share_the_turn()

    def forget(self, call: Call) -> None:
        del self.calls[call.stream]
        self.server.release(call)
        if self._is_leaving and not self.calls:
            self.close()

    def say_farewell(self) -> None:
        """Calls sent before the client heard this are served. The ping shows when it has."""
        self.outflow.write(frames.go_away(MAX_31_BITS) + frame(frames.PING, 0, 0, _FAREWELL))

    def check_pulse(self, now_s: float) -> None:
        """A client whose host has vanished would otherwise keep its calls for ever."""
        if now_s - self._heard_s > _HANG_UP_AFTER_S and self._is_pinged:
            self.transport.abort()
        elif now_s - self._heard_s > _PING_AFTER_S and not self._is_pinged:
            self._heard_s, self._is_pinged = now_s - _PING_AFTER_S, True
            self.outflow.write(frame(frames.PING, 0, 0, _KEEPALIVE))

    def close(self) -> None:
        self._is_leaving = True
        for call in list(self.calls.values()):
            call.drop()
        self.outflow.shut()

    def _share_the_turn(self) -> None:
        """Or the loop would read on for as long as it is fed."""
        if self._reading_since_s is None:
            self._reading_since_s = self._heard_s
            asyncio.get_running_loop().call_soon(self._read_on)
        if time.monotonic() - self._reading_since_s > _READING_PER_TURN_S and not self._is_paused:
            self._is_paused = True
            self.transport.pause_reading()

    def _read_on(self) -> None:
        was_paused, self._is_paused, self._reading_since_s = self._is_paused, False, None
        if was_paused and not self.transport.is_closing():
            self.transport.resume_reading()

    def _read(self, data: bytes) -> None:
        at, end, readers = 0, len(data), self._readers
        if not self._has_preface:
            if not frames.PREFACE.startswith(data[: len(frames.PREFACE)]):
                raise Violation("this port serves gRPC, on HTTP/2")
            self._has_preface = end >= len(frames.PREFACE)
            if not self._has_preface:
                self._partial = data
                return
            at = len(frames.PREFACE)
        while end - at >= HEAD.size:
            word, flags, stream = HEAD.unpack_from(data, at)
            if (length := word >> 8) > FRAME_BYTES:
                raise Violation(f"a frame has {length} bytes", Code.FRAME_SIZE_ERROR)
            if (stop := at + HEAD.size + length) > end:
                break
            payload, at = data[stop - length : stop], stop
            if self._continued is not None:
                self._continue(word & 0xFF, flags, stream & MAX_31_BITS, payload)
            elif reader := readers.get(word & 0xFF):
                reader(flags, stream & MAX_31_BITS, payload)
        self._partial = data[at:]

    def _on_headers(self, flags: int, stream: int, block: bytes) -> None:
        if flags & PADDED:
            block = frames.without_padding(block)
        if flags & HAS_PRIORITY:
            block = block[5:]
        if flags & END_HEADERS:
            self._open(flags, stream, block)
        else:
            self._continued = flags, stream, bytearray(block)

    def _continue(self, kind: int, flags: int, stream: int, more: bytes) -> None:
        assert self._continued is not None
        first_flags, first_stream, block = self._continued
        if kind != frames.CONTINUATION or stream != first_stream:
            raise Violation("another frame came between two of headers")
        block += more
        if len(block) > _MAX_HEADER_BYTES:
            raise Violation("a call's headers are over 64 KiB", Code.ENHANCE_YOUR_CALM)
        if flags & END_HEADERS:
            self._continued = None
            self._open(first_flags, stream, bytes(block))

    def _open(self, flags: int, stream: int, block: bytes) -> None:
        given = self._decode(block)  # Whatever becomes of the call, since it changes the table.
        if not stream & 1:
            raise Violation("a client's streams have odd numbers")
        if stream <= self._last_stream:
            if call := self.calls.get(stream):
                call.reset(Code.PROTOCOL_ERROR)  # A gRPC request has no trailers.
            return
        self._last_stream = stream
        is_grpc = given.get(headers.CONTENT_TYPE, b"").startswith(b"application/grpc")
        if self._is_leaving:
            self.outflow.write(frame(frames.RST_STREAM, 0, stream, Code.REFUSED_STREAM.to_bytes(4)))
        elif not is_grpc or given.get(headers.METHOD) != b"POST":
            self.outflow.write(frame(frames.HEADERS, END_HEADERS | END_STREAM, stream, _NOT_GRPC))
        else:
            call = self.calls[stream] = Call(self, stream, given, self._heard_s)
            self.server.open(call)
            if flags & END_STREAM:
                self._on_data(END_STREAM, stream, b"")

    def _on_data(self, flags: int, stream: int, data: bytes) -> None:
        self._unreturned_bytes += len(data)
        if self._unreturned_bytes > _WINDOW_BYTES // 4:
            self.outflow.write(
                frame(frames.WINDOW_UPDATE, 0, 0, self._unreturned_bytes.to_bytes(4))
            )
            self._unreturned_bytes = 0
        if flags & PADDED:
            data = frames.without_padding(data)
        if (call := self.calls.get(stream)) is None:
            self._check_was_opened(stream)
        elif call.is_whole:
            call.reset(Code.STREAM_CLOSED)
        else:
            call.arrived_s = self._heard_s
            call.receive(data, bool(flags & END_STREAM))
            self.server.received(call, len(data))

    def _on_reset(self, _flags: int, stream: int, payload: bytes) -> None:
        check_size("RST_STREAM", payload, 4)
        # gRPC's C core resets streams that it gave up before it had opened them.
        if call := self.calls.get(stream):
            call.drop()

    def _on_settings(self, flags: int, stream: int, payload: bytes) -> None:
        _check_no_stream(stream)
        check_size("SETTINGS", payload, 0 if flags & ACK else len(payload) // 6 * 6)
        if flags & ACK:
            return
        self.outflow.write(frame(frames.SETTINGS, ACK, 0))
        settings = dict(frames.SETTING.iter_unpack(payload))
        frame_bytes = settings.get(frames.MAX_FRAME_SIZE, FRAME_BYTES)
        is_frame_size_valid = FRAME_BYTES <= frame_bytes <= frames.LARGEST_FRAME_BYTES
        if not is_frame_size_valid or settings.get(frames.ENABLE_PUSH, 0) > 1:
            raise Violation("a setting is out of range")
        if frames.INITIAL_WINDOW_SIZE in settings:
            self.outflow.set_stream_window(settings[frames.INITIAL_WINDOW_SIZE])

    def _on_ping(self, flags: int, stream: int, payload: bytes) -> None:
        _check_no_stream(stream)
        check_size("PING", payload, 8)
        if not flags & ACK:
            self.outflow.write(frame(frames.PING, ACK, 0, payload))
        elif payload == _FAREWELL and not self._is_leaving:
            self._is_leaving = True
            self.outflow.write(frames.go_away(self._last_stream))
            if not self.calls:
                self.close()

    def _on_window_update(self, _flags: int, stream: int, payload: bytes) -> None:
        check_size("WINDOW_UPDATE", payload, 4)
        if not (by_bytes := int.from_bytes(payload) & MAX_31_BITS):
            raise Violation("a window was widened by nothing")
        if not stream:
            self.outflow.widen(by_bytes)
        elif (call := self.calls.get(stream)) is None:
            self._check_was_opened(stream)
        elif not self.outflow.widen_stream(call, by_bytes):
            call.reset(Code.FLOW_CONTROL_ERROR)

    def _check_was_opened(self, stream: int) -> None:
        """Frames of a call that has ended may still be on their way, and are ignored."""
        if not 0 < stream <= self._last_stream:
            raise Violation(f"stream {stream} was never opened")


def _out_of_place(_flags: int, _stream: int, _payload: bytes) -> None:
    raise Violation("a frame is out of place")


def _check_no_stream(stream: int) -> None:
    if stream:
        raise Violation("a frame of the whole connection names a stream")
