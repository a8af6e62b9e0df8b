"""The rows that describe schemas, tables, views, columns, indexes and sequences."""

from collections.abc import Callable, Iterator, Mapping

from truespan.schema.model import Column, Index, Schema, State, Table, split_name
from truespan.schema.types import Value
from truespan.sql import schema_text
from truespan.sql.information_schema import definitions

Row = dict[str, Value]
Source = Callable[[Schema], Iterator[Row]]


def naming(prefix: str, name: str) -> Row:
    return dict(zip((f"{prefix}schema", f"{prefix}name"), split_name(name), strict=True))


def yes_or_no(is_so: object) -> str:
    return "YES" if is_so else "NO"


def _schemata(schema: Schema) -> Iterator[Row]:
    yield {"schema_name": "", "proto_bundle": schema.proto_descriptors or None}
    for name in (definitions.NAME, *schema.named_schemas):
        yield {"schema_name": name}


def _options(options: Mapping[str, object]) -> Iterator[Row]:
    for name, value in options.items():
        type_ = "INT64" if isinstance(value, int) else "STRING"
        yield {"option_name": name, "option_type": type_, "option_value": str(value)}


def _database_options(schema: Schema) -> Iterator[Row]:
    options = {"database_dialect": "GOOGLE_STANDARD_SQL", **schema_text.database_options(schema)}
    return ({"schema_name": "", **option} for option in _options(options))


def _views_as_tables(schema: Schema) -> Iterator[Table]:
    for view in schema.views:
        columns = (Column(id_, *column) for id_, column in enumerate(view.columns, 1))
        yield Table(0, view.name, tuple(columns), (), 0)
    yield from definitions.TABLES.values()


def _tables(schema: Schema) -> Iterator[Row]:
    for table in schema.tables:
        row = naming("table_", table.name) | {
            "table_type": "BASE TABLE",
            "spanner_state": "COMMITTED",
            "row_deletion_policy_expression": schema_text.deletion_policy_ddl(table),
        }
        if parent := schema.parent(table):
            row["parent_table_name"] = split_name(parent.name)[1]
            row["interleave_type"] = "IN PARENT" if table.needs_parent else "IN"
        if parent and table.needs_parent:
            row["on_delete_action"] = schema_text.delete_action(table.cascade)
        yield row
        if table.synonym:
            yield naming("table_", table.synonym) | {"table_type": "SYNONYM"}
    for view in _views_as_tables(schema):
        yield naming("table_", view.name) | {"table_type": "VIEW"}


def _table_synonyms(schema: Schema) -> Iterator[Row]:
    for table in schema.tables:
        if table.synonym:
            qualifier, name = split_name(table.synonym)
            synonym = {"synonym_schema": qualifier, "synonym_table_name": name}
            yield naming("table_", table.name) | synonym


def _views(schema: Schema) -> Iterator[Row]:
    for view in schema.views:
        definition = {"view_definition": view.text, "security_type": view.security}
        yield naming("table_", view.name) | definition


def _about(table: Table, column: Column) -> Row:
    return naming("table_", table.name) | {"column_name": column.name}


def _spanner_type(column: Column) -> str:
    if not (scalar := column.type.scalar).name:
        return schema_text.type_ddl(column)
    text = f"{scalar.kind.name}<{scalar.name}>"
    return f"ARRAY<{text}>" if column.type.element else text


def _columns(schema: Schema) -> Iterator[Row]:
    for table in (*schema.tables, *_views_as_tables(schema)):
        for position, column in enumerate(table.written_columns, 1):
            row = _about(table, column) | {
                "ordinal_position": position,
                "column_default": column.default and column.default.text,
                "on_update_expression": column.on_update and column.on_update.text,
                "is_nullable": yes_or_no(not column.not_null),
                "spanner_type": _spanner_type(column),
                "is_generated": "ALWAYS" if column.generated else "NEVER",
                "generation_expression": column.generated and column.generated.text,
                "is_stored": column.generated and yes_or_no(column.stored),
                "is_hidden": column.hidden,
                "spanner_state": "WRITE_ONLY" if position > len(table.columns) else "COMMITTED",
                "is_identity": yes_or_no(column.identity),
            }
            if column.identity:
                options = column.identity.options
                row |= {f"identity_{name}": str(value) for name, value in options.items()}
                row["identity_generation"] = "BY DEFAULT"
                row["identity_kind"] = "BIT_REVERSED_POSITIVE_SEQUENCE"
            yield row


