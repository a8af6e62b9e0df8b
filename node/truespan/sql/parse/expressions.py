"""Expressions, by precedence climbing."""

from truespan.sql.parse import calls, operands, queries
from truespan.sql.parse.cursor import Cursor
from truespan.sql.parse.lexer import TokenKind
from truespan.sql.parse.syntax import Expression
from truespan.sql.parse.types import field_name

MAX_NESTING = 100
MAX_IN_VALUES = 10_000

_OR, _AND, _NOT, _COMPARE, _BIT_OR, _BIT_XOR, _BIT_AND, _SHIFT, _ADD, _MULTIPLY, _SIGN = range(
    1, 12
)

_INFIX = {
    word: power
    for power, words in {
        _OR: "OR",
        _AND: "AND",
        _COMPARE: "= != <> < <= > >= LIKE BETWEEN IN IS NOT",
        _BIT_OR: "|",
        _BIT_XOR: "^",
        _BIT_AND: "&",
        _SHIFT: "<< >>",
        _ADD: "+ -",
        _MULTIPLY: "* / ||",
    }.items()
    for word in words.split()
}
_SUBSCRIPTS = ("OFFSET", "ORDINAL", "SAFE_OFFSET", "SAFE_ORDINAL")


def expression(cursor: Cursor, floor: int = 0) -> Expression:
    """The longest expression whose operators all bind more tightly than `floor`."""
    cursor.nesting += 1
    if cursor.nesting > MAX_NESTING:
        raise cursor.invalid(f"The expression is nested more than {MAX_NESTING} levels deep")
    left = _prefixed(cursor, floor)
    while (power := _INFIX.get(word := _infix(cursor), 0)) > floor:
        at = cursor.token.at
        if power == _COMPARE:
            left = _comparison(cursor, left)
            if _INFIX.get(cursor.token.word) == _COMPARE:
                raise cursor.invalid(
                    "Syntax error: Comparisons must be parenthesized to be chained"
                )
            continue
        cursor.expect(*(">>" if word == ">>" else [word]))
        parts = [left, expression(cursor, power)]
        # A chain of AND or OR is one node, so that its length is not depth.
        while power in (_AND, _OR) and cursor.accept(word):
            parts.append(expression(cursor, power))
        left = calls.call(cursor, at, f"${word}", parts)
    cursor.nesting -= 1
    return left


def _comparison(cursor: Cursor, left: Expression) -> Expression:
    at = cursor.token.at
    negated = cursor.accept("NOT")
    if negated and cursor.token.word not in ("IN", "BETWEEN", "LIKE"):
        raise cursor.expected("keyword BETWEEN, IN or LIKE")
    name = cursor.advance().word
    parts = [left]
    if name == "IS":
        negated = cursor.accept("NOT")
        if cursor.accept("DISTINCT", "FROM"):
            name = "IS DISTINCT FROM"
            parts.append(expression(cursor, _COMPARE))
        elif cursor.token.word in ("NULL", "TRUE", "FALSE", "UNKNOWN"):
            name = f"IS {cursor.advance().word}"
        else:
            raise cursor.expected("keyword NULL, TRUE or FALSE")
    elif name == "IN" and cursor.accept("UNNEST", "("):
        name = "IN UNNEST"
        parts.append(expression(cursor))
        cursor.expect(")")
    elif name == "IN" and operands.sees_subquery(cursor):
        name = "IN UNNEST"
        parts.append(queries.subquery(cursor, cursor.token.at, "IN"))
    elif name == "IN":
        parts += cursor.parenthesized(expression)
        if len(parts) - 1 > MAX_IN_VALUES:
            raise cursor.source.invalid(at, f"An IN list can have at most {MAX_IN_VALUES} values")
    else:
        cursor.refuse({word: f"{name} {word}" for word in ("ANY", "SOME", "ALL")})
        parts.append(expression(cursor, _COMPARE))
        if name == "BETWEEN":
            cursor.expect("AND")
            parts.append(expression(cursor, _COMPARE))
    call = calls.call(cursor, at, "$!=" if name == "<>" else f"${name}", parts)
    return calls.call(cursor, at, "$NOT", [call]) if negated else call


def _prefixed(cursor: Cursor, floor: int) -> Expression:
    at, word = cursor.token.at, cursor.token.word
    if word == "NOT" and floor <= _NOT:
        cursor.advance()
        return calls.call(cursor, at, "$NOT", [expression(cursor, _NOT)])
    if word in ("-", "+", "~"):
        cursor.advance()
        # The sign belongs to the literal, or the least INT64 could not be written.
        if word == "-" and cursor.token.kind in (TokenKind.INTEGER, TokenKind.FLOAT):
            return operands.number(cursor, at, "-")
        return calls.call(cursor, at, f"${word}", [expression(cursor, _SIGN)])
    operand = operands.operand(cursor)
    while cursor.sees("[") or (cursor.sees(".") and not cursor.sees(".", "*")):
        at = cursor.token.at
        if cursor.accept("."):
            operand = calls.call(cursor, at, "$FIELD", [operand], field_name(cursor))
            continue
        cursor.advance()
        is_wrapped = cursor.token.word in _SUBSCRIPTS and cursor.peek(1).word == "("
        name = cursor.advance().word if is_wrapped else "[]"
        operand = calls.call(cursor, at, f"${name}", [operand, expression(cursor)])
        cursor.expect("]")
    return operand


def _infix(cursor: Cursor) -> str:
    """`>>` is two tokens, since it may also close two types."""
    token = cursor.token
    is_shift = cursor.sees(">", ">") and cursor.peek(1).at == token.at + 1
    return ">>" if is_shift else token.word
