"""Expressions, compiled for an operator to apply to its rows."""

from collections.abc import Callable, Sequence
from operator import itemgetter

from truespan.schema.layout import Values
from truespan.sql.algebra import Expression, Variable
from truespan.sql.execute.expressions import Bindings, Evaluate, compile_expression


class Picker:
    """Makes rows from others by position alone, which needs no watching of the clock."""

    def __init__(self, positions: Sequence[int], width: int) -> None:
        self._is_identity = list(positions) == list(range(width))
        self._pick: Callable[[Values], Values]
        if len(positions) > 1:
            self._pick = itemgetter(*positions)
        else:
            self._pick = itemgetter(
                slice(positions[0], positions[0] + 1) if positions else slice(0)
            )

    def __call__(self, row: Values, _bindings: Bindings) -> Values:
        return self._pick(row)

    def page(self, rows: list[Values]) -> list[Values]:
        return rows if self._is_identity else list(map(self._pick, rows))


def compile_values(expressions: Sequence[Expression], variables: Sequence[Variable]) -> Evaluate:
    """A function from a row to the tuple of `expressions`."""
    places = {variable.id: place for place, variable in enumerate(variables)}
    positions = [places[each.id] for each in expressions if isinstance(each, Variable)]
    if len(positions) == len(expressions):
        return Picker(positions, len(variables))
    parts = [
        _value_at(places[each.id])
        if isinstance(each, Variable)
        else compile_expression(each, variables)
        for each in expressions
    ]
    return lambda row, bindings: tuple([part(row, bindings) for part in parts])


def compile_test(conjuncts: Sequence[Expression], variables: Sequence[Variable]) -> Evaluate:
    """A function that is true if all are. It stops at the first that is false or NULL."""
    tests = [compile_expression(each, variables) for each in conjuncts]
    if len(tests) == 1:
        return tests[0]

    def passes(row: Values, bindings: Bindings) -> bool:
        for test in tests:  # noqa: SIM110 (a generator would double the cost)
            if not test(row, bindings):
                return False
        return True

    return passes


def _value_at(position: int) -> Evaluate:
    return lambda row, bindings: row[position]
