"""Checking the definition of a view."""

from typing import NamedTuple

from truespan.errors import InvalidArgument
from truespan.schema.model import Schema
from truespan.schema.types import Kind, Type
from truespan.sql.parse.source import Source
from truespan.sql.parse.statements import parse_query
from truespan.sql.resolve.expressions import ExpressionResolver
from truespan.sql.resolve.queries import QueryResolver
from truespan.sql.resolve.scope import Surroundings


class ViewShape(NamedTuple):
    columns: tuple[tuple[str, Type], ...]
    uses: tuple[str, ...]
    """The tables and views that its own text names."""


def resolve_view(schema: Schema, text: str) -> ViewShape:
    """A change of schema has left a view sound if this still gives the same columns."""
    source = Source(text)
    expressions = ExpressionResolver(source, {})
    queries = QueryResolver(schema, expressions)
    derived = queries.tables.derived(parse_query(source), Surroundings(in_view=True))
    if expressions.used_parameters:
        raise InvalidArgument("Query parameters cannot be used in the definition of a view")
    columns: dict[str, tuple[str, Type]] = {}
    for number, (variable, _) in enumerate(derived.relation.outputs, 1):
        name = variable.name
        if not name:
            raise InvalidArgument(f"The columns of a view must have names, but {number} has none")
        if name.lower() in columns:
            raise InvalidArgument(f"A view cannot have two columns called {name}")
        if variable.type.scalar.kind is Kind.STRUCT:
            raise InvalidArgument(f"The column {name} of a view cannot be of type {variable.type}")
        columns[name.lower()] = name, variable.type
    return ViewShape(tuple(columns.values()), tuple(queries.tables.uses))
