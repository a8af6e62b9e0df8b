"""From the net changes of rows to those of their index entries."""

from functools import partial
from typing import NamedTuple

from truespan.schema.layout import IndexLayout, Key
from truespan.schema.model import State
from truespan.schema.writes import violations
from truespan.schema.writes.journal import Change, Journal
from truespan.schema.writes.ledger import Ledger, Need
from truespan.schema.writes.rules import Record, place_of, with_pending
from truespan.storage.spans import Span, point
from truespan.tablet.writes import Delete, Expect, Put


class _Entry(NamedTuple):
    key: Key
    put: Put


async def update_indexes(journal: Journal, ledger: Ledger) -> None:
    """Old entries go first, so a unique value is taken only if its span is then empty."""
    puts: list[Put] = []
    claims: dict[Span, Need] = {}
    for change in journal.changes.values():
        for layout in change.rules.indexes:
            old, new = _entry(layout, change.before), _entry(layout, change.after)
            is_moved = not (old and new and old.put.key == new.put.key)
            is_unsure = _may_be_missing(layout, change)
            if old and (is_moved or is_unsure):
                ledger.add(Delete(*point(old.put.key)))
                await ledger.charge(is_moved, len(old.put.key))
            if new and (is_moved or is_unsure or (old and old.put != new.put)):
                if (is_moved or is_unsure) and layout.index.unique:
                    _claim(claims, layout, change, new.key)
                puts.append(new.put)
                await ledger.charge(1, len(new.put.key) + len(new.put.cells))
            await ledger.step()
    await ledger.require(list(claims.values()))
    ledger.draft.writes += puts


def rivals_of(layout: IndexLayout, key: Key) -> Span:
    return layout.rivals(with_pending(key))


def _entry(layout: IndexLayout, record: Record | None) -> _Entry | None:
    if record is None or (key := layout.entry_key(record)) is None:
        return None
    place, (cells, stamped) = place_of(layout, key), layout.entry_cells(record)
    return _Entry(key, Put(place.key, cells, stamped=stamped, key_stamp=place.stamp))


def _may_be_missing(layout: IndexLayout, change: Change) -> bool:
    if change.is_revisit:
        return layout.index.state is State.WRITE_ONLY
    return change.was_erased and layout.index.parent_id is not None


def _claim(claims: dict[Span, Need], layout: IndexLayout, change: Change, key: Key) -> None:
    span = rivals_of(layout, key)
    violation = partial(violations.duplicate_entry, change.rules.table, layout.table, key)
    if span in claims:
        raise violation()
    claims[span] = Need(span, Expect.ABSENT, violation)
