"""Expressions, by precedence climbing."""

import math
from collections.abc import Callable, Sequence

from truespan.schema import types, values
from truespan.schema.types import Type, Value
from truespan.sql.parse import queries, syntax
from truespan.sql.parse.cursor import Cursor
from truespan.sql.parse.lexer import TokenKind
from truespan.sql.parse.syntax import Expression

MAX_NESTED_CALLS = 75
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
_KEYWORD_LITERALS = {"NULL": (None, None), "TRUE": (types.BOOL, True), "FALSE": (types.BOOL, False)}
_TYPED_LITERALS: dict[str, Callable[[str], Value]] = {
    "DATE": values.parse_date,
    "TIMESTAMP": values.parse_timestamp,
    "NUMERIC": values.parse_numeric,
    "JSON": values.parse_json,
}
_SUBSCRIPTS = ("OFFSET", "ORDINAL", "SAFE_OFFSET", "SAFE_ORDINAL")

_UNSUPPORTED_OPERANDS = {
    "STRUCT": "STRUCT",
    "INTERVAL": "INTERVAL",
    "EXTRACT": "EXTRACT",
    "NEW": "A protocol buffer constructor",
    "WITH (": "A WITH expression",
}
_UNSUPPORTED_MODIFIERS = {
    "IGNORE NULLS": "IGNORE NULLS",
    "RESPECT NULLS": "RESPECT NULLS",
    "HAVING": "HAVING MAX or MIN in an aggregate",
    "ORDER BY": "ORDER BY in an aggregate",
    "LIMIT": "LIMIT in an aggregate",
    "=>": "A named argument",
    "->": "A lambda",
}
_UNSUPPORTED_TYPES = {name: f"The type {name}" for name in ("STRUCT", "INTERVAL", "TOKENLIST")}

# Their arguments have a grammar of their own, so they must be refused before those are parsed.
_SPECIAL_SYNTAX = ("GET_NEXT_SEQUENCE_VALUE", "GET_INTERNAL_SEQUENCE_STATE", "REPLACE_FIELDS")


def expression(cursor: Cursor, floor: int = 0) -> Expression:
    """The longest expression whose operators all bind more tightly than `floor`."""
    cursor.nesting += 1
    if cursor.nesting > MAX_NESTING:
        raise cursor.invalid(f"The expression is nested more than {MAX_NESTING} levels deep")
    left = _prefixed(cursor, floor)
    while (power := _INFIX.get(cursor.token.word, 0)) > floor:
        at, word = cursor.token.at, cursor.token.word
        if power == _COMPARE:
            left = _comparison(cursor, left)
            if _INFIX.get(cursor.token.word) == _COMPARE:
                raise cursor.invalid(
                    "Syntax error: Comparisons must be parenthesized to be chained"
                )
            continue
        cursor.advance()
        operands = [left, expression(cursor, power)]
        # A chain of AND or OR is one node, so that its length is not depth.
        while power in (_AND, _OR) and cursor.accept(word):
            operands.append(expression(cursor, power))
        left = _call(cursor, at, f"${word}", operands)
    cursor.nesting -= 1
    return left


def _call(
    cursor: Cursor,
    at: int,
    name: str,
    arguments: Sequence[Expression],
    type_: Type | None = None,
    distinct: bool = False,
    safe: bool = False,
) -> syntax.Call:
    height = 1 + max((each.height for each in arguments if type(each) is syntax.Call), default=0)
    if height > MAX_NESTED_CALLS:
        raise cursor.source.invalid(
            at,
            "Number of nested function calls exceeds the maximum allowed limit of "
            f"{MAX_NESTED_CALLS}",
        )
    return syntax.Call(at, name, tuple(arguments), height, type_, distinct, safe)


