"""Which types a value may take on without a CAST, and which type several values share."""

from collections.abc import Sequence
from dataclasses import dataclass

from truespan.schema.types import FLOAT64, INT64, Kind, Type, array_of, struct_of
from truespan.sql import algebra
from truespan.sql.parse import syntax


@dataclass(frozen=True, slots=True)
class Untyped:
    """NULL, `[]`, or a parameter of no declared type."""

    node: syntax.Expression
    type: None = None

    @property
    def is_array(self) -> bool:
        return isinstance(self.node, syntax.Call)


@dataclass(frozen=True, slots=True)
class Failure:
    """A call of ERROR, which gives no value and so can stand for one of any type."""

    call: algebra.Call
    type: None = None


@dataclass(frozen=True, slots=True)
class Literal:
    """A constant as written, which coerces more freely than a computed one."""

    node: syntax.Literal
    type: Type


@dataclass(frozen=True, slots=True)
class ArrayLiteral:
    """`[...]` of literals. A column takes it if it would take each of them."""

    elements: tuple[Literal | Untyped, ...]
    type: Type


@dataclass(frozen=True, slots=True)
class StructLiteral:
    """A STRUCT constructor with no declared type. Each field coerces as it would alone."""

    fields: tuple["Operand", ...]
    type: Type


Operand = algebra.Expression | Untyped | Failure | Literal | ArrayLiteral | StructLiteral

_WIDER = {
    Kind.INT64: (Kind.NUMERIC, Kind.FLOAT64),
    Kind.NUMERIC: (Kind.FLOAT64,),
    Kind.FLOAT32: (Kind.FLOAT64,),
}
_FROM_PARAMETER = {
    Kind.INT64: (Kind.ENUM,),
    Kind.STRING: (Kind.DATE, Kind.TIMESTAMP, Kind.UUID, Kind.ENUM, Kind.PROTO),
    Kind.BYTES: (Kind.PROTO,),
}
_FROM_LITERAL = {
    **_FROM_PARAMETER,
    Kind.INT64: (Kind.NUMERIC, Kind.FLOAT64, Kind.FLOAT32, Kind.ENUM),
    Kind.FLOAT64: (Kind.NUMERIC, Kind.FLOAT32),
}
_WIDTHS = {Kind.INT64: 1, Kind.NUMERIC: 2, Kind.FLOAT32: 3, Kind.FLOAT64: 4}

# Converting any number of literals is better than converting one computed value.
_LITERAL_COST, _COMPUTED_COST = 1, 1 << 20


def computed(type_: Type) -> algebra.Expression:
    """A stand-in for a value of which only the type is known."""
    return algebra.Constant(type_, None)


def settled(operand: Operand) -> Operand:
    """The operand as anything but a column sees it: an array literal has the type that it has."""
    return computed(operand.type) if isinstance(operand, ArrayLiteral) else operand


def are_equivalent(first: Type, second: Type) -> bool:
    """Whether they are the same but for the names of fields."""
    if first.element and second.element:
        return are_equivalent(first.element, second.element)
    if first.kind is second.kind is Kind.STRUCT and len(first.fields) == len(second.fields):
        return all(map(are_equivalent, field_types(first), field_types(second)))
    return first == second


def field_types(struct: Type) -> list[Type]:
    return [type_ for _, type_ in struct.fields]


def cost(operand: Operand, target: Type) -> int | None:
    """None if `operand` does not coerce to `target`."""
    if operand.type is None:
        return (
            None if isinstance(operand, Untyped) and operand.is_array and not target.element else 0
        )
    source = operand.type
    if source == target or are_equivalent(source, target):
        return 0
    if isinstance(operand, ArrayLiteral) and target.element:
        return total_cost(operand.elements, [target.element] * len(operand.elements))
    if source.kind is target.kind is Kind.STRUCT and len(source.fields) == len(target.fields):
        return total_cost(_fields(operand), field_types(target))
    if isinstance(operand, Literal) and target.kind in _FROM_LITERAL.get(source.kind, ()):
        return _LITERAL_COST
    is_parameter = isinstance(operand, algebra.Parameter) and operand.is_from_caller
    if is_parameter and target.kind in _FROM_PARAMETER.get(source.kind, ()):
        return _LITERAL_COST
    return _COMPUTED_COST if target.kind in _WIDER.get(source.kind, ()) else None


def total_cost(operands: Sequence[Operand], targets: Sequence[Type]) -> int | None:
    total = 0
    for operand, target in zip(operands, targets, strict=True):
        if (each := cost(operand, target)) is None:
            return None
        total += each
    return total


def _fields(struct: Operand) -> list[Operand]:
    if isinstance(struct, StructLiteral):
        return list(map(settled, struct.fields))
    return list(map(computed, field_types(default_type(struct))))


def default_type(operand: Operand) -> Type:
    if isinstance(operand, Untyped) and operand.is_array:
        return array_of(INT64)
    return operand.type or INT64


def supertype(operands: Sequence[Operand]) -> Type | None:
    """The narrowest type that they all coerce to. A struct's field names come from the first."""
    operands = list(map(settled, operands))
    # A parameter gives way as a literal does, but only to something that is no parameter.
    if all(isinstance(each, algebra.Parameter) or not each.type for each in operands):
        operands = [computed(each.type) if each.type else each for each in operands]
    given = list(dict.fromkeys(each.type for each in operands if each.type))
    if not given:
        candidates = [INT64, array_of(INT64)]
    elif all(each.kind is Kind.STRUCT for each in given):
        candidates = _common_struct(given, [_fields(each) for each in operands if each.type])
    else:
        candidates = [*sorted(given, key=lambda each: _WIDTHS.get(each.kind, 0)), FLOAT64]
    fitting = (each for each in candidates if all(cost(one, each) is not None for one in operands))
    return next(fitting, None)


def _common_struct(types: list[Type], rows: list[list[Operand]]) -> list[Type]:
    if len({len(each.fields) for each in types}) > 1:
        return []
    common = [supertype(column) for column in zip(*rows, strict=True)]
    fields = [
        (name, type_) for (name, _), type_ in zip(types[0].fields, common, strict=True) if type_
    ]
    return [struct_of(fields)] if len(fields) == len(common) else []
