"""Resolving the SELECT list."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from truespan.schema.types import Kind
from truespan.sql import limits
from truespan.sql.algebra import Expression
from truespan.sql.parse import syntax
from truespan.sql.resolve.coercion import Operand
from truespan.sql.resolve.expressions import ExpressionResolver
from truespan.sql.resolve.scope import Columns, Record, Scope
from truespan.sql.resolve.tables import fields_of

ResolveItem = Callable[[int, syntax.Expression, Scope], Expression]
"""Resolves the SELECT list's item at a position. An INSERT has its own way to."""


class Output(NamedTuple):
    at: int
    name: str
    value: Operand
    """A literal stays one, since a set operation may yet give it another type."""


def select_list(
    expressions: ExpressionResolver,
    items: Sequence[syntax.SelectItem | syntax.Star],
    scope: Scope,
    resolve_item: ResolveItem | None = None,
) -> list[Output]:
    outputs: list[Output] = []
    for item in items:
        if isinstance(item, syntax.Star):
            outputs += _star(expressions, item, scope)
        else:
            node = item.expression
            value: Operand
            if resolve_item:
                value = resolve_item(len(outputs), node, scope)
            else:
                value = expressions.operand(node, scope)
            outputs.append(Output(node.at, item.alias or syntax.implicit_name(node), value))
        limits.COLUMNS.check(len(outputs), expressions.source, outputs[-1].at)
    return outputs


def _star(expressions: ExpressionResolver, star: syntax.Star, scope: Scope) -> list[Output]:
    invalid = expressions.source.invalid
    if scope.surroundings.in_view:
        raise invalid(star.at, "SELECT * is not allowed in strict name resolution mode")
    if star.of is not None:
        columns = _fields(expressions, star.of, scope)
    elif scope.ranges:
        columns = [
            (name, value)
            for each in scope.ranges
            for name, value in each.shown()
            if name.lower() not in each.merged
        ]
    else:
        raise invalid(star.at, "SELECT * must have a FROM clause")
    present = [name.lower() for name, _ in columns]
    changed: dict[str, Operand | None] = {}
    for name, node in (*((each, None) for each in star.excepted), *star.replaced):
        clause, key = "SELECT * REPLACE" if node else "SELECT * EXCEPT", name.text.lower()
        if key in changed:
            raise invalid(name.at, f"Duplicate column {name.text} in {clause} list")
        if key not in present:
            raise invalid(name.at, f"Column {name.text} in {clause} list does not exist")
        if node and present.count(key) > 1:
            raise invalid(name.at, f"Column {name.text} in {clause} list is ambiguous")
        changed[key] = expressions.operand(node, scope) if node else None
    outputs = [
        Output(star.at, name, kept)
        for name, value in columns
        if (kept := changed.get(name.lower(), value)) is not None
    ]
    if not outputs:
        raise invalid(star.at, "SELECT * expands to zero columns")
    return outputs


def _fields(expressions: ExpressionResolver, node: syntax.Expression, scope: Scope) -> Columns:
    if isinstance(node, syntax.Path):
        found = scope.lookup(expressions.source, node)
        if found and isinstance(found.value, Record):
            return found.value.fields
    value = expressions.resolve(node, scope)
    if value.type.kind is not Kind.STRUCT:
        raise expressions.source.invalid(
            node.at, f"Dot-star is not supported for type {value.type}"
        )
    return fields_of(expressions, value)
