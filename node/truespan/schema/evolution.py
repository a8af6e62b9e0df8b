"""Edits to a schema that keep its ids and its list of remains right. The rules are in `sql.ddl`."""

from msgspec.structs import replace

from truespan.schema.model import Column, Index, Remains, Schema, Table


def take_id(schema: Schema) -> tuple[Schema, int]:
    return replace(schema, next_table_id=schema.next_table_id + 1), schema.next_table_id


def with_table(schema: Schema, table: Table) -> Schema:
    """Adds it, or replaces the one with its id."""
    return replace(schema, tables=tuple((schema.tables_by_id | {table.id: table}).values()))


def with_column(table: Table, column: Column) -> Table:
    columns = {each.id: each for each in table.columns} | {column.id: column}
    return replace(table, columns=tuple(columns.values()))


def with_index(schema: Schema, index: Index) -> Schema:
    table = schema.tables_by_id[index.table_id]
    return with_table(schema, replace(table, indexes=(*table.indexes, index)))


def without_table(schema: Schema, table: Table) -> Schema:
    for index in table.indexes:
        schema = leaving(schema, table.entries(index))
    schema = leaving(schema, table)
    return replace(schema, tables=tuple(each for each in schema.tables if each.id != table.id))


def without_index(schema: Schema, index: Index) -> Schema:
    table = schema.tables_by_id[index.table_id]
    kept = tuple(each for each in table.indexes if each.id != index.id)
    return with_table(leaving(schema, table.entries(index)), replace(table, indexes=kept))


def without_column(schema: Schema, table: Table, column: Column) -> Schema:
    kept = tuple(each for each in table.columns if each.id != column.id)
    schema = schema if column.is_virtual else leaving(schema, table, column.id)
    return with_table(schema, replace(table, columns=kept))


def leaving(schema: Schema, table: Table, column_id: int | None = None) -> Schema:
    """Notes that a table's rows, or one cell of each, are to be swept up."""
    if table.parent_id is None and column_id is None:
        return schema  # Placement erases the whole span, once it is past the retention.
    lineage = tuple(
        Table(each.id, each.name, tuple(map(_bare, each.key_columns)), each.key, 0, each.parent_id)
        for each in schema.lineage(table)
    )
    return replace(schema, remains=(*schema.remains, Remains(lineage, column_id)))


def _bare(column: Column) -> Column:
    return Column(column.id, column.name, column.type)
