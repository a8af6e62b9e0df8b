"""Stored keys, as the tables and values that people know them by."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from truespan.placement.database import Database
from truespan.schema.constraints import describe_key
from truespan.schema.layout import Layout, index_layout_of, layout_of
from truespan.schema.model import COUNTERS
from truespan.schema.recent import decode_schema
from truespan.schema.types import COMMIT_TIMESTAMP, Kind
from truespan.storage.spans import Span
from truespan.tablet.writes import PENDING_TIMESTAMP, charter_span

_DROPPED = "(dropped)"


class KeyName(NamedTuple):
    database: str | None
    table: str
    """Or an index. What is neither is described in brackets."""
    key: str | None
    """None where a table begins."""


class RangeName(NamedTuple):
    database: str
    table: str
    start: str | None
    end: str | None


def name_key(databases: Iterable[Database], key: bytes) -> KeyName:
    """The key may be any bound of a lock, and so need not be a whole row's."""
    for database in databases:
        if key == charter_span(database.id)[0]:
            return KeyName(database.name, "(schema and placement)", None)
        if database.span[0] <= key < database.span[1]:
            return _name_within(database, key)
    return KeyName(None, "(catalog)" if key.startswith(b"\x00") else _DROPPED, None)


def name_range(database: Database, span: Span) -> RangeName:
    """Of a stretch of one root table."""
    first = _name_within(database, span[0])
    is_open = span[1] == database.table_span(database.table_id_of(span[0]))[1]
    end = None if is_open else _name_within(database, span[1]).key
    return RangeName(database.name, first.table, first.key, end)


def _name_within(database: Database, key: bytes) -> KeyName:
    # Of the tables that a key could lead to, it is the one whose parts account for most of it.
    layouts = _layouts(database, database.table_id_of(key))
    fits = [(found, each) for each in layouts if (found := each.leading_parts(key))]
    if not fits:
        return KeyName(database.name, _DROPPED, None)
    (values, _), layout = max(fits, key=lambda fit: fit[0][1])
    table = "(sequences)" if layout.table is COUNTERS else layout.table.name
    shown = [
        COMMIT_TIMESTAMP
        if column.type.kind is Kind.TIMESTAMP and value == PENDING_TIMESTAMP
        else value
        for column, value in zip(layout.table.key_columns, values, strict=False)
    ]
    try:
        return KeyName(database.name, table, describe_key(layout.table, shown) if shown else None)
    except (ValueError, ArithmeticError):  # A bound just past a key need not be of its type.
        return KeyName(database.name, table, "[?]")


def _layouts(database: Database, root_id: int) -> Iterator[Layout]:
    schema = decode_schema(database.schema)
    if root_id == COUNTERS.id:
        yield layout_of(database, schema, COUNTERS)
    elif index := schema.indexes_by_id.get(root_id):
        yield index_layout_of(database, schema, index)
    elif root := schema.tables_by_id.get(root_id):
        for table in (root, *schema.descendants(root)):
            yield layout_of(database, schema, table)
            yield from (index_layout_of(database, schema, each) for each in table.indexes)
