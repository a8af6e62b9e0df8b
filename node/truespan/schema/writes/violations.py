"""The errors for rules that involve more than one row, as Spanner words them."""

from truespan.errors import AlreadyExists, FailedPrecondition, NotFound, TruespanError
from truespan.schema.constraints import describe_key
from truespan.schema.layout import Key
from truespan.schema.model import ForeignKey, Schema, Table


def duplicate_row(table: Table, key: Key) -> TruespanError:
    return AlreadyExists(f"Row {describe_key(table, key)} in table {table.name} already exists")


def missing_row(table: Table, key: Key) -> TruespanError:
    return NotFound(
        f"Row {describe_key(table, key)} in table {table.name} is missing. Row cannot be updated."
    )


def missing_parent(table: Table, key: Key) -> TruespanError:
    return NotFound(
        f"Parent row for row {describe_key(table, key)} in table {table.name} is missing. "
        "Row cannot be written."
    )


def child_row(table: Table, key: Key) -> TruespanError:
    return FailedPrecondition(
        "Integrity constraint violation during DELETE/REPLACE. "
        f"Found child row {describe_key(table, key)} in table {table.name}."
    )


def duplicate_entry(table: Table, entries: Table, key: Key) -> TruespanError:
    return AlreadyExists(
        f"Unique index violation on index {entries.name} at index key "
        f"{describe_key(entries, key)}. It conflicts with another row in table {table.name}."
    )


def missing_reference(schema: Schema, key: ForeignKey) -> TruespanError:
    table, target = schema.tables_by_id[key.table_id], schema.tables_by_id[key.referenced_table_id]
    names = ", ".join(target.columns_by_id[id_].name for id_ in key.referenced_column_ids)
    return FailedPrecondition(
        f"Foreign key constraint `{key.name}` is violated on table `{table.name}`. "
        f"Cannot find referenced values in {target.name}({names})."
    )


def still_referenced(schema: Schema, key: ForeignKey) -> TruespanError:
    return FailedPrecondition(
        "Foreign key constraint violation when deleting or updating referenced row(s): referencing "
        f"row(s) found in table `{schema.tables_by_id[key.table_id].name}` by `{key.name}`."
    )


def written_and_deleted(table: Table, key: Key) -> TruespanError:
    return FailedPrecondition(
        f"Cannot write a value for the referenced key {describe_key(table, key)} of table "
        f"`{table.name}` and delete it in the same transaction."
    )
