"""Calls of functions, with their lambdas, named arguments and aggregate modifiers."""

from collections.abc import Sequence
from dataclasses import replace

from truespan.errors import Unimplemented
from truespan.sql.functions import missing
from truespan.sql.parse import expressions, syntax
from truespan.sql.parse.cursor import Cursor
from truespan.sql.parse.lexer import TokenKind
from truespan.sql.parse.syntax import Expression
from truespan.sql.parse.types import field_name

MAX_NESTED_CALLS = 75


def call(
    cursor: Cursor, at: int, name: str, arguments: Sequence[Expression], *labels: str
) -> syntax.Call:
    height = 1 + max((each.height for each in arguments if type(each) is syntax.Call), default=0)
    if height > MAX_NESTED_CALLS:
        raise cursor.source.invalid(
            at,
            "Number of nested function calls exceeds the maximum allowed limit of "
            f"{MAX_NESTED_CALLS}",
        )
    return syntax.Call(at, name, tuple(arguments), height, labels=labels)


def function(cursor: Cursor, at: int, name: str) -> Expression:
    """The cursor is after the name."""
    safe, name = name.startswith("SAFE."), name.removeprefix("SAFE.")
    # Some of these have a grammar of their own, so they are refused before that is met.
    if missing.is_left_out(name):
        raise cursor.source.unsupported(at, f"The function {name}")
    if missing.is_refused_by_spanner(name):
        raise Unimplemented(f"Unsupported built-in function: {name.lower()}.")
    cursor.expect("(")
    distinct = cursor.accept("DISTINCT")
    arguments: list[Expression] = []
    if name == "COUNT" and not distinct and cursor.accept("*"):
        name = "$COUNT ROWS"
    elif not cursor.sees(")"):
        while not arguments or cursor.accept(","):
            arguments.append(_special_argument(cursor) or expressions.expression(cursor))
    modifiers = None if cursor.sees(")") else _modifiers(cursor)
    cursor.expect(")")
    cursor.refuse({"OVER": "A window function"})
    if cursor.sees("@{"):
        _function_hint(cursor)
    return replace(
        call(cursor, at, name, arguments), distinct=distinct, safe=safe, modifiers=modifiers
    )


def _special_argument(cursor: Cursor) -> Expression | None:
    at, following = cursor.token.at, cursor.peek(1)
    if following.word == "=>":
        name = cursor.name().text
        cursor.advance()
        return call(cursor, at, "$NAMED", [expressions.expression(cursor)], name)
    if cursor.sees("SEQUENCE") and following.kind is TokenKind.NAME:
        cursor.advance()
        names = [cursor.name().text]
        while cursor.accept("."):
            names.append(field_name(cursor))
        return call(cursor, at, "$SEQUENCE", [], ".".join(names))
    if following.word == "->":
        parameters: tuple[syntax.Name, ...] = (cursor.name(),)
    elif cursor.sees("(") and any(_sees_arrow_after(cursor, count) for count in (1, 2)):
        parameters = cursor.parenthesized(Cursor.name)
    else:
        return None
    cursor.expect("->")
    body = expressions.expression(cursor)
    return call(cursor, at, "$LAMBDA", [body], *(each.text for each in parameters))


def _sees_arrow_after(cursor: Cursor, names: int) -> bool:
    return cursor.peek(2 * names).word == ")" and cursor.peek(2 * names + 1).word == "->"


def _modifiers(cursor: Cursor) -> syntax.Modifiers:
    nulls = next((each for each in ("IGNORE", "RESPECT") if cursor.accept(each, "NULLS")), None)
    having = None
    if cursor.accept("HAVING"):
        if cursor.token.word not in ("MAX", "MIN"):
            raise cursor.expected("keyword MAX or MIN")
        is_max = cursor.advance().word == "MAX"
        having = (expressions.expression(cursor), is_max)
    order_by: tuple[tuple[Expression, bool], ...] = ()
    if cursor.accept("ORDER", "BY"):
        order_by = cursor.comma_list(
            lambda _: (expressions.expression(cursor), cursor.descending())
        )
    limit = expressions.expression(cursor) if cursor.accept("LIMIT") else None
    return syntax.Modifiers(nulls, having, order_by, limit)


def _function_hint(cursor: Cursor) -> None:
    """Spanner's one function hint asks that a call not be repeated inline, which none here is."""
    cursor.expect("@{")
    if not cursor.accept("DISABLE_INLINE"):
        raise cursor.invalid(f"Unsupported hint: {cursor.token.value}")
    cursor.expect("=")
    if not (cursor.accept("TRUE") or cursor.accept("FALSE")):
        raise cursor.expected("keyword TRUE or FALSE")
    cursor.expect("}")
