"""JSON values. One is kept as its normal text, and loaded as Python's lists and dicts to work on.

As in `values`, bad input raises ValueError.
"""

import json
import math
import re
from decimal import Decimal
from typing import Any, NoReturn

Document = Any

MAX_DEPTH = 80

_TOO_DEEP = f"JSON is nested more than {MAX_DEPTH} levels deep"
_ENCODER = json.JSONEncoder(
    separators=(",", ":"), sort_keys=True, ensure_ascii=False, allow_nan=False
)
# Python writes a float with an exponent from 1e16 up, and Spanner from 1e15.
_LONG_FLOAT = re.compile(r"(?<![\d.])\d{16}\.\d+")
_STRING_OR_LONG_FLOAT = re.compile(rf'"(?:[^"\\]++|\\.)*+"|{_LONG_FLOAT.pattern}')

load = json.JSONDecoder().decode
"""Of text that is already normal."""


def dump(document: Document) -> str:
    """The normal text: no spaces, and keys sorted."""
    text = _ENCODER.encode(document)
    if text.count("[") + text.count("{") > MAX_DEPTH:
        _check_depth(document)
    if _LONG_FLOAT.search(text):
        return _STRING_OR_LONG_FLOAT.sub(_with_exponent, text)
    return text


def _with_exponent(match: re.Match[str]) -> str:
    return match[0] if match[0][0] == '"' else f"{Decimal(match[0]).normalize():e}"


def parse(text: str, may_round: bool = False) -> str:
    """The normal form of any JSON text. Of duplicate keys, the first is kept."""

    def read_float(digits: str) -> float:
        value = float(digits)
        if math.isinf(value) or not (may_round or _is_spelled_by(value, digits)):
            raise ValueError(f"The number {digits:.50} cannot round-trip through a FLOAT64")
        return value

    def read_integer(digits: str) -> int | float:
        fits = len(digits) <= 20 and -(2**63) <= (value := int(digits)) < 2**64
        return value if fits else read_float(digits)

    try:
        normal = dump(
            json.loads(
                text,
                object_pairs_hook=lambda pairs: dict(reversed(pairs)),
                parse_float=read_float,
                parse_int=read_integer,
                parse_constant=refuse_constant,
            )
        )
    except RecursionError:
        raise ValueError(_TOO_DEEP) from None
    normal.encode()  # Refuses an escape that names half of a surrogate pair.
    return normal


def _is_spelled_by(value: float, digits: str) -> bool:
    try:
        return digits == repr(value) or Decimal(digits) == Decimal(repr(value))
    except ArithmeticError:  # The exponent is too large even for a Decimal.
        return False


def refuse_constant(name: str) -> NoReturn:
    raise ValueError(f"{name} is not valid JSON")


def _check_depth(document: Document) -> None:
    level = [document]
    for _ in range(MAX_DEPTH + 1):
        containers = [item for item in level if isinstance(item, dict | list)]
        if not containers:
            return
        level = [
            item
            for each in containers
            for item in (each if isinstance(each, list) else each.values())
        ]
    raise ValueError(_TOO_DEEP)
