"""Changes to rows, as tablet writes. Mutations and DML both come through here.

A rule that involves other rows (no duplicate key, the parent exists, no child is left behind)
becomes an expectation on a write, with the error that its failure means. Mutations leave those to
the leader at commit, which costs no round trip. DML must fail at once, so it reads them first.
"""

import asyncio
import bisect
import enum
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import msgspec

from truespan.errors import (
    AlreadyExists,
    FailedPrecondition,
    InvalidArgument,
    NotFound,
    TruespanError,
)
from truespan.schema import constraints, limits
from truespan.schema.layout import Key, Layout, layout_of
from truespan.schema.model import Column, Schema, Table
from truespan.schema.reads import KeyRange, KeySet, closing
from truespan.schema.types import Value
from truespan.storage import spans
from truespan.storage.spans import Span
from truespan.tablet.writes import Check, Delete, Expect, ExpectationFailed, Patch, Put, RowWrite
from truespan.transaction.read_write import ReadWriteTransaction

_ROWS_PER_TURN = 256
"""A large change lets the event loop turn this often, so that it costs no lease."""


class Operation(enum.Enum):
    """Named as the fields of the API's Mutation."""

    INSERT = "insert"
    UPDATE = "update"
    INSERT_OR_UPDATE = "insert_or_update"
    REPLACE = "replace"


class _Violation(NamedTuple):
    """An error that is put into words only if it happens."""

    error: type[TruespanError]
    template: str
    table: Table
    key: Key

    def build(self) -> TruespanError:
        key = constraints.describe_key(self.table, self.key)
        return self.error(self.template.format(key=key, table=self.table.name))


_DUPLICATE = AlreadyExists, "Row {key} in table {table} already exists"
_MISSING = NotFound, "Row {key} in table {table} is missing. Row cannot be updated."
_ORPHAN = NotFound, "Parent row for row {key} in table {table} is missing. Row cannot be written."
_CHILD = (
    FailedPrecondition,
    "Integrity constraint violation during DELETE/REPLACE. Found child row {key} in table {table}.",
)
_EXPECTATIONS = {
    Operation.INSERT: (Expect.ABSENT, _DUPLICATE),
    Operation.UPDATE: (Expect.PRESENT, _MISSING),
}


