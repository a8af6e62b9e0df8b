"""Changes to rows, as tablet writes. Mutations, DML and backfills all come through here.

A row is read before it is written only if its table's `rules` need the old values, and then along
with all the others.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import NamedTuple

from truespan.schema.formulas import NOW, SEQUENCES, Ambient, CompileFormula
from truespan.schema.layout import Key
from truespan.schema.model import Column, Schema, Table
from truespan.schema.reads import KeySet
from truespan.schema.sequences import Draws
from truespan.schema.types import Value
from truespan.schema.writes import violations
from truespan.schema.writes.batches import Batch, Operation, RowMaker, Shape, shape_of
from truespan.schema.writes.deletions import Deleter, Deletion
from truespan.schema.writes.indexing import update_indexes
from truespan.schema.writes.journal import Journal
from truespan.schema.writes.ledger import STEPS_PER_TURN, Ledger, Need
from truespan.schema.writes.references import References
from truespan.schema.writes.rules import Place, Record, Rules, place_of, rulebook_of, span_of
from truespan.storage.spans import Span, point
from truespan.tablet.writes import Expect, Patch, Put
from truespan.transaction.read_write import ReadWriteTransaction

_STEPS_READ_TOGETHER = 2_000
_EXPECTATIONS = {
    Operation.INSERT: (Expect.ABSENT, violations.duplicate_row),
    Operation.UPDATE: (Expect.PRESENT, violations.missing_row),
}


class _Written(NamedTuple):
    record: Record
    """The whole row, if it is new or the old one was read."""
    cells: Record
    is_whole: bool


class Changes:
    """One commit's mutations, ended by `commit`, or one statement, ended by `apply`.

    The transaction sees nothing of them until then.
    """

    def __init__(
        self,
        transaction: ReadWriteTransaction,
        schema: Schema,
        compile_formula: CompileFormula,
        *,
        is_statement: bool = False,
    ) -> None:
        self.book = rulebook_of(transaction.database, schema, compile_formula)
        self.ambient: Ambient = {NOW: transaction.now_ns(), SEQUENCES: Draws(transaction, schema)}
        self.ledger = Ledger(transaction, is_statement)
        self.maker = RowMaker(transaction, self.ambient)
        self._journal = Journal()
        self._deleter = Deleter(self.book, self._journal, self.ledger, self.ambient)
        self._parents: set[Span] = set()
        """Those that have been required since the last delete."""

    async def batch(
        self,
        operation: Operation,
        table: Table,
        columns: Sequence[Column],
        rows: Iterable[Sequence[Value]],
        *,
        whole_rows: bool = False,
    ) -> Batch:
        """A key column that is not among `columns` gets its default, or is generated."""
        rules = self.book[table.id]
        shape = shape_of(rules, operation, tuple([column.id for column in columns]))
        placed, rest = [], iter(rows)
        while some := list(islice(rest, STEPS_PER_TURN)):
            placed += await self.maker.placed(shape, some)
            await self.ledger.step(len(some))
        is_checked_now = self.ledger.is_statement and operation is Operation.INSERT
        return Batch(shape, placed, shape.needs_old_row or is_checked_now or whole_rows)

    async def deletion(self, table: Table, key_set: KeySet) -> Deletion:
        key_set.check(table)
        await self.ledger.step()
        return Deletion(self.book[table.id], key_set)

    async def run(self, steps: Sequence[Batch | Deletion]) -> None:
        """In order, after reading together what they need."""
        for first in range(0, len(steps), _STEPS_READ_TOGETHER):
            some = steps[first : first + _STEPS_READ_TOGETHER]
            if not all(map(self._is_as_given, some)):
                draft = self.ledger.draft
                await draft.prefetch(_rows_to_replace(some), exclusive=True)
                await draft.prefetch(span for step in some for span in self._to_read(step))
            for step in some:
                if isinstance(step, Deletion):
                    self._parents.clear()
                    await self._deleter.delete(step)
                else:
                    await self._write(step)

    async def write(self, batch: Batch) -> list[Record]:
        """Returns the rows as they are left, which are whole if the batch was made so."""
        await self.ledger.draft.prefetch(self._to_read(batch))
        return await self._write(batch)

    async def delete(self, table: Table, key_set: KeySet) -> None:
        """Deletes whichever of the rows exist, with the rows that cascade from them."""
        await self.run([await self.deletion(table, key_set)])

    async def read(self, table: Table, keys: Sequence[Key]) -> list[Record | None]:
        rules = self.book[table.id]
        spans = [span_of(rules.layout, key) for key in keys]
        await self.ledger.draft.prefetch(spans)
        return [await self._stored(rules, start) for start, _ in spans]

    async def revisit(self, table: Table, keys: Sequence[Key]) -> None:
        """Brings stored rows in line with all that is being added to the table, or raises."""
        rules, self.ledger.is_limited = self.book[table.id], False
        new_ids = [column.id for column in table.new_columns if not column.is_virtual]
        checked = [each.id for each in table.written_columns if each.becoming or each.id in new_ids]
        for key, before in zip(keys, await self.read(table, keys), strict=True):
            if before is None:
                continue
            unset = [id_ for id_ in new_ids if before[id_] is None and id_ in rules.defaults]
            filled = await self.maker.with_defaults(rules, {}, unset)
            after = self.maker.complete(rules, before, filled)
            self.maker.check_values(rules, after, checked)
            place = place_of(rules.layout, key)
            await self._require_parent(rules, key)
            if new_ids:
                cells = {id_: after[id_] for id_ in new_ids}
                self.ledger.add(_row_write(rules, place, cells, False, Expect.ANYTHING))
            self._journal.note_write(rules, place.key, before, after).is_revisit = True
            await self.ledger.step()

    async def commit(self) -> int:
        await self._settle()
        return await self.ledger.commit()

    async def apply(self) -> None:
        await self._settle()
        self.ledger.hand_over()

    async def _settle(self) -> None:
        if self._journal.changes:
            references = References(self.book, self._journal, self.ledger)
            await references.cascade(self._deleter)
            await update_indexes(self._journal, self.ledger)
            await references.check()

    def _to_read(self, step: Batch | Deletion) -> Iterator[Span]:
        if isinstance(step, Deletion):
            yield from self._deleter.spans_to_read(step.rules, step.key_set.keys)
            return
        rules, operation = step.shape.rules, step.shape.operation
        if step.needs_old_rows:
            yield from (point(place.key) for place, _ in step.rows)
        if operation is Operation.REPLACE and rules.has_children:
            keys = (rules.key_of(record) for _, record in step.rows)
            yield from self._deleter.spans_to_read(rules, keys)
        if self.ledger.is_statement and operation is not Operation.UPDATE:
            spans = (_parent_of(rules, rules.key_of(record)) for _, record in step.rows)
            yield from filter(None, spans)

    def _is_as_given(self, step: Batch | Deletion) -> bool:
        """Whether its rows are written as they are, with nothing read."""
        is_blind = (
            isinstance(step, Batch) and step.shape.is_self_contained and not step.needs_old_rows
        )
        return is_blind and not self.ledger.is_statement

    async def _write(self, batch: Batch) -> list[Record]:
        if self._is_as_given(batch):
            await self._write_as_given(batch)
            return [given for _, given in batch.rows]
        shape, rules, operation = batch.shape, batch.shape.rules, batch.shape.operation
        clears_children = operation is Operation.REPLACE and rules.has_children
        # A statement's updates are of rows that it has read, and so locked.
        is_blind = not (batch.needs_old_rows or self.ledger.is_statement)
        expect, violation = _EXPECTATIONS.get(operation, (Expect.ANYTHING, None))
        records = []
        for place, given in batch.rows:
            key = rules.key_of(given)
            if operation is not Operation.UPDATE:
                await self._require_parent(rules, key)
            if clears_children:
                self._parents.clear()
                await self._deleter.delete_rows(rules, [key], is_delete=False)
            before = await self._stored(rules, place.key) if batch.needs_old_rows else None
            if violation and batch.needs_old_rows and (before is None) != (expect is Expect.ABSENT):
                raise violation(rules.table, key)
            is_new = before is None and batch.needs_old_rows
            record, cells, is_whole = await self._written(shape, before, given, is_new)
            if violation and is_blind:
                write = _row_write(rules, place, cells, is_whole, expect)
                self.ledger.add(write, partial(violation, rules.table, key))
            else:
                self.ledger.add(write := _row_write(rules, place, cells, is_whole, Expect.ANYTHING))
            if rules.is_followed and (is_whole or before is not None):
                self._journal.note_write(rules, place.key, before, record)
            records.append(record)
            await self.ledger.charge(len(cells), len(write.key) + len(write.cells))
        return records

    async def _write_as_given(self, batch: Batch) -> None:
        rules, is_whole, ledger = batch.shape.rules, batch.shape.is_whole, self.ledger
        expect, violation = _EXPECTATIONS.get(batch.shape.operation, (Expect.ANYTHING, None))
        for first in range(0, len(batch.rows), STEPS_PER_TURN):
            some, size_bytes = batch.rows[first : first + STEPS_PER_TURN], 0
            for place, given in some:
                write = _row_write(rules, place, given, is_whole, expect)
                ledger.add(
                    write, violation and partial(violation, rules.table, rules.key_of(given))
                )
                size_bytes += len(write.key) + len(write.cells)
            await ledger.charge(sum([len(given) for _, given in some]), size_bytes, len(some))

    async def _written(
        self, shape: Shape, before: Record | None, given: Record, is_new: bool
    ) -> _Written:
        rules, is_whole = shape.rules, shape.is_whole or is_new
        if is_whole and shape.defaults:
            given = await self.maker.with_defaults(rules, given, shape.defaults)
        elif not is_whole and shape.on_update:
            given = await self.maker.with_on_update(shape, given)
        if before is None and not is_whole:
            return _Written(given, given, False)
        record = self.maker.complete(rules, None if is_whole else before, given)
        if stored := {each.id: record[each.id] for each, _ in rules.maintained if each.stored}:
            given = given | stored
        return _Written(record, given, is_whole)

    async def _stored(self, rules: Rules, key: bytes) -> Record | None:
        cells = await self.ledger.draft.get(key)
        await self.ledger.step()
        return None if cells is None else rules.decode((key, cells), self.ambient)

    async def _require_parent(self, rules: Rules, key: Key) -> None:
        if (span := _parent_of(rules, key)) and span not in self._parents:
            self._parents.add(span)
            violation = partial(violations.missing_parent, rules.table, key)
            await self.ledger.require([Need(span, Expect.PRESENT, violation)])


def _rows_to_replace(steps: Sequence[Batch | Deletion]) -> Iterator[Span]:
    """Two writers that both shared the lock to read a row would abort one of them to write it."""
    for step in steps:
        if isinstance(step, Batch) and step.needs_old_rows:
            yield from (point(place.key) for place, _ in step.rows if not place.stamp)


def _parent_of(rules: Rules, key: Key) -> Span | None:
    parent = rules.layout.parent if rules.table.needs_parent else None
    return span_of(parent, key[: len(parent.table.key)]) if parent else None


def _row_write(
    rules: Rules, place: Place, values: Record, is_whole: bool, expect: Expect
) -> Put | Patch:
    key_ids = rules.key_ids
    cells, stamped = rules.layout.encode_cells(
        {
            id_: value
            for id_, value in values.items()
            if id_ not in key_ids and (value is not None or not is_whole)
        }
    )
    return (Put if is_whole else Patch)(place.key, cells, expect, stamped, place.stamp)
