"""Finding the rows that are in the way of an INSERT, for OR IGNORE, OR UPDATE and ON CONFLICT."""

from collections.abc import Sequence
from typing import NamedTuple

from truespan.schema.layout import IndexLayout, Key
from truespan.schema.model import Column, Index, Table
from truespan.schema.types import Value
from truespan.schema.writes.batches import Operation, shape_of
from truespan.schema.writes.changes import Changes
from truespan.schema.writes.indexing import rivals_of
from truespan.schema.writes.rules import Record, span_of
from truespan.storage.spans import Span


class Candidate(NamedTuple):
    record: Record
    """The row to be inserted, with its defaults and generated columns."""
    existing: Record | None
    is_repeat: bool
    """Whether the same statement has had a row with this key before."""


class Conflicts:
    """Serves one statement. The key is that of a unique `index`, or else the table's."""

    def __init__(
        self, changes: Changes, table: Table, columns: Sequence[Column], index: Index | None
    ) -> None:
        self._changes = changes
        self._rules = rules = changes.book[table.id]
        self._index = next((each for each in rules.indexes if each.index == index), None)
        self._shape = shape_of(rules, Operation.INSERT, tuple([each.id for each in columns]))
        self._indexed_ids = (
            [*(p.column_id for p in index.key), *index.filtered_ids] if index else []
        )
        self._seen: set[Span] = set()
        ids = (*self._shape.ids, *self._shape.key_defaults, *self._shape.defaults)
        self.columns = [table.columns_by_id[id_] for id_ in ids]
        """What to insert of a candidate, so that no default is evaluated twice."""

    async def find(self, rows: Sequence[Sequence[Value]]) -> list[Candidate]:
        records = [await self._record(values) for values in rows]
        claims = [self._claim(record) for record in records]
        if self._index:
            keys = await self._holders(self._index, claims)
        else:
            keys = [self._rules.key_of(record) for record in records]
        found = iter(
            await self._changes.read(self._rules.table, [k for k in keys if k is not None])
        )
        candidates = []
        for record, claim, key in zip(records, claims, keys, strict=True):
            existing = None if key is None else next(found)
            candidates.append(Candidate(record, existing, claim in self._seen))
            if claim:
                self._seen.add(claim)
        return candidates

    async def _record(self, values: Sequence[Value]) -> Record:
        maker, rules = self._changes.maker, self._rules
        record = await maker.given(self._shape, values)
        record = await maker.with_defaults(rules, record, self._shape.defaults)
        await self._changes.ledger.step()
        return rules.with_generated(record, self._changes.ambient, self._indexed_ids)

    def _claim(self, record: Record) -> Span | None:
        """None if the index leaves the row out."""
        if self._index is None:
            return span_of(self._rules.layout, self._rules.key_of(record))
        key = self._index.entry_key(record)
        return None if key is None else rivals_of(self._index, key)

    async def _holders(self, index: IndexLayout, claims: Sequence[Span | None]) -> list[Key | None]:
        ledger = self._changes.ledger
        await ledger.draft.prefetch(filter(None, claims))
        entries = [await ledger.first_key(index, [claim]) if claim else None for claim in claims]
        return [None if entry is None else index.row_key(entry) for entry in entries]
