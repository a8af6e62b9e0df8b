"""The five mutations of the API. They take effect at commit, in order."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from truespan.errors import FailedPrecondition, InvalidArgument
from truespan.schema.formulas import CompileFormula
from truespan.schema.model import Column, Schema, Table
from truespan.schema.reads import KeySet
from truespan.schema.types import COMMIT_TIMESTAMP, Value
from truespan.schema.writes.batches import Batch, Operation
from truespan.schema.writes.changes import Changes
from truespan.schema.writes.deletions import Deletion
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
    transaction: ReadWriteTransaction,
    schema: Schema,
    mutations: Iterable[Mutation],
    compile_formula: CompileFormula,
) -> int:
    """Commits the transaction with `mutations` added, and returns its timestamp.

    After an error the transaction must be rolled back.
    """
    changes = Changes(transaction, schema, compile_formula)
    steps: list[Batch | Deletion] = []
    async with transaction.doubting_errors():
        for mutation in mutations:
            table = schema.table(mutation.table)
            if isinstance(mutation, DeleteRows):
                steps.append(await changes.deletion(table, mutation.key_set))
            else:
                columns = _columns(table, mutation)
                steps.append(await changes.batch(mutation.operation, table, columns, mutation.rows))
        await changes.run(steps)
        return await changes.commit()


def _columns(table: Table, mutation: WriteRows) -> list[Column]:
    columns = [table.column(name) for name in mutation.columns]
    if len(set(columns)) < len(columns):
        repeated = next(column for column in columns if columns.count(column) > 1)
        raise InvalidArgument(f"Multiple values for column {repeated.name}.")
    is_update = mutation.operation is Operation.UPDATE
    for column in table.key_columns:
        has_default = column.default or column.identity
        if column in columns or column.generated or (has_default and not is_update):
            continue
        if column.not_null or has_default:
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
