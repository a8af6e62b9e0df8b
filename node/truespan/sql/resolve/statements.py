"""Resolving whole statements."""

from truespan.schema.model import Schema
from truespan.sql import algebra
from truespan.sql.parse import syntax
from truespan.sql.parse.statements import Parsed
from truespan.sql.resolve.dml import DmlResolver
from truespan.sql.resolve.expressions import ExpressionResolver
from truespan.sql.resolve.queries import QueryResolver


def resolve_statement(
    statement: Parsed, schema: Schema, expressions: ExpressionResolver
) -> algebra.Resolved:
    queries = QueryResolver(schema, expressions)
    if isinstance(statement.body, syntax.Query):
        return algebra.Resolved(queries.query(statement.body), {})
    return algebra.Resolved(DmlResolver(schema, expressions, queries).resolve(statement.body), {})
