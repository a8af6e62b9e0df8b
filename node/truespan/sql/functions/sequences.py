"""Functions of strings, bytes and arrays."""

import functools
import re
from collections.abc import Callable
from typing import AnyStr

from truespan.errors import OutOfRange
from truespan.schema import limits
from truespan.schema.types import Value

_LIKE_PIECE = re.compile(r"\\.|.", re.S)


def concat(*parts: AnyStr) -> AnyStr:
    if sum(map(len, parts)) > limits.MAX_CELL_BYTES:
        raise OutOfRange(f"The result of CONCAT exceeds {limits.MAX_CELL_BYTES} bytes")
    return parts[0][:0].join(parts)


def substring(value: AnyStr, position: int, length: int | None = None) -> AnyStr:
    if length is not None and length < 0:
        raise OutOfRange("Third argument in SUBSTR() cannot be negative")
    start = max(0, len(value) + position if position < 0 else position - 1)
    return value[start:][:length]


def like(value: str, pattern: str) -> bool:
    """Takes the first match of each run between `%` signs, so it never has to backtrack."""
    runs, last_length = _like_runs(pattern)
    if len(runs) == 1:
        return runs[0].fullmatch(value) is not None
    match = runs[0].match(value)
    for run in runs[1:-1]:
        match = match and run.search(value, match.end())
    last_start = len(value) - last_length
    return bool(match and match.end() <= last_start and runs[-1].match(value, last_start))


def like_bytes(value: bytes, pattern: bytes) -> bool:
    return like(value.decode("latin-1"), pattern.decode("latin-1"))


@functools.lru_cache(maxsize=64)
def _like_runs(pattern: str) -> tuple[list[re.Pattern[str]], int]:
    runs: list[list[str]] = [[]]
    for piece in _LIKE_PIECE.findall(pattern):
        if piece == "\\":
            raise OutOfRange("LIKE pattern ends with a backslash")
        if piece == "%":
            runs.append([])
        else:
            runs[-1].append("." if piece == "_" else re.escape(piece[-1]))
    return [re.compile("".join(run), re.S) for run in runs], len(runs[-1])


def like_prefix(pattern: AnyStr) -> AnyStr:
    """Something that every match of `pattern` starts with."""
    if isinstance(pattern, bytes):
        return re.split(rb"[%_\\]", pattern, maxsplit=1)[0]
    return re.split(r"[%_\\]", pattern, maxsplit=1)[0]


def subscript(first_index: int) -> Callable[[list[Value], int], Value]:
    def apply(array: list[Value], index: int) -> Value:
        if not 0 <= index - first_index < len(array):
            raise OutOfRange(f"Array index {index} is out of bounds")
        return array[index - first_index]

    return apply
