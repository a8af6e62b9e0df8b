"""What the key of a table or an index must satisfy, alone and under a parent."""

from truespan.errors import FailedPrecondition, InvalidArgument
from truespan.schema import limits
from truespan.schema.model import Schema, Table


def check_key(what: str, table: Table) -> None:
    if len(table.key) > limits.MAX_KEY_COLUMNS:
        raise InvalidArgument(
            f"{what} {table.name} has too many keys ({len(table.key)}); "
            f"the limit is {limits.MAX_KEY_COLUMNS}."
        )
    for column in table.key_columns:
        if table.key_columns.count(column) > 1:
            raise InvalidArgument(
                f"{what} {table.name} references key column {column.name} more than once."
            )
        if not column.type.is_keyable:
            raise InvalidArgument(
                f"Column {table.name}.{column.name} has type {column.type}, "
                "but is part of the primary key."
            )


def check_interleaving(schema: Schema, what: str, parent: Table, child: Table) -> None:
    if len(schema.lineage(parent)) >= limits.MAX_INTERLEAVE_DEPTH:
        raise FailedPrecondition(
            f"{what} {child.name} is too deeply nested; "
            f"the limit is {limits.MAX_INTERLEAVE_DEPTH} tables."
        )
    inherited = _shape(child)
    for position, shape in enumerate(_shape(parent)):
        if inherited[position : position + 1] != [shape]:
            raise FailedPrecondition(
                f"{what} {child.name} does not reference parent key column "
                f"{parent.key_columns[position].name} at position {position + 1} of its key, with "
                f"the same type, length, nullability and order as in {parent.name}."
            )


def _shape(table: Table) -> list[tuple[object, ...]]:
    return [
        (column.name.lower(), column.type, column.max_length, column.not_null, part.descending)
        for column, part in zip(table.key_columns, table.key, strict=True)
    ]
