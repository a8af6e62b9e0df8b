"""Schemas for tests below the SQL layer: a table is a number, and a directory is one byte."""

from truespan.errors import InvalidArgument, NotFound

HOUR = b"3600"


class ByteSchemas:
    """A schema is its retention in seconds, and then anything."""

    def retention_ns(self, schema):
        return int(schema.split()[0]) * 10**9

    def directory_of(self, database, key):
        length = len(database.table_prefix(0)) + 1
        return key[:length] if len(key) >= length else None

    def span_of(self, database, table, start, end):
        if not table.isdecimal():
            raise NotFound(f"Table not found: {table}")
        if not all(value.isdecimal() for value in (*start, *end)):
            raise InvalidArgument("not a number")
        first, last = database.table_span(int(table))
        return first + bytes(map(int, start)), first + bytes(map(int, end)) if end else last

    def index_spans(self, database, table):
        return []
