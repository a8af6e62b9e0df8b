"""Expressions as short text, for people who read plans."""

import reprlib
from collections.abc import Iterable, Iterator

from truespan.sql.algebra import Call, Constant, Expression, Parameter, Special, Variable

_MAX_CHARACTERS = 200


def worded(expressions: Iterable[Expression], separator: str = ", ") -> str:
    text = ""
    for piece in _listed(expressions, separator):
        if len(text := text + piece) > _MAX_CHARACTERS:
            return text[:_MAX_CHARACTERS] + "..."
    return text


def _listed(expressions: Iterable[Expression], separator: str) -> Iterator[str]:
    for place, expression in enumerate(expressions):
        yield separator if place else ""
        yield from _pieces(expression)


def _pieces(expression: Expression) -> Iterator[str]:
    match expression:
        case Variable():
            yield expression.name or f"${expression.id}"
        case Constant(value=value):
            yield "NULL" if value is None else reprlib.repr(value)
        case Parameter():
            yield f"@{expression.name}" if expression.is_from_caller else expression.name
        case Call(name=name) if name.startswith("$SUBQUERY"):
            yield name.lower()
        case Call() | Special():
            name = expression.name if isinstance(expression, Call) else expression.form.value
            is_infix = name.startswith("$") and len(expression.arguments) == 2
            name = name.removeprefix("$")
            yield "(" if is_infix else f"{name}("
            yield from _listed(expression.arguments, f" {name} " if is_infix else ", ")
            yield ")"
