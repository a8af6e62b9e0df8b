"""What placement needs to know of tables: where directories begin, and keys as people type them."""

import base64
import binascii
from collections.abc import Callable, Sequence

from truespan.errors import InvalidArgument, TruespanError
from truespan.placement.database import Database
from truespan.schema import values
from truespan.schema.layout import Key, directory_of, layout_of
from truespan.schema.model import Column, Schema, Table
from truespan.schema.recent import decode_schema
from truespan.schema.types import Kind, Value
from truespan.storage.spans import Span

_PARSERS: dict[Kind, Callable[[str], Value]] = {
    Kind.BOOL: lambda text: {"true": True, "false": False}[text.lower()],
    Kind.INT64: values.parse_int64,
    Kind.FLOAT64: values.parse_float,
    Kind.NUMERIC: values.parse_numeric,
    Kind.STRING: lambda text: text.encode().decode(),
    Kind.BYTES: lambda text: base64.b64decode(text, validate=True),
    Kind.DATE: values.parse_date,
    Kind.TIMESTAMP: values.parse_timestamp,
    Kind.UUID: values.parse_uuid,
}


class Directories:
    def retention_ns(self, schema: bytes) -> int:
        return decode_schema(schema).retention_s * values.SECOND_NS

    def directory_of(self, database: Database, key: bytes) -> bytes | None:
        return directory_of(database, decode_schema(database.schema), key)

    def span_of(
        self, database: Database, table: str, start: Sequence[str], end: Sequence[str]
    ) -> Span:
        schema = decode_schema(database.schema)
        found = schema.table(table)
        if found.parent_id is not None:
            root = schema.lineage(found)[0].name
            raise InvalidArgument(f"{found.name} is interleaved, and lives wherever {root} does")
        layout, whole = layout_of(database, schema, found), database.table_span(found.id)
        first = layout.encode_key(_parse_key(found, start))
        last = layout.encode_key(_parse_key(found, end)) if end else whole[1]
        if first >= last:
            raise InvalidArgument("The range is empty: its start must come before its end")
        return first, last

    def index_spans(self, database: Database, table: str) -> list[Span]:
        schema = decode_schema(database.schema)
        root = schema.table(table)
        indexes = (index for each in (root, *schema.descendants(root)) for index in each.indexes)
        return [database.table_span(index.id) for index in indexes if index.parent_id is None]

    def key_of(self, database: Database, table: str, key: Sequence[str]) -> bytes:
        """The start of the directory of a row of any table, from its key or the first of it."""
        schema = decode_schema(database.schema)
        found = schema.table(table)
        return directory_start(database, schema, found, _parse_key(found, key))


def directory_start(database: Database, schema: Schema, table: Table, key: Key) -> bytes:
    root = schema.lineage(table)[0]
    return layout_of(database, schema, root).encode_key(key[: len(root.key)])


def _parse_key(table: Table, texts: Sequence[str]) -> list[Value]:
    if len(texts) > len(table.key):
        names = ", ".join(column.name for column in table.key_columns)
        raise InvalidArgument(f"Too many values for the key of {table.name}, which is ({names})")
    return [_parse(column, text) for column, text in zip(table.key_columns, texts, strict=False)]


def _parse(column: Column, text: str) -> Value:
    try:
        return _PARSERS[column.type.kind](text)
    except (TruespanError, KeyError, ValueError, binascii.Error):
        raise InvalidArgument(f"{text!r} is not a valid {column.type} for {column.name}") from None
