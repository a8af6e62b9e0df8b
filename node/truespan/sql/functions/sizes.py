"""Bounds on what one call may make, checked before the memory is spent."""

from truespan.errors import OutOfRange
from truespan.schema import limits
from truespan.schema.types import Value

MAX_RESULT_BYTES = limits.MAX_CELL_BYTES
MAX_GENERATED_BYTES = 1 << 20
"""Spanner's tighter bound on the functions that make much from little, such as REPEAT."""
MAX_GENERATED_ELEMENTS = 16_000


def check_size(function: str, size: int, limit: int = MAX_RESULT_BYTES) -> None:
    if size > limit:
        raise OutOfRange(f"The result of {function} exceeds {limit} bytes")


def rough_size(value: Value) -> int:
    if isinstance(value, list | tuple):
        return 1 + sum(map(rough_size, value))
    return 1 + len(value) if isinstance(value, str | bytes) else 8
