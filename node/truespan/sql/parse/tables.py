"""The FROM clause."""

from dataclasses import replace

from truespan.sql import limits
from truespan.sql.parse import expressions, hints, queries, syntax
from truespan.sql.parse.cursor import Cursor
from truespan.sql.parse.lexer import TokenKind
from truespan.sql.parse.syntax import FromItem

_OUTER = ("LEFT", "RIGHT", "FULL")
_METHODS = {"HASH": "HASH_JOIN", "LOOKUP": "APPLY_JOIN"}
_JOIN_STARTS = ("JOIN", "INNER", "CROSS", *_OUTER, *_METHODS)
_SAMPLE_UNITS = {"BERNOULLI": "PERCENT", "RESERVOIR": "ROWS"}

_UNSUPPORTED = {"GRAPH_TABLE": "A graph query (GRAPH_TABLE)", "LATERAL": "LATERAL"}
_NOT_IN_SPANNER = {
    "PIVOT (": "PIVOT",
    "UNPIVOT (": "UNPIVOT",
    "FOR SYSTEM_TIME": "FOR SYSTEM_TIME AS OF",
    "NATURAL": "NATURAL JOIN",
    "QUALIFY": "QUALIFY",
}


def from_clause(cursor: Cursor, in_parentheses: bool = False) -> FromItem:
    first = _sampled(cursor)
    joins: list[syntax.Join] = []  # Each gets its true `left` when they are folded.
    while True:
        at = cursor.token.at
        if not in_parentheses and cursor.accept(","):
            joins.append(syntax.Join(at, "COMMA", first, _sampled(cursor)))
        elif cursor.token.word in _JOIN_STARTS:
            kind, join_hints = _join_operator(cursor)
            if kind in ("RIGHT", "FULL") and any(each.kind == "COMMA" for each in joins):
                raise cursor.source.invalid(
                    at, f"Syntax error: {kind} JOIN must be parenthesized when following a comma"
                )
            joins.append(syntax.Join(at, kind, first, _sampled(cursor), join_hints))
        elif joins and cursor.token.word in ("ON", "USING") and not cursor.sees("ON", "CONFLICT"):
            _condition(cursor, joins)
            continue
        else:
            return _folded(first, joins)
        # Only the resolver can tell the two kinds apart, but it must not be handed too deep a tree.
        cursor.joins += 1
        if cursor.joins > limits.JOINS.most + limits.ARRAY_JOINS.most:
            limits.JOINS.check(cursor.joins, cursor.source, at)


def _folded(left: FromItem, joins: list[syntax.Join]) -> FromItem:
    for join in joins:
        left = replace(join, left=left)
    return left


def _join_operator(cursor: Cursor) -> tuple[str, tuple[syntax.Hint, ...]]:
    kind = cursor.advance().word if cursor.token.word in ("INNER", "CROSS", *_OUTER) else "INNER"
    if kind in _OUTER:
        cursor.accept("OUTER")
    implied = []
    if method := _METHODS.get(cursor.token.word):
        implied.append(syntax.Hint(cursor.advance().at, "JOIN_METHOD", method))
    cursor.expect("JOIN")
    return kind, hints.hints(cursor, hints.JOIN, *implied)


def _condition(cursor: Cursor, joins: list[syntax.Join]) -> None:
    """It closes the last join that has none: `A JOIN B JOIN C ON x ON y` nests B and C."""
    unclosed = [
        at for at, join in enumerate(joins) if not (join.on or join.using or join.kind == "COMMA")
    ]
    wanting = [at for at in unclosed if joins[at].kind != "CROSS"]
    if not wanting and isinstance(joins[-1].right, syntax.Unnest | syntax.Dotted):
        wanting = [at for at in unclosed if at == len(joins) - 1]  # With an array, even CROSS may.
    if not wanting:
        raise cursor.invalid(f"Syntax error: No join is left for this {cursor.token.word} clause")
    join, *inner = joins[wanting[-1] :]
    join = replace(join, right=_folded(join.right, inner))
    if cursor.accept("ON"):
        join = replace(join, on=expressions.expression(cursor))
    else:
        cursor.expect("USING")
        join = replace(join, using=cursor.parenthesized(Cursor.name))
    joins[wanting[-1] :] = [join]


def _sampled(cursor: Cursor) -> FromItem:
    item = _item(cursor)
    cursor.forbid(_NOT_IN_SPANNER)
    at = cursor.token.at
    if not cursor.accept("TABLESAMPLE"):
        return item
    cursor.forbid({"SYSTEM": "SYSTEM sampling"})
    if cursor.token.word not in _SAMPLE_UNITS:
        raise cursor.expected("BERNOULLI or RESERVOIR")
    method = cursor.advance().word
    cursor.expect("(")
    size = expressions.expression(cursor)
    cursor.expect(_SAMPLE_UNITS[method], ")")
    cursor.forbid({"REPEATABLE (": "REPEATABLE sampling", "WITH WEIGHT": "WITH WEIGHT"})
    return syntax.Sample(at, item, method, size)


def _item(cursor: Cursor) -> FromItem:
    at = cursor.token.at
    cursor.refuse(_UNSUPPORTED)
    if cursor.accept("UNNEST"):
        cursor.expect("(")
        array = expressions.expression(cursor)
        cursor.expect(")")
        hints.hints(cursor, hints.JOIN)
        return syntax.Unnest(at, array, _alias(cursor), _offset(cursor))
    if cursor.sees("(") and queries.sees_subquery(cursor):
        return syntax.DerivedTable(queries.parenthesized(cursor), _alias(cursor))
    if cursor.accept("("):
        with cursor.subselect():
            join = from_clause(cursor, in_parentheses=True)
        if not isinstance(join, syntax.Join):
            raise cursor.expected("keyword JOIN")
        cursor.expect(")")
        return join
    table = table_reference(cursor)
    if cursor.sees("(") and not table.alias:
        raise cursor.source.unsupported(at, _table_function(table.name.text))
    if "." not in table.name.text:
        return table
    path = syntax.Path(at, tuple(table.name.text.split(".")))
    return syntax.Dotted(path, table, _offset(cursor))


def _table_function(name: str) -> str:
    if name.upper().startswith("READ_"):
        return f"Reading a change stream ({name})"
    if name.upper().removeprefix("SAFE.").startswith("ML."):
        return f"Machine learning ({name})"
    return f"The table function {name}"


def table_reference(cursor: Cursor) -> syntax.TableReference:
    name = cursor.dotted_name()
    table_hints = hints.hints(cursor, hints.TABLE)
    return syntax.TableReference(name, _alias(cursor), table_hints)


def _alias(cursor: Cursor) -> str | None:
    is_clause = cursor.token.word in ("PIVOT", "UNPIVOT") and cursor.peek(1).word == "("
    is_qualify = cursor.sees("QUALIFY") and cursor.peek(1).kind is TokenKind.NAME
    return None if is_clause or is_qualify else cursor.alias()


def _offset(cursor: Cursor) -> str | None:
    return (cursor.alias() or "offset") if cursor.accept("WITH", "OFFSET") else None
