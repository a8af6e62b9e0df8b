"""Key parts that sort as bytes the way that their values sort.

No encoded part is a prefix of another, so parts can be joined into a key, and the keys that begin
with given parts are exactly those that begin with their bytes.

    NULL      01                                    below every value
    integer   80+n, then n big-endian bytes         for zero and above, of any width up to 64 bytes
              7f-n, then n bytes, complemented      below zero
    float     02, then 8 bytes                      NaN first; -0.0 is the same key as 0.0
    bytes     02, the bytes with 00 as 00 ff, 00 01

A descending part is the ascending one with every bit inverted, which also puts NULL last.
"""

import math
import struct
from collections.abc import Callable, Iterable, Sequence
from typing import Any

NULL = b"\x01"
TERMINATOR = b"\x00\x01"
"""Ends a bytes part. Without it, the part is a prefix of that of every longer value."""

Decoder = Callable[[bytes, int], tuple[Any, int]]
"""Takes a key and the offset of a part. Returns the value and the offset of the next part."""

_INVERTED = bytes(range(255, -1, -1))
_SIGN = 1 << 63
_ALL = (1 << 64) - 1
_DOUBLE = struct.Struct(">d")


def invert(part: bytes) -> bytes:
    return part.translate(_INVERTED)


def encode_int(value: int) -> bytes:
    magnitude = value if value >= 0 else ~value
    size = (magnitude.bit_length() + 7) >> 3
    assert size <= 64
    part = bytes([0x80 + size]) + magnitude.to_bytes(size)
    return part if value >= 0 else invert(part)


def decode_int(key: bytes, offset: int) -> tuple[int, int]:
    header = key[offset]
    size = header - 0x80 if header >= 0x80 else 0x7F - header
    end = offset + 1 + size
    value = int.from_bytes(key[offset + 1 : end])
    return (value if header >= 0x80 else value - (1 << 8 * size)), end


def encode_float(value: float) -> bytes:
    if math.isnan(value):
        return b"\x02" + bytes(8)
    bits = int.from_bytes(_DOUBLE.pack(value + 0.0))  # Adding zero turns -0.0 into 0.0.
    return b"\x02" + (bits ^ (_ALL if bits & _SIGN else _SIGN)).to_bytes(8)


def decode_float(key: bytes, offset: int) -> tuple[float, int]:
    end = offset + 9
    bits = int.from_bytes(key[offset + 1 : end])
    if not bits:
        return math.nan, end
    return _DOUBLE.unpack((bits ^ (_SIGN if bits & _SIGN else _ALL)).to_bytes(8))[0], end


def encode_bytes(value: bytes) -> bytes:
    return b"\x02" + value.replace(b"\x00", b"\x00\xff") + TERMINATOR


def decode_bytes(key: bytes, offset: int) -> tuple[bytes, int]:
    end = key.index(TERMINATOR, offset + 1)
    return key[offset + 1 : end].replace(b"\x00\xff", b"\x00"), end + 2


def sole_naturals(rows: Iterable[tuple[bytes, object]], prefix: bytes) -> list[Any]:
    """Of just those keys that are `prefix` and one ascending integer, not below zero."""
    at = len(prefix)
    return [
        int.from_bytes(key[at + 1 :])
        for key, _ in rows
        if key[at : at + 1] and key[at] - 0x7F == len(key) - at and key.startswith(prefix)
    ]


def sole_strings(rows: Sequence[tuple[bytes, object]], prefix: bytes) -> list[Any]:
    """If each key is `prefix` and one ascending string with no zero in it. Otherwise none."""
    head, joined = prefix + b"\x02", b"".join([key for key, _ in rows])
    if not (joined.startswith(head) and joined.endswith(TERMINATOR) and 0 in head):
        return []
    # Any other kind of key leaves a zero of its own behind, and so one part too many.
    parts = joined[len(head) : -len(TERMINATOR)].replace(TERMINATOR + head, b"\x00")
    return parts.decode().split("\x00") if parts.count(0) + 1 == len(rows) else []


def part_encoder(encode: Callable[[Any], bytes], descending: bool) -> Callable[[Any], bytes]:
    """`encode`, extended to None and turned to face the given way."""
    if descending:
        return lambda value: invert(NULL if value is None else encode(value))
    return lambda value: NULL if value is None else encode(value)


def part_decoder(decode: Decoder, descending: bool) -> Decoder:
    """The inverse of `part_encoder`."""

    def ascending(key: bytes, offset: int) -> tuple[Any, int]:
        return (None, offset + 1) if key[offset] == 1 else decode(key, offset)

    if descending:
        return lambda key, offset: ascending(invert(key), offset)
    return ascending
