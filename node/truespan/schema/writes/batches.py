"""Rows to write: from the values that were given to whole rows, each valid by itself."""

import enum
import functools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from truespan.errors import FailedPrecondition, OutOfRange
from truespan.schema import constraints
from truespan.schema.formulas import NOW, Ambient, Formula
from truespan.schema.model import Column
from truespan.schema.sequences import NotReady
from truespan.schema.types import Value
from truespan.schema.writes.rules import Place, Record, Rules, place_of
from truespan.transaction.read_write import ReadWriteTransaction


class Operation(enum.Enum):
    """Named as the fields of the API's Mutation."""

    INSERT = "insert"
    UPDATE = "update"
    INSERT_OR_UPDATE = "insert_or_update"
    REPLACE = "replace"


class _Keyword(enum.Enum):
    DEFAULT = enum.auto()


DEFAULT = _Keyword.DEFAULT
"""Written to a column, it becomes the column's default, which is NULL unless it has another."""


class Shape:
    """What one operation on some of a table's columns involves, whatever their values."""

    def __init__(self, rules: Rules, operation: Operation, ids: tuple[int, ...]) -> None:
        self.rules = rules
        self.operation = operation
        self.ids = ids
        table, keys, is_update = rules.table, set(rules.key_ids), operation is Operation.UPDATE
        for column, _ in rules.generated:
            if column.id in ids and not (is_update and column.id in keys):
                raise FailedPrecondition(
                    f"Cannot write into generated column `{table.name}.{column.name}`."
                )
        defaulted = [] if is_update else [id_ for id_ in rules.defaults if id_ not in ids]
        key_sources = rules.with_sources(keys)
        self.key_defaults = [id_ for id_ in defaulted if id_ in key_sources]
        self.defaults = [id_ for id_ in defaulted if id_ not in self.key_defaults]
        """For a row that turns out to be new."""
        self.key_generators = rules.generators_of(keys.difference(ids))
        changed = set(ids) - keys
        self.on_update = [id_ for id_ in rules.on_update if changed and id_ not in ids]
        valued = {*ids, *defaulted, *(column.id for column, _ in rules.generated)}
        if not is_update:
            constraints.check_new_row(table, valued)
        for column, formula in self.key_generators:
            if not valued.issuperset(formula.column_ids):
                raise FailedPrecondition(
                    f"The value of generated primary key column `{table.name}.{column.name}` "
                    "cannot be evaluated, since the columns that it depends on are not all given."
                )
        self.is_whole = not is_update and (
            operation is not Operation.INSERT_OR_UPDATE
            or (len(valued) == len(table.written_columns) and not defaulted)
        )
        """Whether nothing of an earlier row is kept."""
        self.needs_old_row = self._needs_old_row(changed)
        self.columns = [table.columns_by_id[id_] for id_ in ids]
        self.is_self_contained = not (
            rules.is_followed
            or rules.generated
            or rules.checks
            or defaulted
            or self.on_update
            or (rules.layout.parent and table.needs_parent and not is_update)
            or (operation is Operation.REPLACE and rules.has_children)
        )
        """Whether the values given are all that is written, and no other row is involved."""

    def _needs_old_row(self, changed: set[int]) -> bool:
        rules = self.rules
        match self.operation:
            case Operation.INSERT:
                return False  # If there is one, the commit fails.
            case Operation.UPDATE:
                return not rules.watched_ids.isdisjoint([*changed, *self.on_update])
        if self.is_whole:
            return bool(rules.indexes or rules.references)
        return bool(rules.watched_ids or rules.indexes or self.defaults or self.on_update)


shape_of = functools.lru_cache(maxsize=4096)(Shape)


class Batch(NamedTuple):
    shape: Shape
    rows: list[tuple[Place, Record]]
    """With the values that were given, and those of the key."""
    needs_old_rows: bool


class RowMaker:
    def __init__(self, transaction: ReadWriteTransaction, ambient: Ambient) -> None:
        self._transaction = transaction
        self._ambient = ambient

    async def placed(self, shape: Shape, rows: list[Sequence[Value]]) -> list[tuple[Place, Record]]:
        """Checks whole columns at once, unless some value needs a closer look."""
        rules, ids = shape.rules, shape.ids
        if (shape.key_defaults or shape.key_generators) or not all(
            map(constraints.are_plainly_valid, shape.columns, zip(*rows, strict=True))
        ):
            placed = []
            for values in rows:
                record = await self.given(shape, values)
                placed.append((place_of(rules.layout, rules.key_of(record)), record))
            return placed
        records = [dict(zip(ids, values, strict=True)) for values in rows]
        return [(place_of(rules.layout, rules.key_of(each)), each) for each in records]

    async def given(self, shape: Shape, values: Sequence[Value]) -> Record:
        rules, record = shape.rules, dict(zip(shape.ids, values, strict=True))
        if DEFAULT in values or shape.key_defaults:
            asked = [id_ for id_, value in record.items() if value is DEFAULT]
            for id_ in asked + shape.key_defaults:
                record[id_] = await self._evaluate(rules.defaults.get(id_))
        self.check_values(rules, record, record)
        if shape.key_generators:
            whole = record.copy()
            self._generate(rules, shape.key_generators, whole)
            record.update((id_, whole.get(id_)) for id_ in rules.key_ids)
        return record

    async def with_defaults(self, rules: Rules, record: Record, ids: Iterable[int]) -> Record:
        return await self._with(rules, record, rules.defaults, ids)

    async def with_on_update(self, shape: Shape, record: Record) -> Record:
        return await self._with(shape.rules, record, shape.rules.on_update, shape.on_update)

    def complete(self, rules: Rules, before: Record | None, written: Record) -> Record:
        """The whole row after the write, with its generated columns, if its checks hold."""
        if before is None and not (rules.watched_ids or rules.checks):
            return written
        record = (before or {}) | written
        self._generate(rules, rules.maintained, record)
        rules.check(record, self._ambient)
        return record

    def check_values(self, rules: Rules, record: Record, ids: Iterable[int]) -> None:
        table, now_ns = rules.table, self._ambient[NOW]
        for id_ in ids:
            column, value = table.columns_by_id[id_], record.get(id_)
            constraints.check_value(table, column, value, now_ns)
            if column.allow_commit_timestamp and isinstance(value, int):
                # So that no commit, this one included, can be given that timestamp afterward.
                self._transaction.commit_after(value)

    async def _with(
        self, rules: Rules, record: Record, formulas: dict[int, Formula], ids: Iterable[int]
    ) -> Record:
        added = {id_: await self._evaluate(formulas[id_]) for id_ in ids}
        self.check_values(rules, added, added)
        return record | added

    async def _evaluate(self, formula: Formula | None) -> Value:
        while formula:
            try:
                return formula.evaluate({}, self._ambient)
            except NotReady as lack:
                await lack.fetch()
        return None

    def _generate(
        self, rules: Rules, generators: Sequence[tuple[Column, Formula]], record: Record
    ) -> None:
        for column, formula in generators:
            value = formula.evaluate(record, self._ambient)
            constraints.check_value(rules.table, column, value, self._ambient[NOW])
            earlier = record.get(column.id, value)
            if column.id in rules.key_ids and earlier != value and value == value:
                raise OutOfRange(
                    f"The value of generated primary key column `{rules.table.name}.{column.name}` "
                    "cannot be modified."
                )
            record[column.id] = value
