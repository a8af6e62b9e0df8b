"""The five mutations of the API. They take effect at commit, in order."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from truespan.errors import FailedPrecondition, InvalidArgument
from truespan.schema.changes import Changes, Operation
from truespan.schema.model import Column, Schema, Table
from truespan.schema.reads import KeySet
from truespan.schema.types import COMMIT_TIMESTAMP, Value
from truespan.transaction.read_write import ReadWriteTransaction

__all__ = [
    "COMMIT_TIMESTAMP",
    "DeleteRows",
    "Mutation",
    "Operation",
    "WriteRows",
    "commit_mutations",
]


@dataclass(frozen=True, slots=True)
class WriteRows:
    operation: Operation
    table: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Value]]


@dataclass(frozen=True, slots=True)
class DeleteRows:
    table: str
    key_set: KeySet


Mutation = WriteRows | DeleteRows


async def commit_mutations(
    transaction: ReadWriteTransaction, schema: Schema, mutations: Iterable[Mutation]
) -> int:
    """Commits the transaction with `mutations` added, and returns its timestamp.

    After an error the transaction may hold some of the writes, and must be rolled back.
    """
    changes = Changes(transaction, schema)
    for mutation in mutations:
        table = schema.table(mutation.table)
        if isinstance(mutation, DeleteRows):
            await changes.delete(table, mutation.key_set)
        else:
            await changes.write(mutation.operation, table, _columns(table, mutation), mutation.rows)
        changes.buffer()
    return await changes.commit()


def _columns(table: Table, mutation: WriteRows) -> list[Column]:
    columns = [table.column(name) for name in mutation.columns]
    if len(set(columns)) < len(columns):
        repeated = next(column for column in columns if columns.count(column) > 1)
        raise InvalidArgument(f"Multiple values for column {repeated.name}.")
    for column in table.key_columns:
        if column.not_null and column not in columns:
            raise FailedPrecondition(
                f"A mutation of table {table.name} gives no value for key column {column.name}."
            )
    for row in mutation.rows:
        if len(row) != len(columns):
            raise InvalidArgument(
                f"A mutation of table {table.name} has {len(columns)} columns but a row of "
                f"{len(row)} values."
            )
    return columns
