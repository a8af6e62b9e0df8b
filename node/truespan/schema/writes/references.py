"""Foreign keys, settled from the net changes of rows."""

from collections.abc import Sequence
from contextlib import aclosing
from functools import partial

from truespan.schema.layout import IndexLayout, Key
from truespan.schema.model import ForeignKey, State
from truespan.schema.writes import violations
from truespan.schema.writes.deletions import Deleter
from truespan.schema.writes.journal import Change, Journal
from truespan.schema.writes.ledger import Ledger, Need
from truespan.schema.writes.rules import Record, Rulebook, Side, span_of
from truespan.storage.spans import Span
from truespan.tablet.writes import Expect


class References:
    def __init__(self, book: Rulebook, journal: Journal, ledger: Ledger) -> None:
        self._book = book
        self._journal = journal
        self._ledger = ledger
        self._sides: dict[ForeignKey, tuple[Side, Side]] = {}

    async def cascade(self, deleter: Deleter) -> None:
        """Deletes what referred to deleted rows, and so on. The indexes must still be as they were.

        A row that these same changes made refer to one is not deleted, and so is a violation.
        """
        while self._journal.deleted:
            deleted, self._journal.deleted = self._journal.deleted, []
            spans: dict[ForeignKey, dict[Span, None]] = {}
            for change in deleted:
                for key in change.rules.references if change.after is None else ():
                    if key.cascade and (span := self._referrers(key, change.before)):
                        spans.setdefault(key, {})[span] = None
                await self._ledger.step()
            for key, wanted in spans.items():
                rules = self._book[key.table_id]
                await deleter.delete_rows(rules, await self._old_referrers(key, list(wanted)))

    async def check(self) -> None:
        """The indexes must be up to date."""
        needs: dict[Span, Need] = {}
        lost: dict[ForeignKey, dict[Span, None]] = {}
        gained: set[tuple[ForeignKey, Span | None]] = set()
        for change in self._journal.changes.values():
            for key in change.rules.foreign_keys:
                if span := self._newly_referenced(key, change):
                    violation = partial(violations.missing_reference, self._book.schema, key)
                    needs.setdefault(span, Need(span, Expect.PRESENT, violation))
            for key in change.rules.references:
                old, new = self._referrers(key, change.before), self._referrers(key, change.after)
                if old != new:
                    gained.add((key, new))
                    if old:
                        lost.setdefault(key, {})[old] = None
            await self._ledger.step()
        await self._ledger.require(list(needs.values()))
        for key, spans in lost.items():
            abandoned = [span for span in spans if (key, span) not in gained]
            if await self._ledger.first_key(self._ends(key)[0].layout, abandoned) is not None:
                raise violations.still_referenced(self._book.schema, key)

    async def _old_referrers(self, key: ForeignKey, spans: list[Span]) -> list[Key]:
        rules, layout = self._book[key.table_id], self._ends(key)[0].layout
        found: list[Key] = []
        await self._ledger.draft.prefetch(spans)  # `check` will look at them again.
        async with aclosing(self._ledger.draft.scan(spans)) as pages:
            async for page in pages:
                for encoded, _ in page:
                    if (row_key := layout.decode_key(encoded)) is None:
                        continue
                    if isinstance(layout, IndexLayout):
                        row_key = layout.row_key(row_key)
                    change = self._journal.changes.get(rules.layout.encode_key(row_key))
                    if change is None or self._refers_as_before(key, change):
                        found.append(row_key)
                        await self._ledger.charge(1, 0)
        return found

    def _refers_as_before(self, key: ForeignKey, change: Change) -> bool:
        return self._referenced(key, change.after) == self._referenced(key, change.before)

    def _newly_referenced(self, key: ForeignKey, change: Change) -> Span | None:
        span = self._referenced(key, change.after)
        is_unchecked = change.is_revisit and key.state is State.WRITE_ONLY
        return span if is_unchecked or span != self._referenced(key, change.before) else None

    def _referenced(self, key: ForeignKey, referring: Record | None) -> Span | None:
        return _span(self._ends(key)[1], key.column_ids, referring)

    def _referrers(self, key: ForeignKey, referenced: Record | None) -> Span | None:
        return _span(self._ends(key)[0], key.referenced_column_ids, referenced)

    def _ends(self, key: ForeignKey) -> tuple[Side, Side]:
        if key not in self._sides:
            self._sides[key] = self._book.referencing(key), self._book.referenced(key)
        return self._sides[key]


def _span(side: Side, column_ids: Sequence[int], record: Record | None) -> Span | None:
    """Where one side has the values that a row of the other has. None if any is NULL."""
    if record is None or None in (values := [record.get(id_) for id_ in column_ids]):
        return None
    return span_of(side.layout, side.key_for(values))
