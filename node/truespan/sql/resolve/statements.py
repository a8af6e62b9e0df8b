"""Resolving whole statements."""

from truespan.errors import Unimplemented
from truespan.schema.model import Schema
from truespan.schema.types import Kind
from truespan.sql import algebra
from truespan.sql.parse import syntax
from truespan.sql.parse.statements import Parsed
from truespan.sql.resolve.dml import DmlResolver
from truespan.sql.resolve.expressions import ExpressionResolver
from truespan.sql.resolve.queries import QueryResolver


def resolve_statement(
    statement: Parsed, schema: Schema, expressions: ExpressionResolver
) -> algebra.Resolved:
    body, hints = statement.body, {each.name: each.value for each in statement.hints}
    queries = QueryResolver(schema, expressions, hints)
    if not isinstance(body, syntax.Query):
        return algebra.Resolved(DmlResolver(schema, expressions, queries).resolve(body), hints)
    query = queries.query(body)
    if any(variable.type.kind is Kind.STRUCT for variable, _ in query.outputs):
        raise Unimplemented(
            "Unsupported query shape: A struct value cannot be returned as a column value. "
            "Select its fields, or an ARRAY that holds it."
        )
    return algebra.Resolved(query, hints)
