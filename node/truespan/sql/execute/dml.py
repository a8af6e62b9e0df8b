"""INSERT, UPDATE and DELETE."""

from collections.abc import Sequence
from contextlib import aclosing

from truespan.errors import InvalidArgument
from truespan.schema.constraints import describe_key, size_of
from truespan.schema.formulas import NOW
from truespan.schema.layout import Values
from truespan.schema.limits import MAX_COMMIT_BYTES
from truespan.schema.model import Column, Schema
from truespan.schema.reads import KeySet
from truespan.schema.types import Value
from truespan.schema.writes.batches import DEFAULT, Operation
from truespan.schema.writes.changes import Changes
from truespan.schema.writes.conflicts import Candidate, Conflicts
from truespan.schema.writes.rules import Record, Rules, span_of
from truespan.sql.algebra import Modify, Variable, Verb
from truespan.sql.execute.expressions import Bindings
from truespan.sql.execute.operators import Changed, Pages
from truespan.sql.execute.records import OverRecords
from truespan.sql.formulas import compile_formula
from truespan.transaction.read_write import ReadWriteTransaction

_Outcomes = list[tuple[Verb, Record]]
"""What was done to each row that counts, and the row if it is to be returned."""


class Modifier:
    """A DML statement but for the query that finds its rows. Any number of runs can share it."""

    def __init__(self, statement: Modify, schema: Schema) -> None:
        self._statement = statement
        self._schema = schema
        self.columns: list[Variable] = []
        """Those of THEN RETURN."""
        if returning := statement.returning:
            self.columns = [variable for variable, _ in returning.outputs]
            self.columns += [returning.action] if returning.action else []
            self._returned = OverRecords([each for _, each in returning.outputs], returning.row)
        if (conflict := statement.conflict) and conflict.assignments is not None:
            rows = conflict.existing, conflict.excluded
            self._assigned = [column for column, _ in conflict.assignments]
            values = [value for _, value in conflict.assignments]
            self._assignments = OverRecords(values, *rows, copies_placeholder=True)
            self._condition = conflict.condition and OverRecords([conflict.condition], *rows)

    async def run(
        self, pages: Pages, transaction: ReadWriteTransaction, bindings: Bindings
    ) -> Changed:
        """The statement never sees its own writes, and is all or nothing."""
        async with transaction.doubting_errors():
            return await self._run(pages, transaction, bindings)

    async def _run(
        self, pages: Pages, transaction: ReadWriteTransaction, bindings: Bindings
    ) -> Changed:
        statement, returning = self._statement, self._statement.returning
        changes = Changes(transaction, self._schema, compile_formula, is_statement=True)
        changes.ambient[NOW] = bindings[NOW]
        rules, conflict = changes.book[statement.table.id], statement.conflict
        conflicts = conflict and Conflicts(changes, rules.table, statement.columns, conflict.index)
        count, returned, returned_bytes = 0, [], 0
        async with aclosing(pages):
            async for rows in pages:
                if conflicts:
                    outcomes = await self._upsert(changes, conflicts, rows, bindings)
                elif statement.verb is Verb.DELETE:
                    outcomes = await self._delete(changes, rows)
                else:
                    outcomes = await self._write(changes, statement.verb, statement.columns, rows)
                count += len(outcomes)
                for verb, record in outcomes if returning else ():
                    row = self._returned(rules, bindings, record)
                    returned.append((*row, verb.name) if returning and returning.action else row)
                    if (
                        returned_bytes := returned_bytes + sum(map(size_of, row))
                    ) > MAX_COMMIT_BYTES:
                        raise InvalidArgument(
                            f"THEN RETURN can give {MAX_COMMIT_BYTES} bytes at most."
                        )
                    await changes.ledger.step()
        await changes.apply()
        return Changed(count, returned)

    async def _write(
        self, changes: Changes, verb: Verb, columns: Sequence[Column], rows: Sequence[Values]
    ) -> _Outcomes:
        if not rows:
            return []
        table, is_returned = self._statement.table, self._statement.returning is not None
        operation = Operation.INSERT if verb is Verb.INSERT else Operation.UPDATE
        batch = await changes.batch(operation, table, columns, rows, whole_rows=is_returned)
        return [(verb, record) for record in await changes.write(batch)]

    async def _delete(self, changes: Changes, keys: Sequence[Values]) -> _Outcomes:
        table = self._statement.table
        records = await changes.read(table, keys) if self._statement.returning else [{}] * len(keys)
        await changes.delete(table, KeySet(keys))
        return [(Verb.DELETE, record or {}) for record in records]

    async def _upsert(
        self, changes: Changes, conflicts: Conflicts, rows: list[Values], bindings: Bindings
    ) -> _Outcomes:
        rules, conflict = changes.book[self._statement.table.id], self._statement.conflict
        is_ignored = conflict is None or conflict.assignments is None
        inserts, updates, verbs = [], [], []
        for candidate in await conflicts.find(rows):
            if is_ignored and (candidate.is_repeat or candidate.existing is not None):
                continue
            if candidate.is_repeat:
                key = describe_key(rules.table, rules.key_of(candidate.record))
                raise InvalidArgument(f"One INSERT cannot insert or update row {key} twice.")
            if candidate.existing is None:
                verbs.append(Verb.INSERT)
                inserts.append(tuple([candidate.record[each.id] for each in conflicts.columns]))
            elif (update := self._update_for(rules, candidate, bindings)) is not None:
                verbs.append(Verb.UPDATE)
                updates.append(update)
            await changes.ledger.step()
        columns, values = [*updates[0]] if updates else [], [(*e.values(),) for e in updates]
        inserted = iter(await self._write(changes, Verb.INSERT, conflicts.columns, inserts))
        updated = iter(await self._write(changes, Verb.UPDATE, columns, values))
        return [next(inserted if verb is Verb.INSERT else updated) for verb in verbs]

    def _update_for(
        self, rules: Rules, candidate: Candidate, bindings: Bindings
    ) -> dict[Column, Value] | None:
        records = candidate.existing or {}, candidate.record
        if self._condition and not self._condition(rules, bindings, *records)[0]:
            return None
        key = rules.key_of(records[0])
        values = dict(zip(rules.table.key_columns, key, strict=True))
        values.update(
            zip(self._assigned, self._assignments(rules, bindings, *records), strict=True)
        )
        new_key = [values[column] for column in rules.table.key_columns]
        if DEFAULT in new_key or span_of(rules.layout, new_key) != span_of(rules.layout, key):
            raise InvalidArgument(
                f"ON CONFLICT cannot change the key of a row of {rules.table.name}."
            )
        return values
