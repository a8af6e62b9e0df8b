"""Secondary indexes."""

from msgspec.structs import replace

from truespan.errors import FailedPrecondition, InvalidArgument, NotFound, Unimplemented
from truespan.schema import evolution, limits
from truespan.schema.model import Index, KeyPart, Schema, Table, split_name
from truespan.sql.ddl import expressions, keys, names
from truespan.sql.parse.syntax import ddl as syntax


def create(schema: Schema, create: syntax.CreateIndex) -> Schema:
    if create.if_not_exists and schema.find_index(create.name):
        return schema
    if create.name.upper() == "PRIMARY_KEY":
        raise InvalidArgument("Cannot use reserved name PRIMARY_KEY for a secondary index")
    name, table = names.claim(schema, "Index", create.name), schema.table(create.table)
    if split_name(name)[0] != split_name(table.name)[0]:
        raise FailedPrecondition(
            f"Index {name} does not match the schema of the indexed table {table.name}."
        )
    if not create.key:
        raise InvalidArgument(f"Index {name} does not specify any key columns.")
    index = Index(
        id=0,
        name=name,
        table_id=table.id,
        key=tuple(KeyPart(_column_id(table, name, "key", c), desc) for c, desc in create.key),
        storing=tuple(_column_id(table, name, "stored", each) for each in create.storing),
        unique=create.unique,
        null_filtered=create.null_filtered,
        where_not_null=tuple(_column_id(table, name, "filter", c) for c in create.where_not_null),
        parent_id=_parent(schema, table, name, create.parent).id if create.parent else None,
    )
    return add(schema, index)[0]


def alter(schema: Schema, alter: syntax.AlterIndex) -> Schema:
    """The index is built anew under another id, and the old one serves until then."""
    index = _named(schema, alter.name, "alter")
    column = schema.tables_by_id[index.table_id].column(alter.column)
    if alter.stores and column.id in index.storing:
        raise FailedPrecondition(f"Index {index.name} already stores column {column.name}.")
    if not alter.stores and column.id not in index.storing:
        raise NotFound(f"Index {index.name} does not have stored column {column.name}.")
    storing = [id_ for id_ in index.storing if id_ != column.id] + [column.id] * alter.stores
    return add(evolution.without_index(schema, index), replace(index, storing=tuple(storing)))[0]


def drop(schema: Schema, name: str) -> Schema:
    return evolution.without_index(schema, _named(schema, name, "drop"))


def add(schema: Schema, index: Index) -> tuple[Schema, int]:
    """Gives the index its id."""
    table = schema.tables_by_id[index.table_id]
    for count, limit, scope in (
        (len(table.indexes), limits.MAX_INDEXES_PER_TABLE, "table"),
        (len(schema.indexes_by_id), limits.MAX_INDEXES, "database"),
    ):
        if count >= limit:
            raise FailedPrecondition(
                f"Cannot add index {index.name} to table {table.name}: too many indices "
                f"(limit {limit} per {scope})."
            )
    schema, id_ = evolution.take_id(schema)
    index = replace(index, id=id_)
    schema = evolution.with_index(schema, index)
    _check(schema, table, index)
    return schema, id_


def _check(schema: Schema, table: Table, index: Index) -> None:
    entries = schema.entries(index)
    for column in entries.key_columns:
        if not column.type.is_keyable:
            raise FailedPrecondition(
                f"Cannot reference {column.type} {column.name} in the creation of index "
                f"{index.name}."
            )
    keys.check_key("Index", entries)
    for id_ in index.storing:
        column = table.columns_by_id[id_]
        stores = f"Index {index.name} specifies stored column {column.name}"
        if column in table.key_columns:
            raise FailedPrecondition(f"{stores} which is a key of table {table.name}.")
        if entries.columns.count(column) > 1:
            raise InvalidArgument(f"{stores} which it already has.")
    for id_ in index.where_not_null:
        if id_ not in entries.columns_by_id:
            raise InvalidArgument(
                f"Index {index.name} filters on column {table.columns_by_id[id_].name}, which is "
                "neither one of its keys nor stored in it."
            )
    for column in entries.columns:
        if column.generated:
            expressions.check_storable(table, (column.id,), f"index {index.name}")
    if parent := schema.parent(entries):
        keys.check_interleaving(schema, "Index", parent, replace(entries, key=index.key))


def _parent(schema: Schema, table: Table, index: str, name: str) -> Table:
    if not (parent := schema.find_table(name)):
        raise FailedPrecondition(
            f"Cannot interleave index {index} within nonexistent table {name}."
        )
    if parent not in schema.lineage(table):
        raise Unimplemented(
            f"Interleaving index {index} in {parent.name}, which is not an ancestor of "
            f"{table.name}, is not supported yet"
        )
    return parent


def _column_id(table: Table, index: str, role: str, name: str) -> int:
    if column := table.find_column(name):
        return column.id
    raise InvalidArgument(
        f"Index {index} specifies {role} column {name} which does not exist in the index's base "
        "table."
    )


def _named(schema: Schema, name: str, verb: str) -> Index:
    if not (index := schema.find_index(name)):
        raise NotFound(f"Index not found: {name}")
    if index.managed:
        raise FailedPrecondition(f"Cannot {verb} index `{name}`. It is in use by foreign keys.")
    return index
