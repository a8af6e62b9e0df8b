"""Schemas for tests below the SQL layer: a table is a number, and a directory is one byte."""

from truespan.errors import InvalidArgument, NotFound
from truespan.schema.directories import Directories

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


class MixedSchemas(Directories):
    """Real schemas, but one database has an empty one, and the keys of `ByteSchemas`."""

    def __init__(self, byte_database):
        self._byte_database = byte_database

    def directory_of(self, database, key):
        return self._for(database).directory_of(database, key)

    def span_of(self, database, table, start, end):
        return self._for(database).span_of(database, table, start, end)

    def index_spans(self, database, table):
        return self._for(database).index_spans(database, table)

    def _for(self, database):
        return ByteSchemas() if database.name == self._byte_database else Directories()
