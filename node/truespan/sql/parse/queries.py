"""Queries."""

from truespan.sql.parse import expressions, syntax
from truespan.sql.parse.cursor import Cursor
from truespan.sql.parse.lexer import TokenKind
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


def sees_subquery(cursor: Cursor, distance: int = 0) -> bool:
    """Whether the token at `distance` opens parentheses that hold a query, or hints before them."""
    first, second = cursor.peek(distance).word, cursor.peek(distance + 1).word
    return first == "@{" or (first == "(" and second in ("SELECT", "WITH"))


def subquery(cursor: Cursor, at: int, yields: str) -> syntax.Subquery:
    raise cursor.source.unsupported(at, "A subquery")


def query(cursor: Cursor) -> syntax.Query:
    cursor.refuse(_UNSUPPORTED_QUERIES)
    body = _select(cursor)
    cursor.refuse(_SET_OPERATIONS)
    order_by: tuple[syntax.OrderItem, ...] = ()
    if cursor.accept("ORDER"):
        cursor.expect("BY")
        order_by = cursor.comma_list(_order_item)
    limit = expressions.expression(cursor) if cursor.accept("LIMIT") else None
    offset = expressions.expression(cursor) if limit and cursor.accept("OFFSET") else None
    cursor.refuse({"FOR UPDATE": "FOR UPDATE", "|>": "Pipe syntax"})
    return syntax.Query(body.at, body, order_by, limit, offset)


def _select(cursor: Cursor) -> syntax.Select:
    at = cursor.token.at
    cursor.expect("SELECT")
    distinct = not cursor.accept("ALL") and cursor.accept("DISTINCT")
    cursor.refuse({**_HINT, "AS STRUCT": "SELECT AS STRUCT", "AS VALUE": "SELECT AS VALUE"})
    items = [select_item(cursor)]
    while cursor.accept(",") and not (cursor.sees("FROM") or cursor.token.kind is TokenKind.END):
        items.append(select_item(cursor))
    source = None
    if cursor.accept("FROM"):
        cursor.refuse(_UNSUPPORTED_SOURCES)
        if cursor.token.kind is TokenKind.NAME and cursor.peek(1).word == "(":
            raise cursor.source.unsupported(cursor.token.at, "A table function")
        source = table_reference(cursor)
        cursor.refuse(_UNSUPPORTED_AFTER_TABLE)
    where = expressions.expression(cursor) if cursor.accept("WHERE") else None
    group_by: tuple[Expression, ...] = ()
    if cursor.accept("GROUP"):
        cursor.refuse(_HINT)
        cursor.expect("BY")
        group_by = cursor.comma_list(expressions.expression)
    having = expressions.expression(cursor) if cursor.accept("HAVING") else None
    return syntax.Select(at, distinct, tuple(items), source, where, group_by, having)


def select_item(cursor: Cursor) -> syntax.SelectItem | syntax.Star:
    at, qualifier = cursor.token.at, None
    if (cursor.peek(1).word, cursor.peek(2).word) == (".", "*"):
        qualifier = cursor.name().text
        cursor.expect(".")
    if not cursor.accept("*"):
        return syntax.SelectItem(expressions.expression(cursor), _alias(cursor))
    cursor.refuse({"EXCEPT (": "SELECT * EXCEPT", "REPLACE (": "SELECT * REPLACE"})
    return syntax.Star(at, qualifier)


def _alias(cursor: Cursor) -> str | None:
    if cursor.accept("AS") or cursor.token.kind is TokenKind.NAME:
        return cursor.name().text
    return None


def _order_item(cursor: Cursor) -> syntax.OrderItem:
    item = syntax.OrderItem(expressions.expression(cursor), cursor.descending())
    cursor.refuse({"NULLS": "NULLS FIRST or LAST"})
    return item


def table_reference(cursor: Cursor) -> syntax.TableReference:
    name = cursor.name()
    if cursor.sees("."):
        raise cursor.source.unsupported(name.at, f"The schema {name.text}")
    cursor.refuse(_HINT)
    return syntax.TableReference(name, _alias(cursor))
