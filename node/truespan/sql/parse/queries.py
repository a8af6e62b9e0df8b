"""Queries. They, FROM clauses and expressions contain each other, so each imports whole modules."""

from truespan.sql import limits
from truespan.sql.parse import expressions, hints, syntax, tables
from truespan.sql.parse.cursor import Cursor
from truespan.sql.parse.lexer import TokenKind
from truespan.sql.parse.syntax import Expression

_SET_OPERATORS = ("UNION", "INTERSECT", "EXCEPT")
_AFTER_A_QUERY = (*_SET_OPERATORS, "ORDER", "LIMIT", "FOR", ")")

_UNSUPPORTED_STARTS = {"GRAPH": "A graph query", "CALL": "CALL", "FROM": "Pipe syntax"}
_GROUPINGS = {
    "ALL": "GROUP BY ALL",
    "ROLLUP": "GROUP BY ROLLUP",
    "CUBE": "GROUP BY CUBE",
    "GROUPING SETS": "GROUP BY GROUPING SETS",
    "( )": "GROUP BY ()",
}
_WINDOWS = {"WINDOW": "A window function", "QUALIFY": "QUALIFY"}


def sees_subquery(cursor: Cursor) -> bool:
    """Whether parentheses that hold a query come next, or the hints of such a query."""
    if not cursor.sees("("):
        return cursor.sees("@{")
    depth = 1
    while cursor.peek(depth).word == "(" and depth <= limits.NESTED_SUBSELECTS.most:
        depth += 1
    first, second = cursor.peek(depth).word, cursor.peek(depth + 1).word
    if first not in ("SELECT", "WITH") or (first, second) == ("WITH", "("):
        return False
    # `((SELECT 1) LIMIT 1)` is a query, but `((SELECT 1) + 1)` only begins with one.
    ends = (cursor.closing(inner) for inner in range(1, depth))
    return all(end is None or cursor.peek(end + 1).word in _AFTER_A_QUERY for end in ends)


def subquery(cursor: Cursor, at: int, yields: str) -> syntax.Subquery:
    join_hints = hints.hints(cursor, hints.JOIN)
    return syntax.Subquery(at, yields, parenthesized(cursor), join_hints)


def parenthesized(cursor: Cursor) -> syntax.Query:
    cursor.expect("(")
    with cursor.subselect():
        inner = query(cursor)
    cursor.expect(")")
    return inner


def query(cursor: Cursor) -> syntax.Query:
    at = cursor.token.at
    definitions: tuple[syntax.Definition, ...] = ()
    if cursor.accept("WITH"):
        cursor.forbid({"RECURSIVE": "WITH RECURSIVE"})
        definitions = cursor.comma_list(_definition)
        limits.DEFINITIONS.check(len(definitions), cursor.source, at)
    body = _body(cursor)
    order_by: tuple[syntax.OrderItem, ...] = ()
    if cursor.accept("ORDER"):
        cursor.expect("BY")
        order_by = cursor.comma_list(_order_item)
    limit = expressions.expression(cursor) if cursor.accept("LIMIT") else None
    offset = expressions.expression(cursor) if limit and cursor.accept("OFFSET") else None
    for_update = cursor.accept("FOR", "UPDATE")
    cursor.refuse({"|>": "Pipe syntax"})
    return syntax.Query(at, definitions, body, order_by, limit, offset, for_update)


def _definition(cursor: Cursor) -> syntax.Definition:
    name = cursor.name()
    cursor.expect("AS")
    return syntax.Definition(name, parenthesized(cursor), cursor.token.at - name.at)


def _body(cursor: Cursor) -> syntax.Select | syntax.SetOperation | syntax.Query:
    inputs = [_operand(cursor)]
    at, first = cursor.token.at, None
    while cursor.token.word in _SET_OPERATORS:
        here, operator = cursor.token.at, _set_operator(cursor)
        if (first := first or operator) != operator:
            raise cursor.source.invalid(
                here,
                "Syntax error: Different set operations cannot be used in the same query without "
                "using parentheses for grouping",
            )
        inputs.append(_operand(cursor))
        limits.SET_OPERATION_INPUTS.check(len(inputs), cursor.source, here)
    return syntax.SetOperation(at, *first, tuple(inputs)) if first else inputs[0]