def _comparison(cursor: Cursor, left: Expression) -> Expression:
    at = cursor.token.at
    negated = cursor.accept("NOT")
    if negated and cursor.token.word not in ("IN", "BETWEEN", "LIKE"):
        raise cursor.expected("keyword BETWEEN, IN or LIKE")
    name = cursor.advance().word
    operands = [left]
    if name == "IS":
        negated = cursor.accept("NOT")
        if cursor.accept("DISTINCT", "FROM"):
            name = "IS DISTINCT FROM"
            operands.append(expression(cursor, _COMPARE))
        elif cursor.token.word in (*_KEYWORD_LITERALS, "UNKNOWN"):
            name = f"IS {cursor.advance().word}"
        else:
            raise cursor.expected("keyword NULL, TRUE or FALSE")
    elif name == "IN" and cursor.accept("UNNEST", "("):
        name = "IN UNNEST"
        operands.append(expression(cursor))
        cursor.expect(")")
    elif name == "IN" and queries.sees_subquery(cursor):
        name = "IN UNNEST"
        operands.append(queries.subquery(cursor, cursor.token.at, "IN"))
    elif name == "IN":
        operands += cursor.parenthesized(expression)
        if len(operands) - 1 > MAX_IN_VALUES:
            raise cursor.source.invalid(at, f"An IN list can have at most {MAX_IN_VALUES} values")
    else:
        cursor.refuse({word: f"{name} {word}" for word in ("ANY", "SOME", "ALL")})
        operands.append(expression(cursor, _COMPARE))
        if name == "BETWEEN":
            cursor.expect("AND")
            operands.append(expression(cursor, _COMPARE))
    call = _call(cursor, at, "$!=" if name == "<>" else f"${name}", operands)
    return _call(cursor, at, "$NOT", [call]) if negated else call


def _prefixed(cursor: Cursor, floor: int) -> Expression:
    at, word = cursor.token.at, cursor.token.word
    if word == "NOT" and floor <= _NOT:
        cursor.advance()
        return _call(cursor, at, "$NOT", [expression(cursor, _NOT)])
    if word in ("-", "+", "~"):
        cursor.advance()
        # The sign belongs to the literal, or the least INT64 could not be written.
        if word == "-" and cursor.token.kind in (TokenKind.INTEGER, TokenKind.FLOAT):
            return _number(cursor, at, "-")
        return _call(cursor, at, f"${word}", [expression(cursor, _SIGN)])
    operand = _operand(cursor)
    while cursor.sees("["):
        at = cursor.advance().at
        is_wrapped = cursor.token.word in _SUBSCRIPTS and cursor.peek(1).word == "("
        name = cursor.advance().word if is_wrapped else "OFFSET"
        operand = _call(cursor, at, f"${name}", [operand, expression(cursor)])
        cursor.expect("]")
    cursor.refuse({".": "Field access", "COLLATE": "COLLATE"})
    return operand


def _operand(cursor: Cursor) -> Expression:
    token = cursor.token
    match token.kind:
        case TokenKind.INTEGER | TokenKind.FLOAT:
            return _number(cursor, token.at, "")
        case TokenKind.STRING | TokenKind.BYTES:
            return syntax.Literal(token.at, types.SCALARS[token.kind.name], cursor.advance().value)
        case TokenKind.PARAMETER:
            return syntax.Parameter(token.at, cursor.advance().value)
    if token.word == "EXISTS" or cursor.sees("ARRAY", "("):
        return queries.subquery(cursor, token.at, cursor.advance().word)
    if token.word == "(" and queries.sees_subquery(cursor):
        return queries.subquery(cursor, token.at, "SCALAR")
    cursor.refuse(_UNSUPPORTED_OPERANDS)
    if token.word in _KEYWORD_LITERALS:
        return syntax.Literal(token.at, *_KEYWORD_LITERALS[cursor.advance().word])
    if token.word in _TYPED_LITERALS and cursor.peek(1).kind is TokenKind.STRING:
        return _typed_literal(cursor)
    if token.word in ("CAST", "SAFE_CAST") and cursor.peek(1).word == "(":
        return _cast(cursor)
    if token.word in ("[", "ARRAY"):
        return _array(cursor)
    if cursor.accept("CASE"):
        return _case(cursor, token.at)
    if cursor.accept("("):
        inner = expression(cursor)
        cursor.refuse({",": "STRUCT"})
        cursor.expect(")")
        return inner
    if token.kind is not TokenKind.NAME and token.word not in ("IF", "LEFT", "RIGHT"):
        raise cursor.expected("an expression")
    names = [cursor.advance().value]
    while cursor.sees(".") and cursor.peek(1).kind in (TokenKind.NAME, TokenKind.KEYWORD):
        cursor.advance()
        names.append(cursor.advance().value)
    if cursor.sees("(") or token.kind is TokenKind.KEYWORD:
        return _function(cursor, token.at, ".".join(names).upper())
    return syntax.Path(token.at, tuple(names))


