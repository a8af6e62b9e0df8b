"""The tablet's side of a fragment."""

import asyncio
import functools

import msgspec

from truespan.errors import NewerFormat, check_format
from truespan.schema.layout import Layout, Values
from truespan.sql import algebra
from truespan.sql.algebra import Expression, Variable
from truespan.sql.execute import fragments
from truespan.sql.execute.expressions import Bindings
from truespan.sql.execute.grouping import BoundCall, Groups
from truespan.sql.execute.memory import Budget, MemoryPool, Reservation, size_of
from truespan.sql.execute.pacing import Pacer
from truespan.sql.execute.rows import compile_test, compile_values
from truespan.sql.functions.aggregates import find_aggregate
from truespan.sql.functions.catalog import rebuild
from truespan.tablet.protocol import Fragment, Output
from truespan.tablet.writes import Row

_CACHED_PROGRAMS = 512
_MAX_COMPUTED_BYTES = 4 << 20


class FragmentEvaluator:
    """The tablet bounds the rows of a page, and this what is made of them."""

    def __init__(self) -> None:
        self._compile = functools.lru_cache(_CACHED_PROGRAMS)(_compile)
        self._queue = asyncio.Lock()

    async def evaluate(self, fragment: Fragment, rows: list[Row]) -> Output | None:
        program = self._compile(fragment.program)
        return None if program is None else await program.run(fragment, rows, Pacer(self._queue))


def _compile(encoded: bytes) -> "_Compiled | None":
    version, text = msgspec.msgpack.decode(encoded, type=tuple[int, msgspec.Raw])
    try:
        check_format("A fragment", version, fragments.FORMAT)
        return _Compiled(msgspec.msgpack.decode(text, type=fragments.Text))
    except (NewerFormat, msgspec.ValidationError):
        return None


class _Compiled:
    def __init__(self, text: fragments.Text) -> None:
        self._variables = [
            Variable(place, column.name, column.type) for place, column in enumerate(text.columns)
        ]
        self._decode = Layout(text.prefix, text.lineage).page_decoder(text.columns)
        conditions = list(map(self._expression, text.conditions))
        self._test = compile_test(conditions, self._variables) if conditions else None
        outputs = list(map(self._expression, text.outputs))
        self._types = [each.type for each in outputs]
        self._calls = None
        if text.aggregates is not None:
            self._calls = [self._aggregate(*each) for each in text.aggregates]
            outputs += [each.call.argument for each in self._calls]
        self._outputs = compile_values(outputs, self._variables)
        self._computes = any(isinstance(each, algebra.Compound) for each in outputs)
        self._unpack = fragments.row_converter(text.argument_types, packs=False)
        self._pack = fragments.row_converter(self._types, packs=True)

    async def run(self, fragment: Fragment, stored: list[Row], pacer: Pacer) -> Output:
        (arguments,) = self._unpack([msgspec.msgpack.decode(fragment.arguments)])
        bindings: Bindings = {str(place): value for place, value in enumerate(arguments)}
        decode, test, outputs = self._decode, self._test, self._outputs
        results: list[Values] = []
        rows_read, room_bytes = 0, _MAX_COMPUTED_BYTES
        while rows_read < len(stored) and len(results) != fragment.max_results and room_bytes > 0:
            for row in decode((stored[rows_read],)):
                if test is None or test(row, bindings):
                    results.append(outputs(row, bindings))
                    if self._computes:
                        room_bytes -= size_of(results[-1])
            rows_read += 1
            if pacer.is_due():
                await pacer.pause()
        if self._calls is None:
            return Output(rows_read, len(results), msgspec.msgpack.encode(self._pack(results)))
        groups = Groups(
            self._types, self._calls, Reservation(Budget(MemoryPool()), "a page"), pacer
        )
        await groups.add(results)
        partial = groups.states()
        keys, states = self._pack([key for key, _ in partial]), [each for _, each in partial]
        return Output(rows_read, len(partial), msgspec.msgpack.encode((keys, states)))

    def _aggregate(self, name: str, node: fragments.Node) -> BoundCall:
        if (found := find_aggregate(name, node.type)) is None:
            raise NewerFormat(name)
        return BoundCall(algebra.AggregateCall(name, self._expression(node), False, found[1]))

    def _expression(self, node: fragments.Node) -> Expression:
        if isinstance(node, fragments.Cell):
            return self._variables[node.position]
        if isinstance(node, fragments.Argument):
            return algebra.Parameter(node.type, str(node.position))
        operands = tuple(map(self._expression, node.operands))
        if isinstance(node, fragments.Form):
            return algebra.Special(node.type, msgspec.convert(node.name, algebra.Form), operands)
        apply = rebuild(node.name, tuple(each.type for each in operands), node.type)
        if apply is None:
            raise NewerFormat(node.name)
        return algebra.Call(node.type, node.name, operands, apply)