def _set_operator(cursor: Cursor) -> tuple[str, bool]:
    operator = cursor.advance().word
    hints.hints(cursor, hints.JOIN)
    if cursor.token.word not in ("ALL", "DISTINCT"):
        raise cursor.expected("keyword ALL or keyword DISTINCT")
    distinct = cursor.advance().word == "DISTINCT"
    cursor.forbid({"CORRESPONDING": "CORRESPONDING", "BY NAME": f"{operator} BY NAME"})
    return operator, distinct


def _operand(cursor: Cursor) -> syntax.Select | syntax.Query:
    cursor.refuse(_UNSUPPORTED_STARTS)
    return parenthesized(cursor) if cursor.sees("(") else _select(cursor)


def _select(cursor: Cursor) -> syntax.Select:
    at = cursor.token.at
    cursor.expect("SELECT")
    group_hints = hints.hints(cursor, hints.GROUP)
    distinct = not cursor.accept("ALL") and cursor.accept("DISTINCT")
    shape = _shape(cursor) if cursor.accept("AS") else None
    items = [select_item(cursor)]
    while cursor.accept(",") and not _ends_select_list(cursor):
        items.append(select_item(cursor))
    source = tables.from_clause(cursor) if cursor.accept("FROM") else None
    where = expressions.expression(cursor) if cursor.accept("WHERE") else None
    group_by: tuple[Expression, ...] = ()
    if cursor.accept("GROUP"):
        hints.hints(cursor, hints.GROUP, *group_hints)  # Checked, though no plan follows them.
        cursor.expect("BY")
        cursor.forbid(_GROUPINGS)
        group_by = cursor.comma_list(expressions.expression)
        limits.GROUPED_COLUMNS.check(len(group_by), cursor.source, group_by[0].at)
    having = expressions.expression(cursor) if cursor.accept("HAVING") else None
    cursor.forbid(_WINDOWS)
    return syntax.Select(at, distinct, shape, tuple(items), source, where, group_by, having)


def _shape(cursor: Cursor) -> str:
    if cursor.token.word in ("STRUCT", "VALUE"):
        return cursor.advance().word
    if cursor.token.kind is TokenKind.NAME:
        raise cursor.source.unsupported(cursor.token.at, "SELECT AS a protocol buffer type")
    raise cursor.expected("keyword STRUCT or VALUE")


def _ends_select_list(cursor: Cursor) -> bool:
    """A comma may follow the last item."""
    return cursor.token.word in ("FROM", ";", *_AFTER_A_QUERY) or cursor.token.kind is TokenKind.END


def select_item(cursor: Cursor) -> syntax.SelectItem | syntax.Star:
    at, of = cursor.token.at, None
    if not cursor.accept("*"):
        of = expressions.expression(cursor)
        if not cursor.accept(".", "*"):
            return syntax.SelectItem(of, cursor.alias())
    excepted: tuple[syntax.Name, ...] = ()
    if cursor.sees("EXCEPT", "("):
        cursor.advance()
        excepted = cursor.parenthesized(Cursor.name)
    replaced = cursor.parenthesized(_replacement) if cursor.accept("REPLACE") else ()
    return syntax.Star(at, of, excepted, replaced)


def _replacement(cursor: Cursor) -> tuple[syntax.Name, Expression]:
    value = expressions.expression(cursor)
    cursor.expect("AS")
    return cursor.name(), value


def _order_item(cursor: Cursor) -> syntax.OrderItem:
    key = expressions.expression(cursor)
    cursor.refuse({"COLLATE": "COLLATE"})
    descending = cursor.descending()
    # Spanner lets a query say where NULLs go only if that is where they go anyway.
    cursor.accept("NULLS", "LAST" if descending else "FIRST")
    cursor.forbid({"NULLS FIRST": "DESC NULLS FIRST", "NULLS LAST": "ASC NULLS LAST"})
    return syntax.OrderItem(key, descending)