def _number(cursor: Cursor, at: int, sign: str) -> syntax.Literal:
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
        raise cursor.source.invalid(
            keyword.at, f"Invalid {keyword.word} literal: {error}"
        ) from None
    return syntax.Literal(keyword.at, types.SCALARS[keyword.word], value)


def _cast(cursor: Cursor) -> Expression:
    keyword = cursor.advance()
    cursor.expect("(")
    operand = expression(cursor)
    cursor.expect("AS")
    target = _type(cursor)
    cursor.refuse({"FORMAT": "CAST with FORMAT"})
    cursor.expect(")")
    return _call(cursor, keyword.at, "$CAST", [operand], target, safe=keyword.word != "CAST")


def _array(cursor: Cursor) -> Expression:
    at = cursor.token.at
    declared = _type(cursor) if cursor.sees("ARRAY", "<") else None
    if not declared:
        cursor.accept("ARRAY")
    cursor.expect("[")
    elements = () if cursor.sees("]") else cursor.comma_list(expression)
    cursor.expect("]")
    return _call(cursor, at, "$ARRAY", elements, declared)


def _case(cursor: Cursor, at: int) -> Expression:
    operands = [] if cursor.sees("WHEN") else [expression(cursor)]
    name = "$CASE VALUE" if operands else "$CASE"
    cursor.expect("WHEN")
    while True:
        operands.append(expression(cursor))
        cursor.expect("THEN")
        operands.append(expression(cursor))
        if not cursor.accept("WHEN"):
            break
    operands.append(expression(cursor) if cursor.accept("ELSE") else syntax.Literal(at, None, None))
    cursor.expect("END")
    return _call(cursor, at, name, operands)


def _function(cursor: Cursor, at: int, name: str) -> Expression:
    safe, name = name.startswith("SAFE."), name.removeprefix("SAFE.")
    if name in _SPECIAL_SYNTAX or name.startswith("ML."):
        raise cursor.source.unsupported(at, f"The function {name}")
    cursor.expect("(")
    distinct = cursor.accept("DISTINCT")
    arguments: tuple[Expression, ...] = ()
    if name == "COUNT" and not distinct and cursor.accept("*"):
        name = "$COUNT ROWS"
    elif not cursor.sees(")"):
        arguments = cursor.comma_list(expression)
    cursor.refuse(_UNSUPPORTED_MODIFIERS)
    cursor.expect(")")
    cursor.refuse({"OVER": "A window function", "@{": "A hint"})
    return _call(cursor, at, name, arguments, distinct=distinct, safe=safe)


def _type(cursor: Cursor) -> Type:
    if not cursor.accept("ARRAY", "<"):
        return scalar_type(cursor)
    element = scalar_type(cursor)
    cursor.expect(">")
    return types.array_of(element)


def scalar_type(cursor: Cursor) -> Type:
    cursor.refuse(_UNSUPPORTED_TYPES)
    if cursor.sees("ARRAY"):
        raise cursor.invalid("Arrays of arrays are not supported")
    name = cursor.name()
    if found := types.SCALARS.get(name.text.upper()):
        return found
    if cursor.sees(".") or "." in name.text:
        raise cursor.source.unsupported(name.at, "A PROTO or ENUM type")
    raise cursor.source.invalid(name.at, f"Type not found: {name.text}")
