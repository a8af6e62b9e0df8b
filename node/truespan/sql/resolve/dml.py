"""Resolving DML, which becomes a query for the rows to write or delete."""

from collections.abc import Sequence

from truespan.schema.model import Column, Schema, Table
from truespan.schema.types import COMMIT_TIMESTAMP, TIMESTAMP
from truespan.sql import algebra
from truespan.sql.algebra import Expression, Modify, Verb
from truespan.sql.parse import syntax
from truespan.sql.resolve import coercion
from truespan.sql.resolve.coercion import Operand
from truespan.sql.resolve.expressions import ExpressionResolver
from truespan.sql.resolve.queries import QueryResolver
from truespan.sql.resolve.scope import Scope

_PENDING = syntax.Call(0, "PENDING_COMMIT_TIMESTAMP", (), 0)
_STAMP = algebra.Constant(TIMESTAMP, COMMIT_TIMESTAMP)


class DmlResolver:
    def __init__(
        self, schema: Schema, expressions: ExpressionResolver, queries: QueryResolver
    ) -> None:
        self._expressions = expressions
        self._schema = schema
        self._queries = queries
        self._source = expressions.source

    def resolve(self, statement: syntax.Dml) -> Modify:
        scan, range_ = self._queries.scan(statement.target)
        table = scan.table
        if isinstance(statement, syntax.Insert):
            return self._insert(statement, table)
        rows = self._queries.where(scan, statement.where, [range_])
        values: dict[Column, Expression] = {
            column: range_.find(column.name)[0] for column in table.key_columns
        }
        if isinstance(statement, syntax.Update):
            self._assign(statement, scan, Scope("UPDATE", [range_]), values)
        verb = Verb.UPDATE if isinstance(statement, syntax.Update) else Verb.DELETE
        outputs = [(column.name, value) for column, value in values.items()]
        return Modify(self._queries.project(rows, outputs), verb, table, tuple(values))

    def _assign(
        self,
        update: syntax.Update,
        scan: algebra.Scan,
        scope: Scope,
        values: dict[Column, Expression],
    ) -> None:
        for path, node in update.assignments:
            variable = self._expressions.resolve(path, scope)
            column = next(column for each, column in scan.columns if each == variable)
            if column in scan.table.key_columns:
                message = f"Cannot UPDATE value on non-writable column: {column.name}"
                raise self._source.invalid(path.at, message)
            if column in values:
                message = f"Update item {column.name} assigned more than once"
                raise self._source.invalid(path.at, message)
            values[column] = self._value(node, scope, column)

    def _insert(self, insert: syntax.Insert, table: Table) -> Modify:
        columns: list[Column] = []
        for name in insert.columns:
            if not (column := table.find_column(name.text)):
                message = f"Column {name.text} is not present in table {table.name}"
                raise self._source.invalid(name.at, message)
            if column in columns:
                message = f"INSERT has columns with duplicate name: {name.text}"
                raise self._source.invalid(name.at, message)
            columns.append(column)
        if isinstance(insert.source, syntax.Query):
            return Modify(
                self._selected(insert.source, columns), Verb.INSERT, table, tuple(columns)
            )
        rows, scope = [], Scope("INSERT VALUES")
        for row in insert.source:
            self._check_width(row.at, len(row.values), columns)
            pairs = zip(row.values, columns, strict=True)
            rows.append(tuple(self._value(node, scope, column) for node, column in pairs))
        variables = tuple(self._expressions.variable(each.name, each.type) for each in columns)
        return Modify(algebra.Rows(variables, tuple(rows)), Verb.INSERT, table, tuple(columns))

    def _selected(self, query: syntax.Query, columns: Sequence[Column]) -> algebra.Project:
        stamped: dict[int, Expression] = {}

        def item(position: int, node: syntax.Expression, scope: Scope) -> Expression:
            if node == _PENDING:  # It has no value yet, so the query itself sees a NULL.
                stamped[position] = _STAMP
                return algebra.Constant(TIMESTAMP, None)
            # A bare value takes its type from the column. The rest convert after any grouping.
            is_bare = isinstance(node, syntax.Literal | syntax.Parameter)
            is_array = isinstance(node, syntax.Call) and node.name == "$ARRAY"
            if position < len(columns) and (is_bare or is_array):
                return self._value(node, scope, columns[position])
            return self._expressions.resolve(node, scope)

        selected = self._queries.query(query, item)
        self._check_width(query.at, len(selected.outputs), columns)
        outputs = [
            (
                columns[position].name,
                self._coerce(query.at, stamped.get(position, value), columns[position]),
            )
            for position, (_, value) in enumerate(selected.outputs)
        ]
        return self._queries.project(selected.input, outputs)

    def _check_width(self, at: int, width: int, columns: Sequence[Column]) -> None:
        if width != len(columns):
            raise self._source.invalid(
                at, f"Inserted row has wrong column count; Has {width}, expected {len(columns)}"
            )

    def _value(self, node: syntax.Expression, scope: Scope, column: Column) -> Expression:
        if node == _PENDING:
            return self._coerce(node.at, _STAMP, column)
        return self._coerce(node.at, self._expressions.operand(node, scope), column)

    def _coerce(self, at: int, operand: Operand, column: Column) -> Expression:
        if coercion.cost(operand, column.type) is None:
            raise self._source.invalid(
                at,
                f"Value of type {coercion.default_type(operand)} cannot be assigned to "
                f"{column.name}, which has type {column.type}",
            )
        return self._expressions.convert(operand, column.type)
