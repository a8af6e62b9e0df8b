"""Queries and DML."""

from truespan.sql.parse import syntax
from truespan.sql.parse.cursor import Cursor
from truespan.sql.parse.expressions import expression
from truespan.sql.parse.lexer import TokenKind
from truespan.sql.parse.source import Source
from truespan.sql.parse.syntax import Expression

_HINT = {"@{": "A hint"}
_UNSUPPORTED_QUERIES = {
    **_HINT,
    "WITH": "WITH",
    "(": "A parenthesized query",
    "GRAPH": "A graph query",
    "CALL": "CALL",
    "FROM": "Pipe syntax",
}
_UNSUPPORTED_SOURCES = {
    "(": "A subquery or join in FROM",
    "UNNEST": "UNNEST in FROM",
    "GRAPH_TABLE": "GRAPH_TABLE",
}
_JOIN_WORDS = (",", "JOIN", "INNER", "CROSS", "LEFT", "RIGHT", "FULL", "HASH", "LOOKUP")
_UNSUPPORTED_AFTER_TABLE = {**dict.fromkeys(_JOIN_WORDS, "A join"), "TABLESAMPLE": "TABLESAMPLE"}
_SET_OPERATIONS = {word: word for word in ("UNION", "INTERSECT", "EXCEPT")}
_UNSUPPORTED_ENDINGS = {
    "FOR UPDATE": "FOR UPDATE",
    "THEN RETURN": "THEN RETURN",
    "ON CONFLICT": "ON CONFLICT",
    "ASSERT_ROWS_MODIFIED": "ASSERT_ROWS_MODIFIED",
    "|>": "Pipe syntax",
}
_UNSUPPORTED_INSERTS = {
    "OR UPDATE": "INSERT OR UPDATE",
    "UPDATE INTO": "INSERT OR UPDATE",
    "OR IGNORE": "INSERT OR IGNORE",
    "IGNORE": "INSERT OR IGNORE",
}


def parse_statement(source: Source) -> syntax.Statement:
    cursor = Cursor(source)
    statement: syntax.Statement
    if cursor.accept("INSERT"):
        statement = _insert(cursor)
    elif cursor.accept("UPDATE"):
        statement = _update(cursor)
    elif cursor.accept("DELETE"):
        cursor.accept("FROM")
        statement = syntax.Delete(_table(cursor), _required_where(cursor, "DELETE"))
    elif cursor.token.word in ("CREATE", "ALTER", "DROP"):
        raise cursor.invalid("DDL statements must be sent with UpdateDatabaseDdl")
    else:
        statement = _query(cursor)
    cursor.refuse(_UNSUPPORTED_ENDINGS)
    cursor.expect_end()
    return statement


def _query(cursor: Cursor) -> syntax.Query:
    cursor.refuse(_UNSUPPORTED_QUERIES)
    body = _select(cursor)
    cursor.refuse(_SET_OPERATIONS)
    order_by: tuple[syntax.OrderItem, ...] = ()
    if cursor.accept("ORDER"):
        cursor.expect("BY")
        order_by = cursor.comma_list(_order_item)
    limit = expression(cursor) if cursor.accept("LIMIT") else None
    offset = expression(cursor) if limit and cursor.accept("OFFSET") else None
    return syntax.Query(body.at, body, order_by, limit, offset)


def _select(cursor: Cursor) -> syntax.Select:
    at = cursor.token.at
    cursor.expect("SELECT")
    distinct = not cursor.accept("ALL") and cursor.accept("DISTINCT")
    cursor.refuse({**_HINT, "AS STRUCT": "SELECT AS STRUCT", "AS VALUE": "SELECT AS VALUE"})
    items = [_select_item(cursor)]
    while cursor.accept(",") and not (cursor.sees("FROM") or cursor.token.kind is TokenKind.END):
        items.append(_select_item(cursor))
    source = None
    if cursor.accept("FROM"):
        cursor.refuse(_UNSUPPORTED_SOURCES)
        if cursor.token.kind is TokenKind.NAME and cursor.peek(1).word == "(":
            raise cursor.source.unsupported(cursor.token.at, "A table function")
        source = _table(cursor)
        cursor.refuse(_UNSUPPORTED_AFTER_TABLE)
    where = expression(cursor) if cursor.accept("WHERE") else None
    group_by: tuple[Expression, ...] = ()
    if cursor.accept("GROUP"):
        cursor.refuse(_HINT)
        cursor.expect("BY")
        group_by = cursor.comma_list(expression)
    having = expression(cursor) if cursor.accept("HAVING") else None
    return syntax.Select(at, distinct, tuple(items), source, where, group_by, having)


def _select_item(cursor: Cursor) -> syntax.SelectItem | syntax.Star:
    at, qualifier = cursor.token.at, None
    if (cursor.peek(1).word, cursor.peek(2).word) == (".", "*"):
        qualifier = cursor.name().text
        cursor.expect(".")
    if not cursor.accept("*"):
        return syntax.SelectItem(expression(cursor), _alias(cursor))
    cursor.refuse({"EXCEPT (": "SELECT * EXCEPT", "REPLACE (": "SELECT * REPLACE"})
    return syntax.Star(at, qualifier)


def _alias(cursor: Cursor) -> str | None:
    if cursor.accept("AS") or cursor.token.kind is TokenKind.NAME:
        return cursor.name().text
    return None


def _order_item(cursor: Cursor) -> syntax.OrderItem:
    item = syntax.OrderItem(expression(cursor), cursor.descending())
    cursor.refuse({"NULLS": "NULLS FIRST or LAST"})
    return item


def _table(cursor: Cursor) -> syntax.TableReference:
    name = cursor.name()
    if cursor.sees("."):
        raise cursor.source.unsupported(name.at, f"The schema {name.text}")
    cursor.refuse(_HINT)
    return syntax.TableReference(name, _alias(cursor))


def _insert(cursor: Cursor) -> syntax.Insert:
    cursor.refuse(_UNSUPPORTED_INSERTS)
    cursor.accept("INTO")
    if cursor.peek(1).word in ("VALUES", "SELECT"):
        raise cursor.source.invalid(cursor.peek(1).at, "INSERT must specify a column list")
    target = _table(cursor)
    columns = cursor.parenthesized(Cursor.name)
    source = cursor.comma_list(_values_row) if cursor.accept("VALUES") else _query(cursor)
    return syntax.Insert(target, columns, source)


def _values_row(cursor: Cursor) -> syntax.ValuesRow:
    return syntax.ValuesRow(cursor.token.at, cursor.parenthesized(_value))


def _value(cursor: Cursor) -> Expression:
    return syntax.Default(cursor.advance().at) if cursor.sees("DEFAULT") else expression(cursor)


def _update(cursor: Cursor) -> syntax.Update:
    target = _table(cursor)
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
