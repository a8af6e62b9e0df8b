"""Compiling a schema's expressions: defaults, generated columns and checks."""

from truespan.schema.formulas import NOW, Formula
from truespan.schema.model import Schema, Table
from truespan.schema.sequences import find_identity
from truespan.schema.types import COMMIT_TIMESTAMP, TIMESTAMP, Type
from truespan.sql import algebra
from truespan.sql.execute.expressions import compile_expression
from truespan.sql.functions.protos import Bundle
from truespan.sql.parse import syntax
from truespan.sql.parse.cursor import Cursor
from truespan.sql.parse.expressions import expression
from truespan.sql.parse.lexer import TokenKind, tokenize
from truespan.sql.parse.source import Source
from truespan.sql.resolve import coercion
from truespan.sql.resolve.expressions import ExpressionResolver
from truespan.sql.resolve.scope import Range, Scope

STAMP = algebra.Constant(TIMESTAMP, COMMIT_TIMESTAMP)


def compile_formula(schema: Schema, table: Table, text: str, type_: Type) -> Formula:
    """Raises what a user should see if `text` is not an expression of that type over one row."""
    resolved, ids, sequences = _resolve(schema, table, text, type_)
    variables = list(dict.fromkeys(algebra.variables_in(resolved)))
    column_ids = tuple(ids[each] for each in variables)
    evaluate = compile_expression(resolved, variables)
    is_stamp = resolved is STAMP
    return Formula(
        lambda row, ambient: evaluate(tuple(map(row.get, column_ids)), ambient),
        column_ids,
        sequences,
        not (is_stamp or algebra.is_volatile(resolved) or _reads_clock(resolved)),
        is_stamp,
    )


def check_sequences(schema: Schema, resolver: ExpressionResolver) -> None:
    for name, at in resolver.sequences:
        if not (schema.find_sequence(name) or find_identity(schema, name)):
            raise resolver.source.invalid(at, f"Sequence not found: {name}")


def is_pending_timestamp(node: syntax.Expression) -> bool:
    match node:
        case syntax.Call(name="PENDING_COMMIT_TIMESTAMP", arguments=()):
            return True
    return False


def _resolve(
    schema: Schema, table: Table, text: str, type_: Type
) -> tuple[algebra.Expression, dict[algebra.Variable, int], tuple[str, ...]]:
    source = Source(text)
    cursor = Cursor(source)
    node = expression(cursor)
    cursor.expect_end()
    if is_pending_timestamp(node) and type_ == TIMESTAMP:
        return STAMP, {}, ()
    resolver = ExpressionResolver(source, {})
    resolver.bundle = Bundle(schema)
    # Only the columns that it may name: a table can have a thousand, each with its own formula.
    words = {each.value.lower() for each in tokenize(source) if each.kind is TokenKind.NAME}
    named = (each for each in table.written_columns if each.name.lower() in words)
    ids = {resolver.variable(each.name, each.type): each.id for each in named}
    alias = table.name.rpartition(".")[2]
    row = Range("" if table.find_column(alias) else alias, list(ids))  # An alias hides a column.
    operand = resolver.operand(node, Scope("A schema's expression", [row]))
    if coercion.cost(operand, type_) is None:
        found = coercion.default_type(operand)
        raise source.invalid(node.at, f"Expected type {type_}; found {found}")
    resolved = resolver.convert(operand, type_)
    if resolver.used_parameters:
        raise source.invalid(node.at, "A schema's expression cannot contain a query parameter")
    check_sequences(schema, resolver)
    return resolved, ids, tuple(dict.fromkeys(name for name, _ in resolver.sequences))


def _reads_clock(resolved: algebra.Expression) -> bool:
    parts = algebra.parts_of(resolved)
    return any(isinstance(each, algebra.Parameter) and each.name == NOW for each in parts)
