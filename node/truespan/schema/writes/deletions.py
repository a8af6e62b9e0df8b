"""Deleting rows, with those that are interleaved under them.

A row and its descendants are one span, so a delete is one write and no read wherever it can be. It
reads only the tables that it must know about: those with indexes or foreign keys, and those whose
rows forbid it.
"""

import functools
from collections.abc import Iterable, Iterator, Sequence
from contextlib import aclosing
from typing import NamedTuple

from truespan.schema.formulas import Ambient
from truespan.schema.layout import Key, Layout
from truespan.schema.model import Schema, Table
from truespan.schema.reads import KeyRange, KeySet
from truespan.schema.writes import violations
from truespan.schema.writes.journal import Journal
from truespan.schema.writes.ledger import Ledger, Need
from truespan.schema.writes.rules import Rulebook, Rules, span_of, with_pending
from truespan.storage.spans import Span, point, with_prefix
from truespan.tablet.writes import Delete, Expect, Row


class Deletion(NamedTuple):
    rules: Rules
    key_set: KeySet


class _Reach(NamedTuple):
    """What a delete from one table comes upon."""

    removed: list[Rules]
    """The table itself, and those that cascade from it."""
    blockers: list[Rules]
    """The NO ACTION children of those."""
    has_survivors: bool
    """Whether the span of one of its rows may hold rows that outlive it."""

    @property
    def sought(self) -> list[Rules]:
        removed = [each for each in self.removed if each.is_followed or self.has_survivors]
        return removed + self.blockers


@functools.lru_cache(maxsize=4096)
def _reach(book: Rulebook, rules: Rules) -> _Reach:
    removed = [rules]
    blockers: list[Rules] = []
    for parent in removed:
        for child in book.schema.children(parent.table):
            if child.needs_parent:
                (removed if child.cascade else blockers).append(book[child.id])
    descendants = book.schema.descendants(rules.table)
    return _Reach(removed, blockers, not all(each.needs_parent for each in descendants))


class _Children(NamedTuple):
    """The child tables that matter when a row is deleted by its key."""

    read: list[Rules]
    left_to_leader: list[Rules]
    """NO ACTION tables that need no read, since any key in their span would be a violation."""


@functools.lru_cache(maxsize=4096)
def _children(book: Rulebook, rules: Rules, is_statement: bool) -> _Children:
    children = _Children([], [])
    for child in (book[each.id] for each in book.schema.children(rules.table) if each.needs_parent):
        below = _reach(book, child)
        is_alone = not (below.has_survivors or _may_leave_keys(book.schema, child.table))
        if is_alone and not (child.table.cascade or is_statement):
            children.left_to_leader.append(child)
        elif not child.table.cascade or below.sought or _reach(book, rules).has_survivors:
            children.read.append(child)
    return children


def _may_leave_keys(schema: Schema, table: Table) -> bool:
    """Whether keys can lie under a row that has been deleted: its entries, or what is unswept."""
    dropped = (each.lineage for each in schema.remains if each.column_id is None)
    return any(index.parent_id == table.id for index in table.indexes) or any(
        above.id == table.id for lineage in dropped for above in lineage
    )


class Deleter:
    def __init__(self, book: Rulebook, journal: Journal, ledger: Ledger, ambient: Ambient) -> None:
        self._book = book
        self._journal = journal
        self._ledger = ledger
        self._ambient = ambient

    def spans_to_read(self, rules: Rules, keys: Iterable[Key]) -> Iterator[Span]:
        """Before rows are deleted by key."""
        reach = _reach(self._book, rules)
        reads_row = rules.is_followed or reach.has_survivors
        children = _children(self._book, rules, self._ledger.is_statement).read
        for key in keys if reads_row or children else ():
            if reads_row:
                yield span_of(rules.layout, key)
            yield from (_under(child.layout, key) for child in children)

    async def delete(self, deletion: Deletion) -> None:
        rules, key_set = deletion
        await self._ledger.charge(len(key_set.keys) + len(key_set.covering_ranges), 0)
        await self.delete_rows(rules, key_set.keys)
        for key_range in key_set.covering_ranges:
            await self._delete_range(rules, key_range)

    async def delete_rows(self, rules: Rules, keys: Sequence[Key], is_delete: bool = True) -> None:
        """Whichever of them exist. `is_delete` is false if they are about to be replaced."""
        reach, ledger = _reach(self._book, rules), self._ledger
        await ledger.draft.prefetch(self.spans_to_read(rules, keys))
        unread = _children(self._book, rules, ledger.is_statement).left_to_leader
        has_children = bool(self._book.schema.children(rules.table))
        for key in keys:
            for child in unread:
                violation = functools.partial(violations.child_row, child.table, key)
                await ledger.require([Need(_under(child.layout, key), Expect.ABSENT, violation)])
            if spans := list(self.spans_to_read(rules, [key])):
                await self._visit(reach, spans, reach.has_survivors, is_delete)
            if not reach.has_survivors:
                await self._erase((_under if has_children else span_of)(rules.layout, key))
            await ledger.step()

    async def _delete_range(self, rules: Rules, key_range: KeyRange) -> None:
        reach, span = _reach(self._book, rules), key_range.span(rules.layout)
        if span[0] >= span[1]:
            return
        is_whole = _is_contiguous(rules.layout, key_range) and not reach.has_survivors
        if reach.sought or not is_whole:
            await self._visit(reach, [span], not is_whole, is_delete=True)
        if is_whole:
            await self._erase(span)

    async def _visit(self, reach: _Reach, spans: list[Span], erases: bool, is_delete: bool) -> None:
        """Notes the rows that go and, if their span cannot go whole, `erases` them one by one."""
        noted = [each for each in reach.removed if erases or each.is_followed]
        async with aclosing(self._ledger.draft.scan(spans)) as pages:
            async for page in pages:
                for row in page:
                    for blocker in reach.blockers:
                        if (key := blocker.layout.decode_key(row[0])) is not None:
                            raise violations.child_row(blocker.table, key)
                    owner = next((each for each in noted if self._note(each, row, is_delete)), None)
                    if owner and erases and reach.has_survivors:
                        await self._erase(point(row[0]))
                    elif owner is reach.removed[0] and erases:
                        await self._erase(with_prefix(row[0]))
                    await self._ledger.step()

    def _note(self, rules: Rules, row: Row, is_delete: bool) -> bool:
        """Returns whether the row is of that table."""
        if not (rules.indexes or rules.references or row[0] in self._journal.changes):
            return rules.layout.decode_key(row[0]) is not None
        if (record := rules.decode(row, self._ambient)) is not None:
            self._journal.note_removal(rules, row[0], record, is_delete)
        return record is not None

    async def _erase(self, span: Span) -> None:
        self._ledger.add(Delete(*span))
        await self._ledger.charge(0, len(span[0]) + len(span[1]))


def _under(layout: Layout, key: Key) -> Span:
    return with_prefix(layout.encode_key(with_pending(key)))


def _is_contiguous(layout: Layout, key_range: KeyRange) -> bool:
    """Whether the range lies under one parent row, and so holds no ancestor's or sibling's row."""
    if layout.parent is None:
        return True
    length = len(layout.parent.table.key)
    start, end = key_range.start[:length], key_range.end[:length]
    return len(start) == length and layout.encode_key(start) == layout.encode_key(end)
