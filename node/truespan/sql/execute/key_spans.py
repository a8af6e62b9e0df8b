"""From a key condition and one run's parameters to the spans to scan, and so to lock.

A condition becomes a union of boxes, each of which bounds some key columns. Bounds are encoded key
parts, in which NULL, NaN and descending columns need no special cases. A box gives one span: its
leading single values, then the first range.
"""

from collections.abc import Callable
from typing import NamedTuple

from truespan.schema.codecs import key_codec
from truespan.schema.layout import Layout
from truespan.schema.model import Table
from truespan.schema.types import Value
from truespan.sql.algebra import AllOf, AnyOf, KeyCondition, KeyTest, Provided
from truespan.sql.execute.expressions import Bindings, compile_expression
from truespan.storage import keys, spans
from truespan.storage.spans import Span, prefix_end

MAX_COMBINATIONS = 20_000
"""Past this, an AND leaves a test to the filter rather than multiply its boxes further."""

# Every encoded part starts with a byte between these.
_LOWEST, _HIGHEST = b"\x00", b"\xff"


class _Bounds(NamedTuple):
    start: bytes
    end: bytes
    only: tuple[Value] | None = None
    """The value, if it is known that there is just one."""


_Box = dict[int, _Bounds]
_Boxes = Callable[[Bindings], list[_Box]]


def compile_spans(condition: KeyCondition, layout: Layout) -> Callable[[Bindings], list[Span]]:
    boxes = _compile(condition, layout.table)
    return lambda bindings: spans.normalize(_span(box, layout) for box in boxes(bindings))


def _span(box: _Box, layout: Layout) -> Span:
    key: list[Value] = []
    while bounds := box.get(len(key)):
        if bounds.only is None:
            prefix = layout.encode_key(key)
            return prefix + bounds.start, prefix + bounds.end
        key += bounds.only
    return layout.span(key)


def _compile(condition: KeyCondition, table: Table) -> _Boxes:
    match condition:
        case Provided():
            evaluate = compile_expression(condition.expression)
            return lambda bindings: [{}] if evaluate((), bindings) else []
        case KeyTest():
            return _compile_test(condition, table)
        case AnyOf():
            parts = [_compile(each, table) for each in condition.conditions]
            return lambda bindings: [box for part in parts for box in part(bindings)]
        case AllOf():
            parts = [_compile(each, table) for each in condition.conditions]
            return lambda bindings: _intersection(parts, bindings)


def _intersection(parts: list[_Boxes], bindings: Bindings) -> list[_Box]:
    boxes: list[_Box] = [{}]
    for part in parts:
        if not boxes:
            break
        others = part(bindings)
        if len(boxes) * len(others) <= max(MAX_COMBINATIONS, len(boxes), len(others)):
            pairs = (_intersect(box, other) for box in boxes for other in others)
            boxes = [box for box in pairs if box is not None]
    return boxes


def _intersect(box: _Box, other: _Box) -> _Box | None:
    both = box | other
    for position in box.keys() & other.keys():
        one, another = box[position], other[position]
        start, end = max(one.start, another.start), min(one.end, another.end)
        if start >= end:
            return None
        both[position] = _Bounds(start, end, one.only or another.only)
    return both


def _compile_test(test: KeyTest, table: Table) -> _Boxes:
    position, operator = test.position, test.operator
    descending = table.key[position].descending
    encode = key_codec(table.key_columns[position].type, descending).encode
    operand = compile_expression(test.operand)

    def bounds(value: Value) -> _Bounds:
        part = encode(value)
        if operator in ("=", "IN", "IS NULL"):
            return _Bounds(part, prefix_end(part), (value,))
        if operator == "STARTS_WITH":
            return _Bounds(*spans.with_prefix(part[: -len(keys.TERMINATOR)]))
        is_closed = operator.endswith("=")
        if operator.startswith(">") != descending:
            return _Bounds(part if is_closed else prefix_end(part), _HIGHEST)
        return _Bounds(_LOWEST, prefix_end(part) if is_closed else part)

    def boxes(bindings: Bindings) -> list[_Box]:
        given = operand((), bindings)
        return [
            {position: bounds(value)}
            for value in (given or () if operator == "IN" else [given])
            # No comparison with NULL or NaN is true.
            if (value is not None and value == value) or operator == "IS NULL"
        ]

    return boxes
