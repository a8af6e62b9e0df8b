"""Resolving DML, which becomes a query for the rows to write or delete."""

from collections.abc import Sequence
from dataclasses import replace

from truespan.schema.model import Column, Index, Schema, Table
from truespan.schema.types import STRING, TIMESTAMP, Kind
from truespan.schema.writes.batches import DEFAULT
from truespan.sql import algebra
from truespan.sql.algebra import Expression, Modify, Verb
from truespan.sql.formulas import STAMP, is_pending_timestamp
from truespan.sql.parse import syntax
from truespan.sql.resolve import coercion
from truespan.sql.resolve.coercion import Operand
from truespan.sql.resolve.expressions import ExpressionResolver
from truespan.sql.resolve.queries import QueryResolver
from truespan.sql.resolve.scope import Range, Scope


class DmlResolver:
    def __init__(
        self, schema: Schema, expressions: ExpressionResolver, queries: QueryResolver
    ) -> None:
        self._expressions = expressions
        self._schema = schema
        self._queries = queries
        self._source = expressions.source

    def resolve(self, statement: syntax.Dml) -> Modify:
        if isinstance(statement, syntax.Insert):
            modify = self._insert(statement)
        else:
            modify = self._update_or_delete(statement)
        if statement.returning:
            return replace(modify, returning=self._returning(statement.returning, statement.target))
        return modify

    def _update_or_delete(self, statement: syntax.Update | syntax.Delete) -> Modify:
        table = self._table(statement.target)
        scan, range_ = self._queries.scan(statement.target)
        rows = self._queries.where(scan, statement.where, [range_])
        values: dict[Column, Expression] = {
            column: range_.find(column.name)[0] for column in table.key_columns
        }
        if isinstance(statement, syntax.Update):
            values |= self._assignments(statement.assignments, table, Scope("UPDATE", [range_]))
        verb = Verb.UPDATE if isinstance(statement, syntax.Update) else Verb.DELETE
        outputs = [(column.name, value) for column, value in values.items()]
        return Modify(self._queries.project(rows, outputs), verb, table, tuple(values))

    def _assignments(
        self, assignments: syntax.Assignments, table: Table, scope: Scope, keeps_key: bool = False
    ) -> dict[Column, Expression]:
        """The target is the scope's first range. If it `keeps_key`, key columns may be named."""
        values: dict[Column, Expression] = {}
        for path, node in assignments:
            column = self._assigned(path, table, scope.ranges[0].alias)
            if column.generated and isinstance(node, syntax.Default):
                continue
            if column.generated or (column in table.key_columns and not keeps_key):
                message = f"Cannot UPDATE value on non-writable column: {column.name}"
                raise self._source.invalid(path.at, message)
            if column in values:
                message = f"Update item {column.name} assigned more than once"
                raise self._source.invalid(path.at, message)
            values[column] = self._value(node, scope, column)
        return values

    def _assigned(self, path: syntax.Path, table: Table, alias: str) -> Column:
        is_qualified = len(path.names) > 1 and path.names[0].lower() == alias.lower()
        name, *fields = path.names[is_qualified:]
        if not (column := table.find_column(name)):
            inside = f"Name {name} not found inside {alias}"
            raise self._source.invalid(
                path.at, inside if is_qualified else f"Unrecognized name: {name}"
            )
        if fields and column.type.kind is Kind.PROTO:
            raise self._source.unsupported(path.at, "Updating one field of a proto")
        if fields:
            message = f"UPDATE ... SET cannot modify a field of a value of type {column.type}"
            raise self._source.invalid(path.at, message)
        return column

    def _insert(self, insert: syntax.Insert) -> Modify:
        table = self._table(insert.target)
        columns = self._columns(insert.columns, table)
        listed = () if isinstance(insert.source, syntax.Query) else insert.source
        for row in listed:
            self._check_width(row.at, len(row.values), columns)
        kept = [at for at, column in enumerate(columns) if not column.generated]
        for at in sorted({*range(len(columns))} - {*kept}):
            if not listed or not all(isinstance(row.values[at], syntax.Default) for row in listed):
                message = f"Cannot INSERT value on non-writable column: {columns[at].name}"
                raise self._source.invalid(insert.columns[at].at, message)
        written = tuple(columns[at] for at in kept)
        rows: algebra.Relation
        if isinstance(insert.source, syntax.Query):
            rows = self._selected(insert.source, columns)
        else:
            scope, variable = Scope("INSERT VALUES"), self._expressions.variable
            rows = algebra.Rows(
                tuple(variable(each.name, each.type) for each in written),
                tuple(
                    tuple(self._value(row.values[at], scope, columns[at]) for at in kept)
                    for row in listed
                ),
            )
        return Modify(rows, Verb.INSERT, table, written, self._conflict(insert, table, written))

    def _columns(self, names: Sequence[syntax.Name], table: Table) -> list[Column]:
        columns: list[Column] = []
        for name in names:
            if not (column := table.find_column(name.text)):
                message = f"Column {name.text} is not present in table {table.name}"
                raise self._source.invalid(name.at, message)
            if column in columns:
                message = f"INSERT has columns with duplicate name: {name.text}"
                raise self._source.invalid(name.at, message)
            columns.append(column)
        return columns

    def _conflict(
        self, insert: syntax.Insert, table: Table, written: Sequence[Column]
    ) -> algebra.Conflict | None:
        clause = insert.on_conflict
        if clause is None or clause is syntax.InsertOr.IGNORE:
            return clause and algebra.Conflict(None)
        (existing, old), (excluded, new) = self._row(insert.target), self._row(insert.target)
        if clause is syntax.InsertOr.UPDATE:
            values = tuple((column, value) for value, column in excluded if column in written)
            return algebra.Conflict(None, existing, excluded, values)
        index = self._arbiter(clause, table)
        if not clause.assignments:
            return algebra.Conflict(index)
        # A bare name is a column of the row that exists.
        bare: dict[str, list[Expression]] = {each.name.lower(): [each] for each in old.variables}
        scope = Scope("ON CONFLICT", [old, replace(new, alias="excluded")], bare)
        assigned = self._assignments(clause.assignments, table, scope, keeps_key=True)
        condition = self._expressions.condition(clause.where, scope) if clause.where else None
        self._refuse_subqueries(clause, "ON CONFLICT", [*assigned.values(), condition])
        return algebra.Conflict(index, existing, excluded, tuple(assigned.items()), condition)

    def _arbiter(self, clause: syntax.OnConflict, table: Table) -> Index | None:
        unique = [each for each in table.readable_indexes if each.unique]
        if clause.index:
            found = [each for each in unique if each.name.lower() == clause.index.text.lower()]
        elif not clause.columns:
            raise self._source.unsupported(clause.at, "ON CONFLICT with no conflict target")
        else:
            ids = {column.id for column in self._columns(clause.columns, table)}
            if ids == {part.column_id for part in table.key}:
                return None
            found = [each for each in unique if ids == {part.column_id for part in each.key}]
        if not found:
            message = f"The conflict target is not the key of {table.name} or a unique index of it"
            raise self._source.invalid(clause.at, message)
        return found[0]

    def _returning(
        self, clause: syntax.ThenReturn, target: syntax.TableReference
    ) -> algebra.Returning:
        row, range_ = self._row(target)
        items = self._queries.select_list(clause.items, Scope("THEN RETURN", [range_]))
        self._refuse_subqueries(clause, "THEN RETURN", [value for _, value in items])
        action = self._expressions.variable(clause.action, STRING) if clause.action else None
        return algebra.Returning(row, self._queries.project(algebra.ONE_ROW, items).outputs, action)

    def _table(self, target: syntax.TableReference) -> Table:
        name = target.name
        if table := self._schema.find_table(name.text):
            return table
        if self._schema.find_view(name.text):
            raise self._source.invalid(name.at, f"DML cannot change the view {name.text}")
        raise self._source.invalid(name.at, f"Table not found: {name.text}")

    def _row(self, target: syntax.TableReference) -> tuple[algebra.RowVariables, Range]:
        """New variables for one of the table's rows."""
        _, range_ = self._queries.scan(target)
        columns = self._table(target).columns
        return tuple(zip(range_.variables, columns, strict=True)), range_

    def _refuse_subqueries(
        self, clause: syntax.Node, name: str, expressions: Sequence[Expression | None]
    ) -> None:
        parts = algebra.parts_of(*filter(None, expressions))
        if any(isinstance(part, algebra.Subquery) for part in parts):
            raise self._source.unsupported(clause.at, f"A subquery in {name}")

    def _selected(self, query: syntax.Query, columns: Sequence[Column]) -> algebra.Project:
        stamped: dict[int, Expression] = {}

        def item(position: int, node: syntax.Expression, scope: Scope) -> Expression:
            if is_pending_timestamp(node):  # It has no value yet, so the query itself sees a NULL.
                stamped[position] = STAMP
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
        if isinstance(node, syntax.Default):
            return algebra.Constant(column.type, DEFAULT)
        if is_pending_timestamp(node):
            return self._coerce(node.at, STAMP, column)
        return self._coerce(node.at, self._expressions.operand(node, scope), column)

    def _coerce(self, at: int, operand: Operand, column: Column) -> Expression:
        if coercion.cost(operand, column.type) is None:
            raise self._source.invalid(
                at,
                f"Value of type {coercion.default_type(operand)} cannot be assigned to "
                f"{column.name}, which has type {column.type}",
            )
        return self._expressions.convert(operand, column.type)
