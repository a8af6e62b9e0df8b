"""A whole query or DML statement."""

from typing import NamedTuple

from truespan.sql.parse import hints, syntax
from truespan.sql.parse.cursor import Cursor
from truespan.sql.parse.dml import dml
from truespan.sql.parse.queries import query
from truespan.sql.parse.source import Source


class Parsed(NamedTuple):
    body: syntax.Query | syntax.Dml
    hints: tuple[syntax.Hint, ...]


def parse_statement(source: Source) -> Parsed:
    cursor = Cursor(source)
    statement_hints = hints.hints(cursor, hints.STATEMENT)
    if cursor.token.word in ("CREATE", "ALTER", "DROP"):
        raise cursor.invalid("DDL statements must be sent with UpdateDatabaseDdl")
    body = dml(cursor) if cursor.token.word in ("INSERT", "UPDATE", "DELETE") else query(cursor)
    cursor.expect_end()
    return Parsed(body, statement_hints)


def parse_query(source: Source) -> syntax.Query:
    cursor = Cursor(source)
    body = query(cursor)
    cursor.expect_end()
    return body
