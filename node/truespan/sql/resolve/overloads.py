"""Which of a function's signatures suits a call best."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from truespan.schema.types import FLOAT32, NUMERIC, STRING, Type, array_of
from truespan.sql import algebra
from truespan.sql.functions.signatures import ANY, ARRAY, OWN, Fixed, Signature, Slot, Word
from truespan.sql.resolve import coercion
from truespan.sql.resolve.coercion import Operand


@dataclass(frozen=True, slots=True)
class Match:
    signature: Signature
    operands: list[Operand]
    """With every option, in its place."""
    slots: list[Slot]
    types: list[Type]
    result: Type


def best_match(
    signatures: Sequence[Signature], operands: Sequence[Operand], named: Mapping[str, Operand]
) -> Match | None:
    best, least = None, 0
    for signature in signatures:
        if match := _match(signature, operands, named):
            total = coercion.total_cost(list(map(coercion.settled, match.operands)), match.types)
            if total is not None and (best is None or total < least):
                best, least = match, total
    return best


def _match(
    signature: Signature, positional: Sequence[Operand], named: Mapping[str, Operand]
) -> Match | None:
    if not (arranged := _arrange(signature, list(positional), dict(named))):
        return None
    operands, slots = arranged
    # Numbers are never made NUMERIC or FLOAT32 unless one of them already is.
    for narrow in (NUMERIC, FLOAT32):
        if narrow in slots and not any(each.type == narrow for each in operands):
            return None
    shared = STRING  # Any type would do where no slot is generic.
    if ANY in slots or ARRAY in slots:
        found = _shared_type(slots, operands)
        if not found or (signature.where and not signature.where(found)):
            return None
        if found.element and ARRAY in (*slots, signature.result):
            return None
        shared = found
    types = [
        coercion.default_type(operand) if slot is OWN else _bind(slot, shared)
        for slot, operand in zip(slots, operands, strict=True)
    ]
    return Match(signature, operands, slots, types, _bind(signature.result, shared))


def _arrange(
    signature: Signature, operands: list[Operand], named: dict[str, Operand]
) -> tuple[list[Operand], list[Slot]] | None:
    spare: list[Operand] = []
    if any(option.may_be_positional for option in signature.options):
        operands, spare = operands[: len(signature.arguments)], operands[len(signature.arguments) :]
    if (slots := signature.slots(len(operands))) is None:
        return None
    for option in signature.options:
        default = algebra.Constant(option.type, option.default)
        is_positional = spare and option.may_be_positional
        operands.append(spare.pop(0) if is_positional else named.pop(option.name, default))
        slots.append(option.type)
    return None if spare or named else (operands, slots)


def _shared_type(slots: list[Slot], operands: list[Operand]) -> Type | None:
    """What T stands for."""
    evidence = [
        operand if slot is ANY else coercion.computed(coercion.default_type(operand).scalar)
        for slot, operand in zip(slots, operands, strict=True)
        if slot is ANY or (slot is ARRAY and operand.type)
    ]
    return coercion.supertype(evidence)


def _bind(slot: Slot, shared: Type) -> Type:
    match slot:
        case Type():
            return slot
        case Fixed():
            return slot.type
        case Word():
            return STRING
    return array_of(shared) if slot is ARRAY else shared
