"""INSERT, UPDATE and DELETE."""

from truespan.sql.parse import syntax
from truespan.sql.parse.cursor import Cursor
from truespan.sql.parse.expressions import expression
from truespan.sql.parse.lexer import TokenKind
from truespan.sql.parse.queries import query, table_reference
from truespan.sql.parse.syntax import Expression

_UNSUPPORTED_ENDINGS = {
    "THEN RETURN": "THEN RETURN",
    "ON CONFLICT": "ON CONFLICT",
    "ASSERT_ROWS_MODIFIED": "ASSERT_ROWS_MODIFIED",
}
_UNSUPPORTED_INSERTS = {
    "OR UPDATE": "INSERT OR UPDATE",
    "UPDATE INTO": "INSERT OR UPDATE",
    "OR IGNORE": "INSERT OR IGNORE",
    "IGNORE": "INSERT OR IGNORE",
}


def dml(cursor: Cursor) -> syntax.Dml:
    statement: syntax.Dml
    if cursor.accept("INSERT"):
        statement = _insert(cursor)
    elif cursor.accept("UPDATE"):
        statement = _update(cursor)
    else:
        cursor.expect("DELETE")
        cursor.accept("FROM")
        statement = syntax.Delete(table_reference(cursor), _required_where(cursor, "DELETE"))
    cursor.refuse(_UNSUPPORTED_ENDINGS)
    return statement


def _insert(cursor: Cursor) -> syntax.Insert:
    cursor.refuse(_UNSUPPORTED_INSERTS)
    cursor.accept("INTO")
    if cursor.peek(1).word in ("VALUES", "SELECT"):
        raise cursor.source.invalid(cursor.peek(1).at, "INSERT must specify a column list")
    target = table_reference(cursor)
    columns = cursor.parenthesized(Cursor.name)
    source = cursor.comma_list(_values_row) if cursor.accept("VALUES") else query(cursor)
    return syntax.Insert(target, columns, source)


def _values_row(cursor: Cursor) -> syntax.ValuesRow:
    return syntax.ValuesRow(cursor.token.at, cursor.parenthesized(_value))


def _value(cursor: Cursor) -> Expression:
    return syntax.Default(cursor.advance().at) if cursor.sees("DEFAULT") else expression(cursor)


def _update(cursor: Cursor) -> syntax.Update:
    target = table_reference(cursor)
    cursor.expect("SET")
    return syntax.Update(target, cursor.comma_list(_assignment), _required_where(cursor, "UPDATE"))


def _assignment(cursor: Cursor) -> tuple[syntax.Path, Expression]:
    at, names = cursor.token.at, [cursor.name().text]
    while cursor.accept("."):
        names.append(cursor.name().text)
    cursor.expect("=")
    return syntax.Path(at, tuple(names)), _value(cursor)


def _required_where(cursor: Cursor, statement: str) -> Expression:
    if cursor.token.kind is TokenKind.END or cursor.sees(";"):
        raise cursor.invalid(f"{statement} must have a WHERE clause")
    cursor.expect("WHERE")
    return expression(cursor)
