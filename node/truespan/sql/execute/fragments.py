"""The part of a scan that runs at the tablets, as data.

A program names a table's layout, the columns to decode, a filter, and then either the columns to
send or groups to aggregate. Whatever does not depend on the row is worked out at the gateway and
sent as an argument, so statements that differ only in such values share a program. Functions go by
name and types, and the tablet looks them up: no code is sent.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import msgspec

from truespan.errors import OutOfRange
from truespan.schema.codecs import Convert, cell_codec
from truespan.schema.layout import Layout, Values
from truespan.schema.model import Column, Table
from truespan.schema.types import Type, Value
from truespan.sql import algebra
from truespan.sql.algebra import AggregateCall, Expression, Variable
from truespan.sql.execute.memory import size_of
from truespan.sql.execute.rows import compile_values
from truespan.sql.execute.run import Run
from truespan.sql.functions.accumulators import State
from truespan.sql.functions.catalog import rebuild
from truespan.tablet.protocol import Fragment, Output

FORMAT = 1

_MAX_PARTS = 500
"""A tablet compiles a program on its event loop."""
_MAX_ARGUMENT_BYTES = 256 << 10
"""They are sent again with every page."""


class _Node(msgspec.Struct, frozen=True, array_like=True, tag=True, tag_field="kind"):
    type: Type


class Cell(_Node, frozen=True):
    position: int


class Argument(_Node, frozen=True):
    position: int


class Apply(_Node, frozen=True):
    name: str
    operands: tuple["Node", ...]


class Form(_Node, frozen=True):
    name: str
    operands: tuple["Node", ...]


Node = Cell | Argument | Apply | Form


class Text(msgspec.Struct, frozen=True):
    """A program, as it is sent after `FORMAT`."""

    prefix: bytes
    lineage: tuple[Table, ...]
    columns: tuple[Column, ...]
    conditions: tuple[Node, ...]
    outputs: tuple[Node, ...]
    """The group's keys, if there are aggregates."""
    aggregates: tuple[tuple[str, Node], ...] | None
    argument_types: tuple[Type, ...]


class Grouping(NamedTuple):
    keys: Sequence[Expression]
    calls: Sequence[AggregateCall]


def is_portable(expression: Expression) -> bool:
    """Whether a tablet can evaluate it. The parameter of a lambda is the one that is not fixed."""
    if isinstance(expression, Variable) or algebra.is_fixed(expression):
        return True
    if isinstance(expression, algebra.Call):
        types = [each.type for each in expression.arguments]
        if expression.volatile or not rebuild(expression.name, types, expression.type):
            return False
    elif not isinstance(expression, algebra.Special):
        return False
    return all(map(is_portable, expression.arguments))


class Program:
    """The gateway's side of a fragment."""

    def __init__(
        self,
        layout: Layout,
        columns: Sequence[tuple[Variable, Column]],
        conditions: Sequence[Expression],
        result: Sequence[Variable] | Grouping,
    ) -> None:
        self._positions = {variable: place for place, (variable, _) in enumerate(columns)}
        self._hoisted: list[Expression] = []
        self._parts = 0
        outputs, aggregates = result.keys if isinstance(result, Grouping) else result, None
        if isinstance(result, Grouping):
            aggregates = tuple((call.name, self._node(call.argument)) for call in result.calls)
        lineage = [layout]
        while parent := lineage[0].parent:
            lineage.insert(0, parent)
        text = Text(
            lineage[0].encode_key(()),
            tuple(_bare(each.table) for each in lineage),
            tuple(column for _, column in columns),
            tuple(map(self._node, conditions)),
            tuple(map(self._node, outputs)),
            aggregates,
            tuple(each.type for each in self._hoisted),
        )
        self._encoded = msgspec.msgpack.encode((FORMAT, text))
        self._arguments = compile_values(self._hoisted, ())
        self._pack = row_converter(text.argument_types, packs=True)
        self._unpack = row_converter([each.type for each in outputs], packs=False)

    async def fragment(self, run: Run, wanted: int | None) -> Fragment | None:
        """None if the gateway had better do the work in this run."""
        if self._parts > _MAX_PARTS:
            return None
        try:
            arguments = await run.value(self._arguments)
        except OutOfRange:
            return None  # It is an error only if some row needs the value.
        if size_of(arguments) > _MAX_ARGUMENT_BYTES:
            return None
        packed = msgspec.msgpack.encode(self._pack([arguments])[0])
        return Fragment(self._encoded, packed, min(wanted, 1 << 32) if wanted else None)

    def rows_in(self, output: Output) -> list[Values]:
        return self._unpack(_decode_rows(output.data))

    def groups_in(self, output: Output) -> list[tuple[Values, list[State]]]:
        keys, states = _decode_groups(output.data)
        return list(zip(self._unpack(keys), states, strict=True))

    def _node(self, expression: Expression) -> Node:
        if isinstance(expression, Variable):
            return Cell(expression.type, self._positions[expression])
        self._parts += 1
        if algebra.is_fixed(expression):
            self._hoisted.append(expression)
            return Argument(expression.type, len(self._hoisted) - 1)
        assert isinstance(expression, algebra.Call | algebra.Special)
        operands = tuple(map(self._node, expression.arguments))
        if isinstance(expression, algebra.Call):
            return Apply(expression.type, expression.name, operands)
        return Form(expression.type, expression.form.value, operands)


_decode_rows = msgspec.msgpack.Decoder(list[tuple[Any, ...]]).decode
_decode_groups = msgspec.msgpack.Decoder(tuple[list[tuple[Any, ...]], list[list[Any]]]).decode


def _bare(table: Table) -> Table:
    """All that decoding a key needs."""
    return Table(table.id, table.name, table.key_columns, table.key, 0)


def row_converter(types: Sequence[Type], packs: bool) -> Callable[[list[Values]], list[Values]]:
    """For rows on their way to MessagePack, or from it."""
    converts: list[tuple[int, Convert]] = [
        (place, codec.pack if packs else codec.unpack)
        for place, type_ in enumerate(types)
        if (codec := cell_codec(type_))
    ]

    def convert_row(row: Values) -> Values:
        values: list[Value] = list(row)
        for place, convert in converts:
            if values[place] is not None:
                values[place] = convert(values[place])
        return tuple(values)

    return (lambda rows: list(map(convert_row, rows))) if converts else lambda rows: rows
