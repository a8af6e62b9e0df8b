"""Bitwise operators and functions, of INT64 and of BYTES."""

import operator
from collections.abc import Callable

from truespan.errors import OutOfRange
from truespan.schema.types import BOOL, BYTES, INT64
from truespan.schema.values import MIN_INT64
from truespan.sql.functions.signatures import Functions, Signature

_BITS = (1 << 64) - 1


def _signed(bits: int) -> int:
    return ((bits - MIN_INT64) & _BITS) + MIN_INT64


def _as_bytes(bits: int, size: int) -> bytes:
    return (bits & ((1 << 8 * size) - 1)).to_bytes(size)


def _combining(combine: Callable[[int, int], int]) -> list[Signature]:
    def of_bytes(left: bytes, right: bytes) -> bytes:
        if len(left) != len(right):
            raise OutOfRange(
                "Bitwise binary operator for BYTES requires equal length of the inputs. "
                f"Got {len(left)} bytes on the left hand side and {len(right)} on the right."
            )
        return combine(int.from_bytes(left), int.from_bytes(right)).to_bytes(len(left))

    return [Signature((INT64, INT64), INT64, combine), Signature((BYTES, BYTES), BYTES, of_bytes)]


def _shifting(shift: Callable[[int, int], int]) -> list[Signature]:
    """Both shifts fill with zeros, whatever the sign."""

    def shifted(bits: int, distance: int, width: int) -> int:
        if distance < 0:
            raise OutOfRange("Bitwise shift by negative offset.")
        return shift(bits, min(distance, width))

    def of_int64(value: int, distance: int) -> int:
        return _signed(shifted(value & _BITS, distance, 64))

    def of_bytes(value: bytes, distance: int) -> bytes:
        return _as_bytes(shifted(int.from_bytes(value), distance, 8 * len(value)), len(value))

    return [Signature((INT64, INT64), INT64, of_int64), Signature((BYTES, INT64), BYTES, of_bytes)]


def _reverse(value: int, preserve_sign: bool) -> int:
    digits = f"{value & _BITS:064b}"
    return _signed(int(digits[0] + digits[:0:-1] if preserve_sign else digits[::-1], 2))


FUNCTIONS: Functions = {
    "$&": _combining(operator.and_),
    "$|": _combining(operator.or_),
    "$^": _combining(operator.xor),
    "$<<": _shifting(operator.lshift),
    "$>>": _shifting(operator.rshift),
    "$~": [
        Signature((INT64,), INT64, operator.invert),
        Signature((BYTES,), BYTES, lambda value: _as_bytes(~int.from_bytes(value), len(value))),
    ],
    "BIT_COUNT": [
        Signature((INT64,), INT64, lambda value: (value & _BITS).bit_count()),
        Signature((BYTES,), INT64, lambda value: int.from_bytes(value).bit_count()),
    ],
    "BIT_REVERSE": [Signature((INT64, BOOL), INT64, _reverse)],
}
