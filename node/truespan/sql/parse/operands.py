"""What operators apply to: literals, names, constructors, and forms with words of their own."""

import math
from collections.abc import Callable
from dataclasses import replace

from truespan.schema import documents, intervals, types, values
from truespan.schema.types import Type, Value
from truespan.sql.parse import calls, expressions, queries, syntax
from truespan.sql.parse.cursor import Cursor
from truespan.sql.parse.lexer import TokenKind
from truespan.sql.parse.syntax import Expression
from truespan.sql.parse.types import field_name, type_name

_KEYWORD_LITERALS = {"NULL": (None, None), "TRUE": (types.BOOL, True), "FALSE": (types.BOOL, False)}
_TYPED_LITERALS: dict[str, Callable[[str], Value]] = {
    "DATE": values.parse_date,
    "TIMESTAMP": values.parse_timestamp,
    "NUMERIC": values.parse_numeric,
    "JSON": documents.parse,
}
_CONSTRUCTORS = dict.fromkeys(("NEW", "{"), "A protocol buffer constructor")


def operand(cursor: Cursor) -> Expression:
    token = cursor.token
    match token.kind:
        case TokenKind.INTEGER | TokenKind.FLOAT:
            return number(cursor, token.at, "")
        case TokenKind.STRING | TokenKind.BYTES:
            return syntax.Literal(token.at, types.SCALARS[token.kind.name], cursor.advance().value)
        case TokenKind.PARAMETER:
            return syntax.Parameter(token.at, cursor.advance().value)
    if token.word == "EXISTS" or cursor.sees("ARRAY", "("):
        return queries.subquery(cursor, token.at, cursor.advance().word)
    if token.word == "(" and sees_subquery(cursor):
        return queries.subquery(cursor, token.at, "SCALAR")
    if token.word in _KEYWORD_LITERALS:
        return syntax.Literal(token.at, *_KEYWORD_LITERALS[cursor.advance().word])
    if token.word in _TYPED_LITERALS and cursor.peek(1).kind is TokenKind.STRING:
        return _typed_literal(cursor)
    if token.word in _FORMS or cursor.sees("SAFE_CAST", "("):
        return _FORMS.get(token.word, _cast)(cursor, token.at)
    if token.kind is not TokenKind.NAME and token.word not in ("IF", "LEFT", "RIGHT"):
        cursor.refuse(_CONSTRUCTORS)
        raise cursor.expected("an expression")
    names = [cursor.advance().value]
    while cursor.sees(".") and cursor.peek(1).kind in (TokenKind.NAME, TokenKind.KEYWORD):
        cursor.advance()
        names.append(field_name(cursor))
    if cursor.sees("(") or token.kind is TokenKind.KEYWORD:
        return calls.function(cursor, token.at, ".".join(names).upper())
    return syntax.Path(token.at, tuple(names))


def sees_subquery(cursor: Cursor) -> bool:
    return not cursor.sees("(", "WITH", "(") and queries.sees_subquery(cursor)


def number(cursor: Cursor, at: int, sign: str) -> syntax.Literal:
    token = cursor.advance()
    text = sign + token.value
    try:
        if token.kind is TokenKind.INTEGER:
            return syntax.Literal(at, types.INT64, values.parse_int64(text))
        if math.isfinite(float(text)):
            return syntax.Literal(at, types.FLOAT64, float(text), text)
    except ValueError:
        pass
    raise cursor.source.invalid(at, f"Invalid {token.kind.value}: {text:.40}")


def _typed_literal(cursor: Cursor) -> syntax.Literal:
    keyword, text = cursor.advance(), cursor.advance().value
    try:
        value = _TYPED_LITERALS[keyword.word](text)
    except ValueError as error:
        message = f"Invalid {keyword.word} literal: {error!s:.200}"
        raise cursor.source.invalid(keyword.at, message) from None
    return syntax.Literal(keyword.at, types.SCALARS[keyword.word], value)


def _parenthesized(cursor: Cursor, at: int) -> Expression:
    first, *rest = cursor.parenthesized(expressions.expression)
    if not rest:
        return first
    return calls.call(cursor, at, "$STRUCT", [first, *rest], "", *[""] * len(rest))


