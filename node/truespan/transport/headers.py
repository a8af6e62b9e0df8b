"""HPACK (RFC 7541), for a server that reads five headers and compresses none of its own.

The `hpack` package decodes every name and value, which takes longer than serving a read. Only its
tables are used here.
"""

import functools
import math
from collections import deque
from collections.abc import Callable, Iterable
from urllib.parse import quote

from hpack import HPACKError
from hpack.hpack import encode_integer
from hpack.huffman_table import decode_huffman
from hpack.table import HeaderTable

from truespan.transport.frames import Code, Violation

PATH, METHOD, CONTENT_TYPE = b":path", b":method", b"content-type"
TIMEOUT, ENCODING = b"grpc-timeout", b"grpc-encoding"

# A table of size zero, which no setting of the client's can make too large; then status 200.
OPENING = b"\x20\x88\x0f\x10\x10application/grpc"

STATUS_CODES = {
    name: number
    for number, name in enumerate(
        "OK CANCELLED UNKNOWN INVALID_ARGUMENT DEADLINE_EXCEEDED NOT_FOUND ALREADY_EXISTS "  # noqa: SIM905
        "PERMISSION_DENIED RESOURCE_EXHAUSTED FAILED_PRECONDITION ABORTED OUT_OF_RANGE "
        "UNIMPLEMENTED INTERNAL UNAVAILABLE DATA_LOSS UNAUTHENTICATED".split()
    )
}

_WANTED = {PATH, METHOD, CONTENT_TYPE, TIMEOUT, ENCODING}
_UNWANTED = (b"", b"")
_STATIC = [field if field[0] in _WANTED else _UNWANTED for field in HeaderTable.STATIC_TABLE]
_FIRST_DYNAMIC = len(_STATIC) + 1
_TABLE_BYTES = 4_096
_MAX_ENTRIES = _TABLE_BYTES // 32
_LONGEST_WANTED_BYTES = 256
_TIMEOUT_DIGITS = 8
_TIMEOUT_UNITS_S = {b"H": 3600, b"M": 60, b"S": 1, b"m": 1e-3, b"u": 1e-6, b"n": 1e-9}
_UNESCAPED = "".join(chr(each) for each in range(0x20, 0x7F) if chr(each) != "%")

_decode_common = functools.lru_cache(maxsize=256)(decode_huffman)


class Coded(bytes):
    """A timeout as it was sent. Each is new, and few are ever looked at."""


_VALUE_DECODERS: dict[bytes, Callable[[bytes], bytes]]
_VALUE_DECODERS = {name: Coded if name == TIMEOUT else _decode_common for name in _WANTED}


def timeout_s(given: bytes) -> float:
    try:
        text = decode_huffman(given) if isinstance(given, Coded) else given
    except HPACKError:
        return math.inf
    unit_s = _TIMEOUT_UNITS_S.get(text[-1:])
    is_valid = len(text) <= _TIMEOUT_DIGITS + 1 and text[:-1].isdigit()
    return int(text[:-1]) * unit_s if unit_s and is_valid else math.inf


class Decoder:
    """Entries are numbered from the newest, so keeping more than the client does changes nothing.

    That spares decoding the other headers' values only to measure them.
    """

    def __init__(self) -> None:
        self._table: deque[tuple[bytes, bytes]] = deque(maxlen=_MAX_ENTRIES)

    def decode(self, block: bytes) -> dict[bytes, bytes]:
        """The wanted headers, and an empty name that stands for the rest."""
        try:
            return self._decode(block)
        except (IndexError, HPACKError):
            raise Violation("the headers cannot be decoded", Code.COMPRESSION_ERROR) from None

    def _decode(self, block: bytes) -> dict[bytes, bytes]:
        found: dict[bytes, bytes] = {}
        table, at, end = self._table, 0, len(block)
        while at < end:
            first = block[at]
            if 0x80 + _FIRST_DYNAMIC <= first < 0xFF:  # Nearly all, after the first call.
                name, value = table[first - 0x80 - _FIRST_DYNAMIC]
                at += 1
            elif first & 0x80:
                index, at = _integer(block, at, 0x7F)
                name, value = self._entry(index)
            elif first & 0xE0 == 0x20:
                size_bytes, at = _integer(block, at, 0x1F)
                if found or size_bytes > _TABLE_BYTES:
                    raise IndexError
                continue
            else:
                name, value, at = self._literal(block, at)
            found[name] = value
        return found

    def _literal(self, block: bytes, at: int) -> tuple[bytes, bytes, int]:
        is_kept = block[at] & 0x40
        index, at = _integer(block, at, 0x3F if is_kept else 0x0F)
        if index:
            name = self._entry(index)[0]
        else:
            name, at = _string(block, at, _decode_common)
            name = name if name in _WANTED else b""
        value, at = _string(block, at, _VALUE_DECODERS.get(name))
        if is_kept:
            self._table.appendleft((name, value))
        return name, value, at

    def _entry(self, index: int) -> tuple[bytes, bytes]:
        if not index:
            raise IndexError
        return _STATIC[index - 1] if index < _FIRST_DYNAMIC else self._table[index - _FIRST_DYNAMIC]


def _integer(block: bytes, at: int, mask: int) -> tuple[int, int]:
    if (value := block[at] & mask) < mask:
        return value, at + 1
    for shift in range(0, 35, 7):
        at += 1
        value += (block[at] & 0x7F) << shift
        if block[at] < 0x80:
            return value, at + 1
    raise IndexError


def _string(block: bytes, at: int, decode: Callable[[bytes], bytes] | None) -> tuple[bytes, int]:
    length, start = _integer(block, at, 0x7F)
    if (end := start + length) > len(block):
        raise IndexError
    if decode is None or length > _LONGEST_WANTED_BYTES:
        return b"", end
    return decode(block[start:end]) if block[at] & 0x80 else block[start:end], end


def encode(fields: Iterable[tuple[str, bytes]]) -> bytes:
    block = bytearray()
    for name, value in fields:
        block += b"\x00" + encode_integer(len(name), 7) + name.encode()
        block += encode_integer(len(value), 7) + value
    return bytes(block)


def ending(status: str, message: str = "", more: Iterable[tuple[str, bytes]] = ()) -> bytes:
    """The trailers that end a call."""
    fields = [("grpc-status", b"%d" % STATUS_CODES[status])]
    if message:
        fields.append(("grpc-message", quote(message, _UNESCAPED, errors="replace").encode()))
    return encode([*fields, *more])


SUCCESS = ending("OK")