def _column_options(schema: Schema) -> Iterator[Row]:
    option = {
        "option_name": "allow_commit_timestamp",
        "option_type": "BOOL",
        "option_value": "TRUE",
    }
    for table in schema.tables:
        yield from (_about(table, c) | option for c in table.columns if c.allow_commit_timestamp)


def _column_column_usage(schema: Schema) -> Iterator[Row]:
    for table in schema.tables:
        for column in table.columns:
            for id_ in column.generated.column_ids if column.generated else ():
                yield _about(table, table.columns_by_id[id_]) | {"dependent_column": column.name}


def _all_indexes(schema: Schema) -> Iterator[tuple[Table, Index, Row]]:
    """A primary key counts as one. One that is being rebuilt is shown as it still serves."""
    for table in schema.tables:
        primary = Index(0, "PRIMARY_KEY", table.id, table.key, unique=True)
        by_name = {
            index.name: index for index in (primary, *table.indexes, *table.readable_indexes)
        }
        for index in by_name.values():
            row = naming("table_", table.name) | {
                "index_name": split_name(index.name)[1],
                "index_type": "INDEX" if index.id else "PRIMARY_KEY",
            }
            yield table, index, row


def _indexes(schema: Schema) -> Iterator[Row]:
    for table, index, row in _all_indexes(schema):
        parent = "" if index.parent_id is None else schema.tables_by_id[index.parent_id].name
        state = "READ_WRITE" if index.state is State.PUBLIC else "WRITE_ONLY"
        yield row | {
            "parent_table_name": split_name(parent)[1],
            "is_unique": index.unique,
            "is_null_filtered": index.null_filtered,
            "index_state": state if index.id else None,
            "filter": schema_text.filter_ddl(table, index),
            "spanner_is_managed": index.managed,
        }


def _index_columns(schema: Schema) -> Iterator[Row]:
    for table, index, row in _all_indexes(schema):
        keys = (
            (part.column_id, position, "DESC" if part.descending else "ASC")
            for position, part in enumerate(index.key, 1)
        )
        for id_, position, ordering in (*keys, *((id_, None, None) for id_ in index.storing)):
            column = table.columns_by_id[id_]
            yield row | {
                "column_name": column.name,
                "ordinal_position": position,
                "column_ordering": ordering,
                "is_nullable": yes_or_no(not column.not_null and id_ not in index.filtered_ids),
                "spanner_type": _spanner_type(column),
            }


def _sequences(schema: Schema) -> Iterator[Row]:
    return (naming("", sequence.name) | {"data_type": "INT64"} for sequence in schema.sequences)


def _sequence_options(schema: Schema) -> Iterator[Row]:
    for sequence in schema.sequences:
        for option in _options(sequence.options):
            yield naming("", sequence.name) | option


SOURCES: dict[str, Source] = {
    "SCHEMATA": _schemata,
    "DATABASE_OPTIONS": _database_options,
    "TABLES": _tables,
    "TABLE_SYNONYMS": _table_synonyms,
    "VIEWS": _views,
    "COLUMNS": _columns,
    "COLUMN_OPTIONS": _column_options,
    "COLUMN_COLUMN_USAGE": _column_column_usage,
    "INDEXES": _indexes,
    "INDEX_COLUMNS": _index_columns,
    "SEQUENCES": _sequences,
    "SEQUENCE_OPTIONS": _sequence_options,
}
