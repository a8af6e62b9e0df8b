"""The net change to each row that an index or a foreign key follows.

Index entries and foreign keys are settled from this at the end, so only the final state has to be
valid: two rows can swap unique values, and a row can come before the one that it refers to.
"""

from dataclasses import dataclass

from truespan.schema import limits
from truespan.schema.writes import violations
from truespan.schema.writes.ledger import too_many_mutations
from truespan.schema.writes.rules import Record, Rules

_MAX_ROWS = 4 * limits.MAX_MUTATIONS
"""Rows that go with a range or a parent are not charged one by one, but do take memory here."""


@dataclass(slots=True)
class Change:
    rules: Rules
    before: Record | None
    after: Record | None
    was_erased: bool = False
    """If so, entries that are interleaved near it may have gone with it."""
    was_deleted: bool = False
    """By a delete, as against a REPLACE."""
    is_revisit: bool = False
    """The row is older than the WRITE_ONLY indexes and constraints, and must be brought in line."""


class Journal:
    def __init__(self) -> None:
        self.changes: dict[bytes, Change] = {}
        self.deleted: list[Change] = []
        """Of referenced tables, until their cascades have been followed."""

    def note_write(self, rules: Rules, key: bytes, before: Record | None, after: Record) -> Change:
        change = self._change(rules, key, before)
        if change.was_deleted and _is_cascading(rules):
            raise violations.written_and_deleted(rules.table, rules.key_of(after))
        change.after = after
        return change

    def note_removal(self, rules: Rules, key: bytes, before: Record, is_delete: bool) -> None:
        change = self._change(rules, key, before)
        if is_delete and change.before is None and _is_cascading(rules):
            raise violations.written_and_deleted(rules.table, rules.key_of(before))
        change.after, change.was_erased = None, True
        change.was_deleted |= is_delete
        if rules.references:
            self.deleted.append(change)

    def _change(self, rules: Rules, key: bytes, before: Record | None) -> Change:
        if (change := self.changes.get(key)) is None:
            if len(self.changes) >= _MAX_ROWS:
                raise too_many_mutations()
            change = self.changes[key] = Change(rules, before, before)
        return change


def _is_cascading(rules: Rules) -> bool:
    """A cascade goes by the net change, which would hide that such a row was ever deleted."""
    return any(each.cascade for each in rules.references)
