"""The rows that describe constraints.

As in Spanner, they include primary keys, NOT NULL, and the unique indexes behind foreign keys.
"""

from collections.abc import Iterator
from typing import NamedTuple

from truespan.schema.model import Check, ForeignKey, Schema, State, Table, split_name
from truespan.sql import schema_text
from truespan.sql.information_schema.objects import Row, Source, naming, yes_or_no


class _Constraint(NamedTuple):
    kind: str
    name: str
    table: Table
    column_ids: tuple[int, ...]
    clause: str | None = None
    declared: ForeignKey | Check | None = None

    @property
    def row(self) -> Row:
        return naming("constraint_", self.table.qualify(self.name))

    @property
    def state(self) -> str:
        is_new = self.declared and self.declared.state is State.WRITE_ONLY
        return "VALIDATING_DATA" if is_new else "COMMITTED"

    def used(self, schema: Schema) -> tuple[Table, tuple[int, ...]]:
        """A foreign key is said to use what it references."""
        if isinstance(key := self.declared, ForeignKey):
            return schema.tables_by_id[key.referenced_table_id], key.referenced_column_ids
        return self.table, self.column_ids


def _primary_key_name(table: Table) -> str:
    return f"PK_{split_name(table.name)[1]}"


def _all(schema: Schema) -> Iterator[_Constraint]:
    for table in schema.tables:
        key_ids = tuple(part.column_id for part in table.key)
        yield _Constraint("PRIMARY KEY", _primary_key_name(table), table, key_ids)
        for column in table.columns:
            if column.not_null:
                name = f"CK_IS_NOT_NULL_{split_name(table.name)[1]}_{column.name}"
                yield _Constraint("CHECK", name, table, (column.id,), f"{column.name} IS NOT NULL")
        for check in table.checks:
            ids, text = check.expression.column_ids, check.expression.text
            yield _Constraint("CHECK", check.name, table, ids, text, check)
        for key in table.foreign_keys:
            yield _Constraint("FOREIGN KEY", key.name, table, key.column_ids, declared=key)
        for index in table.indexes:
            if index.managed and index.unique:
                ids = tuple(part.column_id for part in index.key)
                yield _Constraint("UNIQUE", split_name(index.name)[1], table, ids)


def _table_constraints(schema: Schema) -> Iterator[Row]:
    for each in _all(schema):
        is_informational = isinstance(each.declared, ForeignKey) and not each.declared.enforced
        yield {
            **each.row,
            **naming("table_", each.table.name),
            "constraint_type": each.kind,
            "is_deferrable": "NO",
            "initially_deferred": "NO",
            "enforced": yes_or_no(not is_informational),
        }


def _check_constraints(schema: Schema) -> Iterator[Row]:
    for each in _all(schema):
        if each.clause:
            yield each.row | {"check_clause": each.clause, "spanner_state": each.state}


def _referential_constraints(schema: Schema) -> Iterator[Row]:
    for each in _all(schema):
        if isinstance(key := each.declared, ForeignKey):
            target = schema.tables_by_id[key.referenced_table_id]
            if key.referenced_index_id is None:
                unique = target.qualify(_primary_key_name(target))
            else:
                unique = schema.indexes_by_id[key.referenced_index_id].name
            yield {
                **each.row,
                **naming("unique_constraint_", unique),
                "match_option": "SIMPLE",
                "update_rule": "NO ACTION",
                "delete_rule": schema_text.delete_action(key.cascade),
                "spanner_state": each.state,
            }


def _key_column_usage(schema: Schema) -> Iterator[Row]:
    for each in _all(schema):
        for position, id_ in enumerate(() if each.clause else each.column_ids, 1):
            yield {
                **each.row,
                **naming("table_", each.table.name),
                "column_name": each.table.columns_by_id[id_].name,
                "ordinal_position": position,
                "position_in_unique_constraint": position if each.declared else None,
            }


def _constraint_table_usage(schema: Schema) -> Iterator[Row]:
    return (each.row | naming("table_", each.used(schema)[0].name) for each in _all(schema))


def _constraint_column_usage(schema: Schema) -> Iterator[Row]:
    for each in _all(schema):
        table, ids = each.used(schema)
        for id_ in ids:
            column = {"column_name": table.columns_by_id[id_].name}
            yield each.row | naming("table_", table.name) | column


SOURCES: dict[str, Source] = {
    "TABLE_CONSTRAINTS": _table_constraints,
    "CHECK_CONSTRAINTS": _check_constraints,
    "REFERENTIAL_CONSTRAINTS": _referential_constraints,
    "KEY_COLUMN_USAGE": _key_column_usage,
    "CONSTRAINT_TABLE_USAGE": _constraint_table_usage,
    "CONSTRAINT_COLUMN_USAGE": _constraint_column_usage,
}
