"""HTTP/2's frames, as RFC 9113 numbers them."""

import enum
import struct

PREFACE = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"

HEAD = struct.Struct(">IBI")
"""The length and, in the low byte, the type; the flags; the stream."""
SETTING = struct.Struct(">HI")

DATA, HEADERS, PRIORITY, RST_STREAM, SETTINGS = range(5)
PUSH_PROMISE, PING, GOAWAY, WINDOW_UPDATE, CONTINUATION = range(5, 10)

END_STREAM = ACK = 0x01
END_HEADERS, PADDED, HAS_PRIORITY = 0x04, 0x08, 0x20

ENABLE_PUSH, INITIAL_WINDOW_SIZE, MAX_FRAME_SIZE, MAX_HEADER_LIST_SIZE = 2, 4, 5, 6

FRAME_BYTES = 16_384
"""The largest that either side must accept."""
LARGEST_FRAME_BYTES = (1 << 24) - 1
FIRST_WINDOW = 65_535
MAX_31_BITS = (1 << 31) - 1


class Code(enum.IntEnum):
    NO_ERROR = 0
    PROTOCOL_ERROR = 1
    FLOW_CONTROL_ERROR = 3
    STREAM_CLOSED = 5
    FRAME_SIZE_ERROR = 6
    REFUSED_STREAM = 7
    CANCEL = 8
    COMPRESSION_ERROR = 9
    ENHANCE_YOUR_CALM = 11


class Violation(Exception):
    """The client broke the protocol, and the connection cannot go on."""

    def __init__(self, reason: str, code: Code = Code.PROTOCOL_ERROR) -> None:
        super().__init__(reason)
        self.code = code


def frame(kind: int, flags: int, stream: int, payload: bytes = b"") -> bytes:
    return HEAD.pack(len(payload) << 8 | kind, flags, stream) + payload


def go_away(last_stream: int, code: Code = Code.NO_ERROR, reason: str = "") -> bytes:
    return frame(GOAWAY, 0, 0, last_stream.to_bytes(4) + code.to_bytes(4) + reason.encode())


def without_padding(payload: bytes) -> bytes:
    if not payload or payload[0] >= len(payload):
        raise Violation("a frame has more padding than room")
    return payload[1 : len(payload) - payload[0]]


def check_size(name: str, payload: bytes, expected: int) -> None:
    if len(payload) != expected:
        raise Violation(f"{name} has {len(payload)} bytes", Code.FRAME_SIZE_ERROR)
