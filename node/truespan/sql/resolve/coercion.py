"""Which types a value may take on without a CAST, and which signature suits a call best."""

from collections.abc import Sequence
from dataclasses import dataclass

from truespan.schema.types import (
    DATE,
    FLOAT32,
    FLOAT64,
    INT64,
    NUMERIC,
    STRING,
    TIMESTAMP,
    UUID,
    Type,
    array_of,
)
from truespan.sql import algebra
from truespan.sql.functions.signatures import ANY, ARRAY, ORDERED, Generic, Signature, Slot
from truespan.sql.parse import syntax


@dataclass(frozen=True, slots=True)
class Untyped:
    """NULL, `[]`, or a parameter of no declared type."""

    node: syntax.Expression
    type: None = None


@dataclass(frozen=True, slots=True)
class Literal:
    """A constant as written, which coerces more freely than a computed one."""

    node: syntax.Literal
    type: Type


@dataclass(frozen=True, slots=True)
class ArrayLiteral:
    """`[...]` of literals, which takes on any element type that all of them can."""

    elements: tuple[Literal | Untyped, ...]
    type: Type


Operand = algebra.Expression | Untyped | Literal | ArrayLiteral

_WIDER = {INT64: (NUMERIC, FLOAT64), NUMERIC: (FLOAT64,), FLOAT32: (FLOAT64,)}
_FROM_TEXT = (DATE, TIMESTAMP, UUID)
_LITERAL_TARGETS = {
    INT64: (NUMERIC, FLOAT64, FLOAT32),
    FLOAT64: (NUMERIC, FLOAT32),
    STRING: _FROM_TEXT,
}

# Converting any number of literals is better than converting one computed value.
_LITERAL_COST, _COMPUTED_COST = 1, 1 << 20


def cost(operand: Operand, target: Type) -> int | None:
    """None if `operand` does not coerce to `target`."""
    if isinstance(operand, Untyped):
        return None if isinstance(operand.node, syntax.Call) and not target.element else 0
    if operand.type == target:
        return 0
    if isinstance(operand, ArrayLiteral):
        element = target.element
        return total_cost(operand.elements, [element] * len(operand.elements)) if element else None
    # A NUMERIC literal has named its type, so a float literal beside it is the one to give way.
    if isinstance(operand, Literal) and operand.type != NUMERIC:
        return _LITERAL_COST if target in _LITERAL_TARGETS.get(operand.type, ()) else None
    is_given = isinstance(operand, algebra.Parameter) and operand.is_from_caller
    if is_given and operand.type == STRING and target in _FROM_TEXT:
        return _LITERAL_COST
    return _COMPUTED_COST if target in _WIDER.get(operand.type, ()) else None


def total_cost(operands: Sequence[Operand], targets: Sequence[Type]) -> int | None:
    total = 0
    for operand, target in zip(operands, targets, strict=True):
        if (each := cost(operand, target)) is None:
            return None
        total += each
    return total


def default_type(operand: Operand) -> Type:
    if isinstance(operand, Untyped):
        return array_of(INT64) if isinstance(operand.node, syntax.Call) else INT64
    return operand.type


@dataclass(frozen=True, slots=True)
class Match:
    signature: Signature
    arguments: list[Type]
    result: Type


def best_match(signatures: Sequence[Signature], operands: Sequence[Operand]) -> Match | None:
    best, least = None, 0
    for signature in signatures:
        slots = list(signature.arguments)
        if signature.repeats:
            slots += slots[-1:] * (len(operands) - len(slots))
        if len(slots) != len(operands):
            continue
        for element in _candidates(slots, operands):
            result, *arguments = (_bind(slot, element) for slot in (signature.result, *slots))
            total = total_cost(operands, arguments)
            if total is not None and (best is None or total < least):
                best, least = Match(signature, arguments, result), total
    return best


def _candidates(slots: list[Slot], operands: Sequence[Operand]) -> list[Type]:
    """The types that the generic slots might stand for."""
    generic = [pair for pair in zip(slots, operands, strict=True) if isinstance(pair[0], Generic)]
    given = dict.fromkeys(
        operand.type if slot in (ANY, ORDERED) else operand.type.scalar
        for slot, operand in generic
        if operand.type
    )
    must_order = any(slot not in (ANY, ARRAY) for slot, _ in generic)
    # FLOAT64 is the supertype of any mix of numbers, and wins a tie.
    candidates = [FLOAT64, *given] if len(given) > 1 else list(given) or [INT64, array_of(INT64)]
    return [each for each in candidates if each.is_ordered or not must_order]


def _bind(slot: Slot, element: Type) -> Type:
    if isinstance(slot, Type):
        return slot
    return element if slot in (ANY, ORDERED) else array_of(element)
