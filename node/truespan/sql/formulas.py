"""Compiling a schema's expressions: defaults, generated columns and checks."""

from collections.abc import Iterator

from truespan.schema.formulas import Formula
from truespan.schema.model import Schema, Table
from truespan.schema.types import COMMIT_TIMESTAMP, TIMESTAMP, Type
from truespan.sql import algebra
from truespan.sql.execute.expressions import compile_expression
from truespan.sql.parse import syntax
from truespan.sql.parse.cursor import Cursor
from truespan.sql.parse.expressions import expression
from truespan.sql.parse.source import Source
from truespan.sql.resolve import coercion
from truespan.sql.resolve.expressions import ExpressionResolver
from truespan.sql.resolve.scope import Range, Scope


def compile_formula(schema: Schema, table: Table, text: str, type_: Type) -> Formula:
    """Raises what a user should see if `text` is not an expression of that type over one row."""
    source = Source(text)
    cursor = Cursor(source)
    node = expression(cursor)
    cursor.expect_end()
    if is_pending_timestamp(node) and type_ == TIMESTAMP:
        return Formula(
            lambda row, ambient: COMMIT_TIMESTAMP, is_deterministic=False, is_commit_timestamp=True
        )
    resolver = ExpressionResolver(source, {})
    ids = {resolver.variable(each.name, each.type): each.id for each in table.written_columns}
    row = Range(table.name.rpartition(".")[2], list(ids))
    operand = resolver.operand(node, Scope("A schema's expression", [row]))
    if coercion.cost(operand, type_) is None:
        found = coercion.default_type(operand)
        raise source.invalid(node.at, f"Expected type {type_}; found {found}")
    resolved = resolver.convert(operand, type_)
    if resolver.used_parameters:
        raise source.invalid(node.at, "A schema's expression cannot contain a query parameter")
    variables = list(dict.fromkeys(algebra.variables_in(resolved)))
    column_ids, evaluate = (
        tuple(map(ids.__getitem__, variables)),
        compile_expression(resolved, variables),
    )
    return Formula(
        lambda row, ambient: evaluate(tuple(map(row.get, column_ids)), ambient),
        column_ids,
        is_deterministic=not any(map(_varies, parts(resolved))),
    )


def is_pending_timestamp(node: syntax.Expression) -> bool:
    match node:
        case syntax.Call(name="PENDING_COMMIT_TIMESTAMP", arguments=()):
            return True
    return False


def parts(whole: algebra.Expression) -> Iterator[algebra.Expression]:
    yield whole
    if isinstance(whole, algebra.Compound):
        for argument in whole.arguments:
            yield from parts(argument)


def _varies(part: algebra.Expression) -> bool:
    return isinstance(part, algebra.Parameter)