def _struct(cursor: Cursor, at: int) -> Expression:
    declared: Type | None = None
    if not cursor.accept("STRUCT", "("):
        declared = type_name(cursor)
        cursor.expect("(")
    fields: list[Expression] = []
    labels = []
    while not cursor.accept(")"):
        if fields:
            cursor.expect(",")
        fields.append(expressions.expression(cursor))
        if declared and cursor.sees("AS"):
            raise cursor.invalid(
                "STRUCT constructors cannot specify both an explicit type and field names with AS"
            )
        labels.append(
            cursor.name().text if cursor.accept("AS") else syntax.implicit_name(fields[-1])
        )
    return replace(calls.call(cursor, at, "$STRUCT", fields, *labels), type=declared)


def _array(cursor: Cursor, at: int) -> Expression:
    declared = type_name(cursor) if cursor.sees("ARRAY", "<") else None
    if not declared:
        cursor.accept("ARRAY")
    cursor.expect("[")
    elements = () if cursor.sees("]") else cursor.comma_list(expressions.expression)
    cursor.expect("]")
    return replace(calls.call(cursor, at, "$ARRAY", elements), type=declared)


def _cast(cursor: Cursor, at: int) -> Expression:
    is_safe = cursor.advance().word != "CAST"
    cursor.expect("(")
    value = expressions.expression(cursor)
    cursor.expect("AS")
    target = type_name(cursor)
    if cursor.sees("FORMAT"):
        raise cursor.invalid("CAST with FORMAT is not supported")
    cursor.expect(")")
    return replace(calls.call(cursor, at, "$CAST", [value]), type=target, safe=is_safe)


def _case(cursor: Cursor, at: int) -> Expression:
    cursor.expect("CASE")
    parts = [] if cursor.sees("WHEN") else [expressions.expression(cursor)]
    name = "$CASE VALUE" if parts else "$CASE"
    cursor.expect("WHEN")
    while True:
        parts.append(expressions.expression(cursor))
        cursor.expect("THEN")
        parts.append(expressions.expression(cursor))
        if not cursor.accept("WHEN"):
            break
    has_else = cursor.accept("ELSE")
    parts.append(expressions.expression(cursor) if has_else else syntax.Literal(at, None, None))
    cursor.expect("END")
    return calls.call(cursor, at, name, parts)


def _word(cursor: Cursor) -> syntax.Path:
    name = cursor.name()
    return syntax.Path(name.at, (name.text,))


def _extract(cursor: Cursor, at: int) -> Expression:
    cursor.expect("EXTRACT", "(")
    part = _word(cursor)
    cursor.expect("FROM")
    value = expressions.expression(cursor)
    zone = [expressions.expression(cursor)] if cursor.accept("AT", "TIME", "ZONE") else []
    cursor.expect(")")
    if isinstance(value, syntax.Literal) and value.type == types.STRING:
        raise cursor.source.invalid(value.at, "EXTRACT does not support literal STRING arguments")
    if part.names[0].upper() == "DATE":
        return calls.call(cursor, at, "$EXTRACT DATE", [value, *zone])
    return calls.call(cursor, at, "$EXTRACT", [value, part, *zone])


def _interval(cursor: Cursor, at: int) -> Expression:
    cursor.expect("INTERVAL")
    amount, unit = expressions.expression(cursor), _word(cursor)
    if not cursor.accept("TO"):
        return calls.call(cursor, at, "$INTERVAL", [amount, unit])
    first, last = unit.names[0].upper(), cursor.name().text.upper()
    if not (isinstance(amount, syntax.Literal) and amount.type == types.STRING):
        raise cursor.source.invalid(at, "An INTERVAL with a range of parts takes a string literal")
    try:
        return syntax.Literal(at, types.INTERVAL, intervals.parse_range(amount.value, first, last))
    except ValueError as error:
        raise cursor.source.invalid(at, str(error)) from None


def _with(cursor: Cursor, at: int) -> Expression:
    """`WITH(a AS 1, b AS 2, a + b)`."""
    cursor.expect("WITH", "(")
    names: list[str] = []
    parts = []
    while not names or cursor.peek(1).word == "AS":
        names.append(cursor.name().text)
        cursor.expect("AS")
        parts.append(expressions.expression(cursor))
        cursor.expect(",")
    parts.append(expressions.expression(cursor))
    cursor.expect(")")
    return calls.call(cursor, at, "$WITH", parts, *names)


_FORMS: dict[str, Callable[[Cursor, int], Expression]] = {
    "(": _parenthesized,
    "[": _array,
    "ARRAY": _array,
    "STRUCT": _struct,
    "CAST": _cast,
    "CASE": _case,
    "EXTRACT": _extract,
    "INTERVAL": _interval,
    "WITH": _with,
}