class Changes:
    """One commit's mutations, ended by `commit`, or one DML statement, ended by `apply`.

    Writes are held here, where reads do not see them, until `buffer` or either of those.
    """

    def __init__(self, transaction: ReadWriteTransaction, schema: Schema) -> None:
        self._transaction = transaction
        self._schema = schema
        self._held: list[tuple[RowWrite, _Violation | None]] = []
        self._violations: dict[int, _Violation] = {}
        self._checked_parents: set[bytes] = set()
        self._rows = self._mutations = self._bytes = 0

    async def write(
        self,
        operation: Operation,
        table: Table,
        columns: Sequence[Column],
        rows: Iterable[Sequence[Value]],
        *,
        were_read: bool = False,
    ) -> None:
        """A key column that is not among `columns` is NULL.

        Rows that `were_read` by this transaction are locked, and need no expectation.
        """
        layout = self._layout(table)
        if operation is not Operation.UPDATE:
            constraints.check_new_row(table, set(columns))
        key_positions = [columns.index(key) if key in columns else -1 for key in table.key_columns]
        stored = [(at, column) for at, column in enumerate(columns) if at not in key_positions]
        expectation = None if were_read else _EXPECTATIONS.get(operation)
        expect, violation = expectation or (Expect.ANYTHING, None)
        is_whole = operation in (Operation.INSERT, Operation.REPLACE) or (
            operation is Operation.INSERT_OR_UPDATE and len(columns) == len(table.columns)
        )
        latest_ns = self._transaction.now_ns()
        clears_children = operation is Operation.REPLACE and self._schema.children(table)
        for row in rows:
            for column, value in zip(columns, row, strict=True):
                constraints.check_value(table, column, value, latest_ns)
            key = [None if at < 0 else row[at] for at in key_positions]
            encoded = layout.encode_key(key)
            if len(encoded) > limits.MAX_KEY_BYTES:
                constraints.check_key_size(table, key)
            if operation is not Operation.UPDATE:
                self._expect_parent(layout, key)
            if clears_children:
                await self._delete_row(layout, key)
            cells, stamped = layout.encode_cells(
                (column, row[at]) for at, column in stored if row[at] is not None or not is_whole
            )
            write = (Put if is_whole else Patch)(encoded, cells, expect, stamped)
            self._held.append((write, _Violation(*violation, table, key) if violation else None))
            await self._count(len(columns), len(encoded) + len(cells))

    async def delete(self, table: Table, key_set: KeySet) -> None:
        """Deletes whichever of the rows exist, with the rows that cascade from them."""
        layout = self._layout(table)
        key_set.check(table)
        for key in key_set.keys:
            await self._delete_row(layout, key)
            await self._count(1, 0)
        for key_range in key_set.covering_ranges:
            await self._delete_range(layout, key_range)
            await self._count(1, 0)

    def buffer(self) -> None:
        first = self._transaction.write([write for write, _ in self._held])
        for index, (_, violation) in enumerate(self._held, first):
            if violation:
                self._violations[index] = violation
        self._held.clear()

    async def commit(self) -> int:
        self.buffer()
        try:
            return await self._transaction.commit()
        except ExpectationFailed as failure:
            raise self._violations[failure.index].build() from None

    async def apply(self) -> None:
        """Checks the expectations now, under locks, and buffers the writes only if all hold."""
        expected = [(write, violation) for write, violation in self._held if violation]
        present = await self._keys_in(_span_of(write) for write, _ in expected)
        inserted: set[bytes] = set()
        for write, violation in expected:
            assert not isinstance(write, Delete)
            start, end = _span_of(write)
            at = bisect.bisect_left(present, start)
            found = start in inserted or (at < len(present) and present[at] < end)
            if found != (write.expect is Expect.PRESENT):
                raise violation.build()
            if isinstance(write, Put):
                inserted.add(start)
        self._transaction.write(
            msgspec.structs.replace(write, expect=Expect.ANYTHING) if violation else write
            for write, violation in self._held
            if not isinstance(write, Check)
        )

    def _layout(self, table: Table) -> Layout:
        return layout_of(self._transaction.database, self._schema, table)

    async def _count(self, mutations: int, size: int) -> None:
        self._rows += 1
        self._mutations += mutations
        self._bytes += size
        if self._mutations > limits.MAX_MUTATIONS:
            raise InvalidArgument(
                "The transaction contains too many mutations. Each column written and each key or "
                f"range deleted counts as one. (Maximum number: {limits.MAX_MUTATIONS})"
            )
        if self._bytes > limits.MAX_COMMIT_BYTES:
            raise InvalidArgument(
                f"The transaction exceeds the maximum size of {limits.MAX_COMMIT_BYTES} bytes."
            )
        if self._rows % _ROWS_PER_TURN == 0:
            await asyncio.sleep(0)

    def _expect_parent(self, layout: Layout, key: Key) -> None:
        if parent := layout.parent:
            start, end = parent.span(key[: len(parent.table.key)])
            if start not in self._checked_parents:
                self._checked_parents.add(start)
                violation = _Violation(*_ORPHAN, layout.table, key)
                self._held.append((Check(start, end, Expect.PRESENT), violation))

    def _hold_delete(self, span: Span) -> None:
        self._held.append((Delete(*span), None))
        self._checked_parents.clear()

    def _blockers(self, table: Table) -> list[Table]:
        """The NO ACTION tables that a delete from `table` would reach."""
        return [
            blocker
            for child in self._schema.children(table)
            for blocker in (self._blockers(child) if child.cascade else [child])
        ]

    async def _delete_row(self, layout: Layout, key: Key) -> None:
        if not self._schema.children(layout.table):
            self._hold_delete(layout.span(key))
            return
        span = spans.with_prefix(layout.encode_key(key))
        for blocker in self._blockers(layout.table):
            below = spans.with_prefix(self._layout(blocker).encode_key(key))
            if blocker.parent_id == layout.table.id:
                violation = _Violation(*_CHILD, blocker, key)
                self._held.append((Check(*below, Expect.ABSENT), violation))
            else:
                await self._refuse_rows(blocker, below)
        self._hold_delete(span)

    async def _delete_range(self, layout: Layout, key_range: KeyRange) -> None:
        span = key_range.span(layout)
        if span[0] >= span[1]:
            return
        if _is_contiguous(layout, key_range):
            for blocker in self._blockers(layout.table):
                await self._refuse_rows(blocker, span)
            self._hold_delete(span)
        else:
            for key in await self._rows_in(layout, span):
                await self._delete_row(layout, key)
                await self._count(0, 0)

    async def _refuse_rows(self, table: Table, span: Span) -> None:
        if found := await self._rows_in(self._layout(table), span):
            raise _Violation(*_CHILD, table, found[0]).build()

    async def _rows_in(self, layout: Layout, span: Span) -> list[Key]:
        keys = map(layout.decode_key, await self._keys_in([span]))
        return [key for key in keys if key is not None]

    async def _keys_in(self, wanted: Iterable[Span]) -> list[bytes]:
        if not (normalized := spans.normalize(wanted)):
            return []
        async with closing(self._transaction.scan(normalized)) as pages:
            return [key async for page in pages for key, _ in page]


def _span_of(write: RowWrite) -> Span:
    return spans.point(write.key) if isinstance(write, Put | Patch) else (write.start, write.end)


def _is_contiguous(layout: Layout, key_range: KeyRange) -> bool:
    """Whether the range lies under one parent row, and so holds no ancestor's or sibling's row."""
    if layout.parent is None:
        return True
    length = len(layout.parent.table.key)
    start, end = key_range.start[:length], key_range.end[:length]
    return len(start) == length and layout.encode_key(start) == layout.encode_key(end)
